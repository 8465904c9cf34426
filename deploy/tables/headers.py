"""Headers that do not have one cell above each column."""

import re
from collections import Counter
from collections.abc import Collection

from .grid import Grid, Row
from .numerals import COMMA, POINT, is_number, is_whole, is_worded
from .options import Options

# Headings that mark a column of names, even if those names or the other headings are numbers.
LABEL_HEADINGS = frozenset({"name", "id", "label", "model", "sensor", "source", "agent", "robot", "team"})


def respaced(grid: Grid, row: Row, width: int, options: Options) -> Row | None:
    """The header that this row is, if it was typed with other gaps than the data. It may also be a title."""
    words = re.split(r"[\s,;]+", " ".join(row.filled).lstrip("# "))
    if grid.delimiter == " " and grid.quotes_names and len(row.cells) == 1 and width == 2:
        return row  # R's table of one column, which has no heading for the rows' names.
    if grid.delimiter is None or len(words) != width or width < 2 or any(map(is_number, words)):
        return None
    named = [*(options.columns or ()), *(column for column, _ in options.where)]
    asked = {*options.key_headings, *map(str.casefold, named)} & set(map(str.casefold, words))
    sentence = (words[0].istitle() and words[1].islower()) or row.filled[-1].endswith((".", ":"))
    # x1 and x2 are what the columns are called when the row is taken for a title.
    by_place = any(re.fullmatch(r"[xX]\d+", name) for name in [*named, *options.key_headings])
    blanks = grid.delimiter in "\t " and not row.cell(0).startswith("#")
    if not asked and (sentence or by_place or not blanks):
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
    grid.drop_first(1)
    # The heading of the index has a row of its own.
    if grid and (third := grid.row(0)).extent <= 1:
        names[0] = third.cell(0)
        grid.drop_first(1)
    return Row(header.number, (*names, *header.cells[len(names) :]))


def make_room_for_row_names(grid: Grid, header: Row, key_headings: Collection[str]) -> Row:
    """R's write.table, and pandas when it prints, write no heading above the rows' names."""
    if grid.delimiter is None or set(grid.lengths) != {len(header.cells) + 1}:
        return header
    first = grid.columns[0]
    if not any(grid.columns[len(header.cells)]) or len(set(first)) < len(first) or not all(header.cells):
        return header
    counts = any(first == [str(start + count) for count in range(len(first))] for start in (0, 1))
    if header.cell(0).casefold() in {"node", "instance", *key_headings, *LABEL_HEADINGS}:
        # Unless names follow, this heading is in its place, and it is another that is missing.
        sure = is_whole(first) and (is_worded(grid.columns[1]) or (grid.quotes_names and counts))
    else:
        # A decimal comma also makes one cell too many.
        split = grid.delimiter == COMMA and not any(POINT in "".join(cells) for cells in grid.columns[1:])
        # Filtering leaves gaps in the numbers, and sorting shuffles them.
        numbered = is_whole(first) and (grid.quotes_names or first == sorted(first, key=_by_size))
        sure = (counts and grid.quotes_names) or (not split and (numbered or is_worded(first)))
    if not sure:
        return header
    grid.notes.append("the header is one cell short, so the first column was read as the rows' names")
    return Row(header.number, ("", *header.cells))


def _by_size(digits: str) -> tuple[int, str]:
    return len(digits), digits
