"""The periods of --time-bucket."""

import re

from .extras import heads_times
from .grid import Grid, quoted
from .headings import words_of
from .table import TableError
from .times import Time, is_time, period_name, read_times, spelled_date

_DATE_WORDS = frozenset({"date", "day", "week", "month", "year", "dt", "datum", "yyyymmdd"})
_SHORT = re.compile(r"\d{1,8}(\.0)?")  # For a Unix time.
_YEAR, _MONTH, _DAY = r"(19|20)\d\d", "(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
# The other ways to write a date or a time of day in digits alone.
_SPELLINGS = (
    rf"\d\d{_MONTH}{_DAY}|{_YEAR}({_MONTH}|[0-3]\d\d|{_MONTH}{_DAY}\d{{9}})",
    rf"({_DAY}{_MONTH}|{_MONTH}{_DAY})({_YEAR}|\d\d)",
    r"([01]\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?",
)


def into_periods(grid: Grid, columns: list[list[str]], headings: list[str], seconds: float) -> list[Time]:
    """Among the columns that name the instances, put each time's period in its place. Returns the times."""
    if not columns:
        raise TableError("--time-bucket needs the column of the times: name it with --instance-column")
    dated = [bool(_DATE_WORDS & set(words_of(heading))) for heading in headings]
    timed = [dated[at] or heads_times(heading) for at, heading in enumerate(headings)]
    firsts = [cells[0] for cells in columns]
    clocks = [at for at, cell in enumerate(firsts) if is_time(cell) and re.match(r"\d+:", cell)]
    # Written dates go before numbers that spell one, those before times of day, and those before counts.
    written = [at for at, cell in enumerate(firsts) if is_time(cell) and at not in clocks]
    spelled = [at for at, cell in enumerate(firsts) if timed[at] and spelled_date(cell)]
    at = [*written, *spelled, *clocks, *(at for at in range(len(columns)) if heads_times(headings[at])), 0][0]
    cells, note = columns[at], f"--time-bucket read the numbers under {quoted(headings[at])}"
    dates = {cell: spelled_date(cell) for cell in set(cells)}
    other = any(all(re.fullmatch(spelling, cell) for cell in dates) for spelling in _SPELLINGS)
    other = other or (dated[at] and _SHORT.fullmatch(cells[0]))
    # With ten or twelve digits, a date could as well be a Unix time.
    if timed[at] and all(date and len(cell.removesuffix(".0")) in (8, 14) for cell, date in dates.items()):
        grid.warn(f"{note} as dates, and not as seconds")
        cells = [dates[cell] for cell in cells]
    elif 2 * sum(map(bool, dates.values())) >= len(dates) or other:
        grid.warn(f"{note} as seconds or finer units. If they are dates, write them as 2031-02-01 10:00")
    # A log may keep the date and the time of day in two columns.
    if clock := [each for each in clocks[-1:] if is_time(f"{cells[0]} {columns[each][0]}")]:
        cells = list(map(" ".join, zip(cells, columns[clock[0]], strict=True)))
    times = _times(grid, cells, headings[at])
    periods = {time: period_name(time, seconds) for time in set(times)}
    columns[at] = [periods[time] for time in times]
    columns[:] = [cells for index, cells in enumerate(columns) if index not in clock]
    return times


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
