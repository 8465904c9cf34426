"""The ids of a feed's ticks, as in `room:20261219T021800.000Z`. Those of one feed sort in order of time."""

import re
from datetime import UTC, datetime, timedelta

NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
TICK_PATTERN = rf"({NAME_PATTERN}):[0-9]{{8}}T[0-9]{{6}}\.[0-9]{{3}}Z"

_TICK = re.compile(TICK_PATTERN)
_EPOCH = datetime.fromtimestamp(0, UTC)
_MILLISECOND = timedelta(milliseconds=1)


def tick_id(feed: str, unix_ms: int) -> str:
    return f"{feed}:{_EPOCH + unix_ms * _MILLISECOND:%Y%m%dT%H%M%S}.{unix_ms % 1000:03}Z"


def feed_of(instance: str) -> str | None:
    """The feed that an id of this shape belongs to, whether or not anyone declares it."""
    match = _TICK.fullmatch(instance)
    return match and match[1]


def time_of(instance: str) -> datetime | None:
    """None unless it is a tick, on a date that exists."""
    try:
        return datetime.fromisoformat(instance.partition(":")[2]) if feed_of(instance) else None
    except ValueError:
        return None


def unix_ms_of(instance: str) -> int | None:
    time = time_of(instance)
    return time and (time - _EPOCH) // _MILLISECOND
