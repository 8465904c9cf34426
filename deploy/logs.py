"""The end of a daemon's log, for a message that says why something went wrong."""

import json
import re

_LINES = 20
# The last field of an event, in either format of the log.
_FOLDED_TRACEBACK = re.compile(r'(?: traceback=|, "traceback": )("(?:[^"\\]|\\.)*")(}?)$')
_PLAIN_TRACEBACK = "Traceback (most recent call last):"


def last_lines(log: str, count: int = _LINES) -> list[str]:
    """Of one run. If that ended in a traceback, they end with the whole of it, laid out to be read."""
    lines = log.splitlines()
    for at in reversed(range(len(lines))):
        if "node failed" in lines[at] and (folded := _FOLDED_TRACEBACK.search(lines[at])):
            event = lines[at][: folded.start()] + folded[2]
            return [*[*lines[:at], event][-count:], *json.loads(folded[1]).splitlines()]
    if _PLAIN_TRACEBACK in lines:
        count = max(count, len(lines) - lines.index(_PLAIN_TRACEBACK))
    return lines[-count:]


def log_ends(log: str) -> str:
    """The rest of a sentence about a daemon."""
    return "\n  ".join([". Its log ends:", *last_lines(log)]) if log else ""
