"""Times as logs write them."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

_SECOND = 10**9
_EPOCH = datetime(1970, 1, 1)
_DATE = r"(?P<a>\d{4}|\d\d?)(?P<gap>[-/.])(?P<b>\d\d?)(?P=gap)(?P<c>\d{4}|\d\d?)"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
)
_TIME = re.compile(rf"(?=.)(?:{_DATE}(?:$|T|,? +))?(?:{_CLOCK})?", re.ASCII | re.IGNORECASE)
_COMPACT = re.compile(r"((?:1[6-9]|2[01])\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(?:\.0)?", re.ASCII)
_COUNT = re.compile(r"[-+]?\d{1,20}(?:[.,]\d*)?(?:e[-+]?\d\d?)?", re.ASCII | re.IGNORECASE)
# A count from 1973 on is a Unix time. Its size tells seconds from milliseconds and finer units.
_LEAST_UNIX_SECONDS = 10**8
_ROUND_SECONDS = (0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800)
_ROUND_HOURS = (1, 2, 3, 6, 12, 24, 168)

Kind = Literal["a time in a known zone", "a local time", "a time of day", "a count of seconds"]


class Time(NamedTuple):
    nanoseconds: int
    kind: Kind


def is_time(cell: str) -> bool:
    """Whether it is written as a date, as a time of day, or as both."""
    return bool(_TIME.fullmatch(cell))


def is_unix_time(value: float) -> bool:
    """From 2001 to 2099, in seconds or a finer unit."""
    return any(1e9 <= value / unit < 4.1e9 for unit in (1, 1e3, 1e6, 1e9))


def spelled_date(cell: str) -> str:
    """The date that a number such as 20310203 or 20310203101500 could be, with its time of day."""
    match = _COMPACT.fullmatch(cell)
    spelled = "{}-{}-{} {}:{}:{}".format(*match.groups("00")).removesuffix(" 00:00:00") if match else ""
    return spelled if spelled and read_times([spelled])[spelled] else ""


def read_times(cells: Iterable[str]) -> dict[str, Time | None]:
    """Each distinct cell's time. A date such as 03/02/2031 is one only if another settles the order."""
    matches = {cell: _TIME.fullmatch(cell) for cell in cells}
    dates = [match for match in matches.values() if match and match["a"] and len(match["a"]) < 4]
    day_first = any(match["gap"] == "." or int(match["a"]) > 12 for match in dates)
    settled = day_first != any(int(match["b"]) > 12 for match in dates)
    order = day_first if settled else None
    return {cell: _written(match, order) if match else _counted(cell) for cell, match in matches.items()}


def _counted(cell: str) -> Time | None:
    if not _COUNT.fullmatch(cell) or abs(count := Decimal(cell.replace(",", "."))) >= 10**20:
        return None
    if count < _LEAST_UNIX_SECONDS:
        return Time(int(count * _SECOND), "a count of seconds")
    while count >= 1000 * _LEAST_UNIX_SECONDS:
        count /= 1000
    return Time(int(count * _SECOND), "a time in a known zone")


def _written(match: re.Match[str], day_first: bool | None) -> Time | None:
    year, month, day = (int(part) for part in match.group("a", "b", "c")) if match["a"] else (1970, 1, 1)
    if match["a"] and len(match["a"]) < 4:
        if day_first is None or len(match["c"]) < 4:
            return None
        year, month, day = (day, month, year) if day_first else (day, year, month)
    hour, minute, second = (int(part or 0) for part in match.group("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    zone = match["zone"] or ""
    try:
        ahead = datetime.strptime(zone.ljust(5, "0"), "%z").utcoffset() if zone[-1:].isdigit() else None
        since = datetime(year, month, day, hour, minute, second) - _EPOCH - (ahead or timedelta())
    except ValueError:
        return None
    kind = "a time of day" if not match["a"] else "a time in a known zone" if zone else "a local time"
    return Time(int(since.total_seconds()) * _SECOND + int((match["fraction"] or "").ljust(9, "0")[:9]), kind)


def period_name(time: Time, seconds: float) -> str:
    """The start of its period. Periods are counted from 1970, from midnight or from 0."""
    start = time.nanoseconds - time.nanoseconds % round(Decimal(str(float(seconds))) * _SECOND)
    if time.kind == "a count of seconds":
        return f"{Decimal(start) / _SECOND:f}"
    whole, rest = divmod(start, _SECOND)
    earliest = int(datetime.min.replace(tzinfo=UTC).timestamp())
    name = f"{_EPOCH + timedelta(seconds=max(whole, earliest))}" + f".{rest:09}".rstrip("0").rstrip(".")
    if time.kind == "a time of day":
        return name.partition(" ")[2]
    return name + "Z" * (time.kind == "a time in a known zone")


def usual_period(readings: Mapping[str, list[int]]) -> float:
    """A round number of seconds in which each node reads about once, given the times of each."""
    gaps = [after - before for times in readings.values() for before, after in pairwise(sorted(times))]
    every = [time for times in readings.values() for time in times]
    periods = [*_ROUND_SECONDS, *(hours * 3600 for hours in _ROUND_HOURS)]
    if gaps:
        return next((each for each in periods if each * _SECOND >= 0.9 * median(gaps)), periods[-1])
    holding = (each for each in periods if min(every) // (each * _SECOND) == max(every) // (each * _SECOND))
    return next(holding, periods[-1])
