"""Headers that do not have one cell above each column."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise

from .grid import Grid, Row
from .numerals import COMMA, POINT, has_number, is_number, is_whole, is_worded
from .options import Options
from .times import is_time

# Headings that mark a column of names, even if those names or the other headings are numbers.
LABEL_HEADINGS = frozenset({"name", "id", "label", "model", "sensor", "source", "agent", "robot", "team"})


def usual_extent(rows: list[Row]) -> int:
    extents = Counter(row.extent for row in rows if has_number(row))
    return max(extents, key=lambda extent: (extents[extent], extent), default=rows[0].extent)


def is_sentence(words: list[str]) -> bool:
    return (words[0].istitle() and "".join(words[1:2]).islower()) or words[-1].endswith((".", ":"))


def respaced(grid: Grid, row: Row, width: int, options: Options, *, asked_only: bool = False) -> Row | None:
    """The header that this row is, if it was typed with other gaps than the data. It may also be a title."""
    words = re.split(r"[\s,;]+", " ".join(row.filled).lstrip("#% "))
    if grid.delimiter == " " and grid.quotes_names and len(row.cells) == 1 and width == 2:
        return row  # R's table of one column, which has no heading for the rows' names.
    if grid.delimiter is None or len(words) != width or width < 2 or any(map(is_number, words)):
        return None
    # x1 and x2 are what the columns are called when the row is taken for a title.
    title = is_sentence(words) or options.names_any(f"x{count + 1}" for count in range(width))
    if not options.names_any(words) and (title or asked_only or grid.delimiter not in "\t "):
        return None
    grid.notes.append(f"read the words of row {row.number} as the header, though other gaps separate them")
    return Row(row.number, tuple(words))


def join_levels(grid: Grid, header: Row) -> Row:
    """Two rows of headings, as pandas writes: temp above min and max gives temp.min and temp.max."""
    if not grid or any(map(is_number, (lower := grid.row(0)).cells)):
        return header
    upper = [header.cell(0)]
    for index in range(1, lower.extent):
        upper.append(header.cell(index) or (upper[-1] if lower.cell(index) and index > 1 else ""))
    shared = {name for name, count in Counter(filter(None, upper)).items() if count > 1}
    names = [f"{top}.{lower.cell(i)}" if top in shared else top for i, top in enumerate(upper)]
    told_apart = len(set(filter(None, names))) == len(list(filter(None, names)))
    if not shared or not told_apart or not all(lower.cell(i) for i, top in enumerate(upper) if top in shared):
        return header
    grid.notes.append(f"read rows {header.number} and {lower.number} together as the header")
    grid.sliced(1)
    # The heading of the index has a row of its own.
    if grid and (third := grid.row(0)).extent <= 1:
        names[0] = third.cell(0)
        grid.sliced(1)
    return Row(header.number, (*names, *header.cells[len(names) :]))


def stamps(grid: Grid, row: Row) -> list[int]:
    """Where spaces separate the cells: the places of dates that a time of day follows."""
    pairs = enumerate(pairwise(row.cells if grid.delimiter == " " else ()))
    return [at for at, (day, hour) in pairs if ":" in hour and is_time(day) and is_time(f"{day} {hour}")]


def fit_header(grid: Grid, header: Row, options: Options, keys: Collection[str]) -> Row:
    """A header that is too short is explained by one heading over a date and its time, or by rows' names."""
    split = stamps(grid, grid.row(0))
    for at in reversed(split) if set(grid.lengths) == {len(header.cells) + len(split)} else ():
        joined = list(map(" ".join, zip(*grid.columns[at : at + 2], strict=True)))
        grid.columns = [*grid.columns[:at], joined, *grid.columns[at + 2 :]]
        grid.lengths = [length - 1 for length in grid.lengths]
    if grid.delimiter is None or set(grid.lengths) != {len(header.cells) + 1} or not all(header.cells):
        return header
    # R's write.table, and pandas when it prints, write no heading above the rows' names.
    first, *others = grid.columns[: len(header.cells) + 1]
    if not any(others[-1]) or len(set(first)) < len(first) or not (is_whole(first) or is_worded(first)):
        return header
    if header.cell(0).casefold() in {"node", "instance", *keys, *LABEL_HEADINGS}:
        # Unless names follow, this heading is in its place, and it is another that is missing.
        possible = is_whole(first) and (is_worded(others[0]) or grid.quotes_names)
    else:
        # A decimal comma also makes one cell too many.
        pointed = grid.delimiter != COMMA or any(POINT in "".join(cells) for cells in others)
        possible = pointed or (is_whole(first) and grid.quotes_names)
    if not possible:
        return header
    note = "the header is one cell short, so the first column was read as the rows' names"
    if grid.quotes_names or options.names_any(["1"]):
        grid.notes.append(note)
    else:
        grid.warn(f"{note}. If that is right, give --node-column 1; if not, add the heading that is missing")
    return Row(header.number, ("", *header.cells))
