"""The one shape that every table is brought into: an entry for each instance and node."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .extras import heads_times
from .grid import Grid, quoted
from .headings import Headings
from .table import ShapeError, TableError
from .times import Time, is_time, period_name, read_times

ONLY_INSTANCE = "default"


class Origin(NamedTuple):
    """Where a cell stands in the file."""

    number: int
    heading: str


@dataclass(kw_only=True)
class Entries:
    """The lists go together, with one item for each entry."""

    instances: list[str]
    nodes: list[str] | None
    """None if the file does not name them."""
    times: list[Time] | None
    """Under --time-bucket, where the latest of a node's entries in an instance counts."""
    numbers: list[int]
    """Of the row in which each starts."""
    coordinates: list[str]
    cells: list[list[str]]
    """A list for each coordinate."""
    origin: Callable[[int, int], Origin]
    """Of an entry's cell for a coordinate."""
    instance_headings: list[str]
    left_out: list[str] = field(default_factory=list)


def names_in(grid: Grid, headings: Headings, index: int, role: str) -> list[str]:
    cells = grid.columns[index]
    grid.check_computed(cells)
    if not all(cells):
        place = grid.place(grid.numbers[cells.index("")], headings[index])
        raise ShapeError(f"{place}: the {role} has no name", f"Give one in every {grid.row_word}")
    return cells if grid.delimiter else list(map(str, cells))


def instance_names(
    grid: Grid, headings: Headings, keys: Sequence[int], seconds: float | None
) -> tuple[list[str], list[Time] | None]:
    """For each row. If `seconds` is given, a period stands for each time, and the times are returned too."""
    parts, times = [names_in(grid, headings, index, "instance") for index in keys], None
    if seconds is not None:
        if not keys:
            raise TableError("--time-bucket needs the column of the times: name it with --instance-column")
        keys = _join_date_and_clock(parts, keys)
        timed = next((at for at, cells in enumerate(parts) if is_time(cells[0])), None)
        timed = _counted_times(headings, keys) if timed is None else timed
        times = _times(grid, parts[timed], headings[keys[timed]])
        periods = {time: period_name(time, seconds) for time in set(times)}
        parts[timed] = [periods[time] for time in times]
    if len(parts) < 2:
        return parts[0] if parts else [ONLY_INSTANCE] * len(grid), times
    joined = _Joined()
    names = list(map(joined.__getitem__, zip(*parts, strict=True)))
    if len(set(joined.values())) < len(joined):
        [(name, _)] = Counter(joined.values()).most_common(1)
        cause = f"two instances would both be called {quoted(name)}. Replace a / in one"
        raise grid.error(grid.numbers[names.index(name)], cause)
    return names, times


def _join_date_and_clock(parts: list[list[str]], keys: Sequence[int]) -> Sequence[int]:
    """A log may keep them in two columns. Returns the columns that then remain."""
    written = {":" in cells[0]: at for at, cells in enumerate(parts) if is_time(cells[0])}
    if len(written) < 2 or not is_time(f"{parts[written[False]][0]} {parts[written[True]][0]}"):
        return keys
    date, clock = written[False], written[True]
    parts[date] = list(map(" ".join, zip(parts[date], parts[clock], strict=True)))
    del parts[clock]
    return [*keys[:clock], *keys[clock + 1 :]]


def _counted_times(headings: Headings, keys: Sequence[int]) -> int:
    return next((at for at, index in enumerate(keys) if heads_times(headings[index])), 0)


def _times(grid: Grid, cells: list[str], heading: str) -> list[Time]:
    known, times = read_times(cells), []
    for number, cell in zip(grid.numbers, cells, strict=True):
        if (time := known[cell]) is None:
            cause = "could be more than one date, or none" if is_time(cell) else "is not a time"
            fix = "Write times as 2031-02-01 10:00:00, as 10:00:00 or in seconds"
            raise grid.error(number, f"{quoted(cell)} {cause}. {fix}", heading)
        if times and time.kind != times[0].kind:
            cause = f"{quoted(cell)} is {time.kind}, but {quoted(cells[0])} is {times[0].kind}"
            raise grid.error(number, f"{cause}. Write the whole column in one way", heading)
        times.append(time)
    return times


class _Joined(dict[tuple[str, ...], str]):
    """The rows of an instance share one string."""

    def __missing__(self, values: tuple[str, ...]) -> str:
        self[values] = name = "/".join(values)
        return name
