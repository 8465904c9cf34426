"""The reference of node.toml, from the models that validate it."""

import json
from collections.abc import Iterator

from pydantic import BaseModel

from bvc.node.config.settings import FeedSettings, NodeSettings

from .markup import code
from .source import docstring


def settings() -> Iterator[str]:
    yield "## The node's settings"
    yield from _fields(NodeSettings)
    yield "## A feed's settings"
    yield docstring(f"{FeedSettings.__module__}.FeedSettings")
    yield from _fields(FeedSettings)


def _fields(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield f"### `{name}`"
        yield docstring(f"{model.__module__}.{model.__name__}.{name}")
        if field.is_required():
            yield "Required."
        elif (default := field.get_default(call_default_factory=True)) not in (None, "", {}):
            yield f"Default: {code(json.dumps(default))}."
