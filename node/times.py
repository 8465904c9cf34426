"""Times as users write them, and the clock by which a reading's wait is measured."""

import math
import re
import time
from contextlib import suppress
from datetime import UTC, datetime
from numbers import Real

from ..protocol import InvalidInput

Time = float | str | datetime
"""Unix seconds, RFC 3339 with a zone, or a datetime that has one."""

# Its value is `START SECONDS`: when a reading was taken, on the `elapsed` clock of that start of the node.
# It is a header because nodes up to 0.2.0 ignore those that they do not know, and refuse unknown fields.
TAKEN_HEADER = "Bvc-Taken-At"

# The start of the year 10000, which no tick's id can spell.
_END_SECONDS = 253_402_300_800
# An unescaped + in a query arrives as a space.
_RFC_3339 = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:)([0-5]\d|60)(\.\d+)?(Z|[-+ ]\d\d:[0-5]\d)", re.ASCII)
_NUMBER = re.compile(r"-?\d+(\.\d*)?(E[-+]?\d+)?", re.ASCII)


def unix_seconds(name: str, given: object) -> float:
    """`name` is what an error calls it."""
    seconds = math.nan
    with suppress(ValueError, OverflowError):
        seconds = _seconds(given)
    if not abs(seconds) < _END_SECONDS:
        raise InvalidInput(
            f"{name} must be RFC 3339 with a zone, as in 2026-12-19T02:18:00Z, "
            f"or Unix seconds (not milliseconds), not {given!r:.80}"
        )
    return seconds


def rfc_3339(unix_ms: int) -> str:
    return f"{datetime.fromtimestamp(unix_ms // 1000, UTC):%Y-%m-%dT%H:%M:%S}.{unix_ms % 1000:03}Z"


def elapsed() -> float:
    """Seconds on a clock that nobody sets. On Linux it also runs while the host sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def _seconds(given: object) -> float:
    if isinstance(given, datetime) and given.utcoffset() is not None:
        return given.timestamp()
    if isinstance(given, Real) and not isinstance(given, bool):
        return float(given)
    text = given.upper() if isinstance(given, str) else ""
    if match := _RFC_3339.fullmatch(text):
        minute, second, fraction, zone = match.groups("")
        # The seconds are added apart, since datetime refuses a leap second.
        return datetime.fromisoformat(f"{minute}00{zone.replace(' ', '+')}").timestamp() + float(
            second + fraction
        )
    return float(text) if _NUMBER.fullmatch(text) else math.nan
