"""Where generated text goes: in place of a marker, and of the paragraph that the repository shows there."""

import re

from .commands import commands
from .http_api import http
from .python import python
from .settings import settings

_MARKER = re.compile(r"^<!-- generate: (\w+) -->\n(?:.+\n?)*", re.MULTILINE)
_GENERATORS = {each.__name__: each for each in (commands, http, python, settings)}


def filled_in(page: str) -> str:
    return _MARKER.sub(lambda marker: "\n\n".join(_GENERATORS[marker[1]]()) + "\n", page)
