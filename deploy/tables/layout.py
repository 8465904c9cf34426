"""Which row is the header, and which rows are data."""

from collections import Counter
from collections.abc import Collection

from .grid import Grid, Row
from .headers import LABEL_HEADINGS, join_levels, make_room_for_row_names, respaced
from .numerals import is_missing, is_number
from .options import Options
from .table import TableError

_SAMPLE_ROWS = 200


def split_header(grid: Grid, options: Options) -> None:
    """Set `grid.header`, if there is one, and leave only the data among the rows."""
    if not grid:
        raise TableError(f"{grid.source}: the file has no rows. Give one for each node")
    # In a table that is still to be turned, the headings that the options name stand in the first column.
    keys = [] if options.transpose else options.key_headings
    header, declared = grid.header, grid.header is not None
    if header is None:
        header = _take_header(grid, options, keys)
    if header is not None:
        _drop_repeats(grid, header)
        if not declared and not options.transpose:
            header = join_levels(grid, header)
        _drop_units(grid, header, keys)
    if grid and not declared:
        _drop_remarks(grid, header)
    if not grid:
        raise TableError(f"{grid.source}: there is a header but no row of numbers. Give one for each node")
    if header is not None and not declared:
        header = make_room_for_row_names(grid, header, keys)
    _check_widths(grid, header)
    grid.header = header


def _take_header(grid: Grid, options: Options, keys: Collection[str]) -> Row | None:
    rows, certain = grid.head(_SAMPLE_ROWS), options.header_row is not None
    header = (
        _given_header(grid, options.header_row)
        if options.header_row is not None
        else _find_header(rows, keys)
    )
    if header is None and not certain:
        above = next((rows[i] for i, row in enumerate(rows[1:]) if not _is_title(row)), None)
        header = respaced(grid, above, _usual_extent(rows), options) if above and _is_title(above) else None
    elif header is not None and len(header.filled) < rows[-1].extent:
        header = respaced(grid, header, _usual_extent(rows), options) or header
    _drop_titles(grid, header, certain=certain)
    return header


def _given_header(grid: Grid, number: int) -> Row | None:
    if number in grid.numbers:
        return grid.row(grid.numbers.index(number))
    if number != 0:
        raise TableError(f"--header-row: {grid.row_word} {number} of {grid.source} is empty")
    return None


def _has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _usual_extent(rows: list[Row]) -> int:
    extents = Counter(row.extent for row in rows if _has_number(row))
    return max(extents, key=lambda extent: (extents[extent], extent), default=rows[0].extent)


def _find_header(rows: list[Row], key_headings: Collection[str]) -> Row | None:
    for heading in key_headings:
        # A number may also be a column's place, and then says nothing of a row that holds it.
        for row in rows[:1] if heading.isdigit() else rows:
            if heading in map(str.casefold, row.cells) and len(row.filled) > 1:
                return row
    extent = _usual_extent(rows)
    first = next((i for i, row in enumerate(rows) if _has_number(row) and row.extent >= extent), len(rows))
    worded = [
        row for row in rows[:first] if not _has_number(row) and not any(map(is_missing, row.filled[1:]))
    ]
    wider = [row for row in worded if row.extent > extent and not row.cell(0).startswith("#")]
    if wide := [row for row in worded if row.extent == extent] or wider:
        # Of two such rows together, the second is more likely bad data than a header: it must not vanish.
        numbers = {row.number for row in wide}
        header = next(row for row in reversed(wide) if row.number - 1 not in numbers or extent == 1)
        return _upper_level(worded, header) or header
    if narrow := [row for row in worded if len(row.filled) > 1 and not row.cell(0).startswith("#")]:
        return narrow[-1]
    return rows[first] if first + 1 < len(rows) and _heads_labels(rows[first], rows[first + 1 :]) else None


def _upper_level(worded: list[Row], header: Row) -> Row | None:
    """In a workbook, a heading that is merged across several others ends before they do."""
    above = next((row for row in worded if row.number == header.number - 1), None)
    repeats = len(set(header.filled)) < len(header.filled)
    return above if above and repeats and len(above.filled) > 1 and not above.cell(0) else None


def _heads_labels(row: Row, below: list[Row]) -> bool:
    """Whether a row with numbers is a header all the same, as in "model,2024,2025" or ",0,1"."""
    corner = row.cell(0)
    return corner.casefold() in LABEL_HEADINGS or (not corner and all(other.cell(0) for other in below))


def _drop_titles(grid: Grid, header: Row | None, *, certain: bool) -> None:
    if header is None:
        grid.skip(range(next((i for i in range(len(grid)) if not _is_title(grid.row(i))), 0)), "the title")
        if not certain and grid.delimiter is not None:
            grid.notes.append(
                f"found no header, so row {grid.numbers[0]} is data; if it is not, give --header-row"
            )
        return
    titles = grid.head(grid.numbers.index(header.number))
    for row in titles:
        if not certain and row.extent == header.extent and is_number(row.cell(row.extent - 1)):
            raise grid.error(
                row.number,
                f"this looks like data, but the header is below it, in {grid.row_word} {header.number}. "
                f"Move the header up, or give --header-row {header.number} to skip what is above",
            )
    grid.skip(range(len(titles)), "above the header")
    grid.drop_first(1)


def _is_title(row: Row) -> bool:
    return (len(row.filled) == 1 or row.cell(0).startswith("#")) and not _has_number(row)


def _drop_repeats(grid: Grid, header: Row) -> None:
    """Files joined end to end repeat their header."""
    headings = [cell.casefold() for cell in header.filled]
    if all(map(is_number, headings)) or not grid:
        return
    column = header.cells.index(header.filled[0])
    suspects = grid.find(
        column, {cell for cell in set(grid.columns[column]) if cell.casefold() == headings[0]}
    )
    repeats = [
        index for index in suspects if [cell.casefold() for cell in grid.row(index).filled] == headings
    ]
    grid.skip(repeats, "the repeated header")


def _drop_units(grid: Grid, header: Row, key_headings: Collection[str]) -> None:
    """A second line of the header is known by its brackets or dashes, or by leaving the names empty."""
    if not grid or _has_number(row := grid.row(0)):
        return
    keys = [row.cell(index) for index, cell in enumerate(header.cells) if cell.casefold() in key_headings]
    bracketed = all(cell[0] + cell[-1] in ("()", "[]", "--") for cell in row.filled)
    if bracketed or (keys and not any(keys)):
        grid.skip([0], "the units")


def _drop_remarks(grid: Grid, header: Row | None) -> None:
    """Comments, and footnotes that an empty row sets apart from the data."""
    width = header.extent if header else _usual_extent(grid.head(_SAMPLE_ROWS))
    comments = [
        index
        for index in grid.find(0, {cell for cell in set(grid.columns[0]) if cell.startswith("#")})
        if (grid.lengths[index] < width or grid.columns[0][index].startswith("# "))
        and _is_title(grid.row(index))
    ]
    grid.skip(comments, "comments")
    end = len(grid)
    while end and width > 1 and _is_title(grid.row(end - 1)):
        end -= 1
    for index in range(max(end, 1), len(grid)):
        if grid.numbers[index] > grid.numbers[index - 1] + 1:
            grid.skip(range(index, len(grid)), "below the table")
            return


def _check_widths(grid: Grid, header: Row | None) -> None:
    width = len(header.cells) if header else _usual_extent(grid.head(_SAMPLE_ROWS))
    needed = header.extent if header else width
    if not any(map(any, grid.columns[width:])) and (needed == 1 or 1 not in grid.lengths):
        return
    for row in map(grid.row, range(len(grid))):
        if row.extent > width:
            fix = "Remove the extra cells, or name their columns"
            if grid.delimiter == ",":
                fix += "; a name or a number with a comma in it needs quotes"
            others = "the header has" if header else "most rows have"
            raise grid.error(row.number, f"there are {row.extent} cells, but {others} {width}. {fix}")
        if len(row.cells) == 1 < needed and not _has_number(row):
            raise grid.error(
                row.number,
                f"{row.cell(0)!r} stands alone in a table of {needed} columns. "
                "Complete the row, or start it with # if it is a remark",
            )
