"""Checking a table against a model, with errors that name the source and the setting."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from ...protocol import ConfigurationError
from .addresses import Address

DialAddress = Annotated[str, AfterValidator(lambda text: str(Address.parse(text)))]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


_Model = TypeVar("_Model", bound=Table)


def validated(
    model: type[_Model], table: Mapping[str, object], source: str, *, strict: bool = True
) -> _Model:
    """Unless `strict`, text is read as the number or truth value that a field needs."""
    try:
        return model.model_validate(table, strict=strict)
    except ValidationError as error:
        problems = [_describe(model, problem) for problem in error.errors()[:5]]
        raise ConfigurationError(f"{source}: {'; '.join(problems)}") from None


def _describe(model: type[Table], problem: Mapping[str, Any]) -> str:
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])[1:]
    match problem["type"]:
        case "extra_forbidden":
            similar = get_close_matches(name.lower(), model.model_fields, 1) if "." not in name else []
            return f"unknown setting {name!r}" + "".join(f" (did you mean {each}?)" for each in similar)
        case "missing":
            return f"{name} is missing"
        case "value_error":
            return f"{name}: {problem['ctx']['error']}"
        case "model_type" | "dict_type":
            return f"{name} should be a table, not {problem['input']!r:.80}"
        case _:
            return f"{name} {problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.80}"
