"""Which row is the header, and which rows are data."""

from collections import Counter
from collections.abc import Collection

from .grid import Grid, Row
from .numerals import is_missing, is_number
from .table import TableError

# Headings that mark a column of names, even if those names or the other headings are numbers.
LABEL_HEADINGS = frozenset({"name", "id", "label", "model", "sensor", "source", "agent", "robot", "team"})
_SAMPLE_ROWS = 200


def split_header(grid: Grid, header_row: int | None, key_headings: Collection[str]) -> None:
    """Set `grid.header`, if there is one, and leave only the data in `grid.rows`."""
    if not grid.rows:
        raise TableError(f"{grid.source}: the file has no rows. Give one for each node")
    header = grid.header
    if header is None:
        header = _find_header(grid, key_headings) if header_row is None else _given_header(grid, header_row)
        _drop_titles(grid, header, certain=header_row is not None)
    if header is not None:
        _drop_repeats(grid, header)
        _drop_units(grid, header, key_headings)
    _drop_remarks(grid, header)
    if not grid.rows:
        raise TableError(f"{grid.source}: there is a header but no row of numbers. Give one for each node")
    _check_widths(grid, header)
    grid.header = header


def _given_header(grid: Grid, number: int) -> Row | None:
    header = next((row for row in grid.rows if row.number == number), None)
    if header is None and number != 0:
        raise TableError(f"--header-row: {grid.row_word} {number} of {grid.source} is empty")
    return header


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _usual_extent(rows: list[Row]) -> int:
    extents = Counter(row.extent for row in rows[:_SAMPLE_ROWS] if _has_number(row))
    return max(extents, key=lambda extent: (extents[extent], extent), default=rows[0].extent)


def _find_header(grid: Grid, key_headings: Collection[str]) -> Row | None:
    rows = grid.rows[:_SAMPLE_ROWS]
    for heading in key_headings:
        for row in rows:
            if len(row.filled) > 1 and heading in map(str.casefold, row.cells):
                return row
    extent = _usual_extent(rows)
    first = next((i for i, row in enumerate(rows) if _has_number(row) and row.extent >= extent), len(rows))
    worded = [
        row for row in rows[:first] if not _has_number(row) and not any(map(is_missing, row.filled[1:]))
    ]
    wider = [row for row in worded if row.extent > extent and not row[0].startswith("#")]
    if wide := [row for row in worded if row.extent == extent] or wider:
        # Of two such rows together, the second is more likely bad data than a header: it must not vanish.
        numbers = {row.number for row in wide}
        return next(row for row in reversed(wide) if row.number - 1 not in numbers or extent == 1)
    if narrow := [row for row in worded if len(row.filled) > 1 and not row[0].startswith("#")]:
        return narrow[-1]
    return rows[first] if first + 1 < len(rows) and _heads_labels(rows[first], rows[first + 1 :]) else None


def _heads_labels(row: Row, below: list[Row]) -> bool:
    """Whether a row with numbers is a header all the same, as in "model,2024,2025" or ",0,1"."""
    return row[0].casefold() in LABEL_HEADINGS or (not row[0] and all(other[0] for other in below))


def _drop_titles(grid: Grid, header: Row | None, *, certain: bool) -> None:
    if header is None:
        count = next((i for i, row in enumerate(grid.rows) if not _is_title(row)), 0)
        grid.skip(grid.rows[:count], "the title")
        del grid.rows[:count]
        if not certain and grid.delimiter is not None:
            grid.notes.append(
                f"found no header, so row {grid.rows[0].number} is data; if it is not, give --header-row"
            )
        return
    titles = grid.rows[: grid.rows.index(header)]
    for row in titles:
        if not certain and row.extent == header.extent and is_number(row[row.extent - 1]):
            raise grid.error(
                row,
                f"this looks like data, but the header is below it, in {grid.row_word} {header.number}. "
                f"Move the header up, or give --header-row {header.number} to skip what is above",
            )
    grid.skip(titles, "above the header")
    del grid.rows[: len(titles) + 1]


def _is_title(row: Row) -> bool:
    return (len(row.filled) == 1 or row[0].startswith("#")) and not _has_number(row)


def _drop_repeats(grid: Grid, header: Row) -> None:
    """Files joined end to end repeat their header."""
    headings = [cell.casefold() for cell in header.filled]
    if all(map(is_number, headings)):
        return
    repeats = [row for row in grid.rows if [cell.casefold() for cell in row.filled] == headings]
    _drop(grid, repeats, "the repeated header")


def _drop_units(grid: Grid, header: Row, key_headings: Collection[str]) -> None:
    """A second line of the header is known by its brackets or dashes, or by leaving the names empty."""
    if not grid.rows or _has_number(row := grid.rows[0]):
        return
    keys = [row[index] for index, cell in enumerate(header.cells) if cell.casefold() in key_headings]
    bracketed = all(cell[0] + cell[-1] in ("()", "[]", "--") for cell in row.filled)
    if bracketed or (keys and not any(keys)):
        _drop(grid, [row], "the units")


def _drop_remarks(grid: Grid, header: Row | None) -> None:
    """Comments, and footnotes that an empty row sets apart from the data."""
    if grid.header is not None or not grid.rows:
        return
    width = header.extent if header else _usual_extent(grid.rows)
    comments = [
        row
        for row in grid.rows
        if row[0].startswith("# " if len(row.cells) >= width else "#") and _is_title(row)
    ]
    _drop(grid, comments, "comments")
    end = len(grid.rows)
    while end and width > 1 and _is_title(grid.rows[end - 1]):
        end -= 1
    for index in range(max(end, 1), len(grid.rows)):
        if grid.rows[index].number > grid.rows[index - 1].number + 1:
            _drop(grid, grid.rows[index:], "below the table")
            return


def _drop(grid: Grid, rows: list[Row], what: str) -> None:
    grid.skip(rows, what)
    numbers = {row.number for row in rows}
    grid.rows = [row for row in grid.rows if row.number not in numbers]


def _check_widths(grid: Grid, header: Row | None) -> None:
    width = len(header.cells) if header else _usual_extent(grid.rows)
    needed = header.extent if header else width
    for row in grid.rows:
        if row.extent > width:
            fix = "Remove the extra cells, or name their columns"
            if grid.delimiter == ",":
                fix += "; a name or a number with a comma in it needs quotes"
            others = "the header has" if header else "most rows have"
            raise grid.error(row, f"there are {row.extent} cells, but {others} {width}. {fix}")
        if len(row.cells) == 1 < needed and not _has_number(row):
            raise grid.error(
                row,
                f"{row[0]!r} stands alone in a table of {needed} columns. "
                "Complete the row, or start it with # if it is a remark",
            )
