"""Which row is the header, and which rows are data. A row that could be either draws a warning."""

import re
from collections.abc import Collection
from itertools import pairwise

from .comments import drop_comments
from .grid import SAMPLE_ROWS, Caution, Grid, Row
from .headers import LABEL_HEADINGS, fit_header, join_levels, respaced, usual_extent
from .numerals import has_number, is_missing, is_number, is_worded, spelling_aside
from .options import Options
from .table import TableError

_COMPARED = 20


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
    if not grid:
        raise TableError(f"{grid.source}: there is a header but no row of numbers. Give one for each node")
    if not declared:
        _drop_footnotes(grid, header)
        header = header and fit_header(grid, header, options, keys)
    _check_widths(grid, header)
    grid.header = header


def _take_header(grid: Grid, options: Options, keys: Collection[str]) -> Row | None:
    given = options.header_row
    if given and given not in grid.numbers:
        raise TableError(f"--header-row: {grid.row_word} {given} of {grid.source} is empty")
    header, rows = drop_comments(grid, options), grid.head(SAMPLE_ROWS)
    if header is None and given:
        header = grid.row(grid.numbers.index(given))
    elif header is None and given is None:
        header = _find_header(rows, keys)
    titles = next((index for index, row in enumerate(rows) if not _is_title(row)), 0)
    last = header or (rows[titles - 1] if titles and given is None else None)
    if last is not None and rows and len(last.filled) < usual_extent(rows):
        header = respaced(grid, last, usual_extent(rows), options) or header
    if header is None:
        grid.skip(range(titles), "the title")
        # An option that gives a column by its place says that it has no heading.
        if given is None and not options.names_any(map(str, range(1, len(grid.columns) + 1))):
            _doubt_no_header(grid, last, rows[titles], rows[titles + 1 :])
        return None
    # A comment has left the rows already, and a turned table's are not in order.
    earlier = [row for row in rows if row.number < header.number]
    above = grid.head(grid.numbers.index(header.number)) if header.number in grid.numbers else earlier
    grid.skip(range(len(above)), "above the header")
    grid.sliced(header.number in grid.numbers[:1])
    if given is None and grid.row_word != "column":
        _doubt_header(grid, header, above, options)
    return header


def _doubt_header(grid: Grid, header: Row, above: list[Row], options: Options) -> None:
    fix, skipped = f"give --header-row {header.number}", [row for row in above if row.extent == header.extent]
    for row in (row for row in skipped if is_number(row.filled[-1])):
        cause = f"this looks like data, but the header is below it, in {grid.row_word} {header.number}"
        raise grid.error(row.number, f"{cause}. Move the header up, or {fix} to skip what is above")
    # One word, such as "model", may be all that tells it from data, and a node may be called so.
    corner, *others = header.cells
    told = options.transpose or corner in ("", options.node_column, options.instance_column)
    plain = all(len(cell) <= 5 for cell in others) and _stands_apart(header, grid.head(_COMPARED))
    bare = not told and not plain and all(map(is_number, others))
    if (has_number(header) and (skipped or bare)) or any(map(_is_mostly_numbers, above)):
        grid.warn(f"took {grid.row_word} {header.number} for the header. If that is right, {fix}, or else 0")


def _find_header(rows: list[Row], keys: Collection[str]) -> Row | None:
    extent = usual_extent(rows)
    first = next((i for i, row in enumerate(rows) if has_number(row) and row.extent >= extent), len(rows))
    worded = [row for row in rows[:first] if not has_number(row) and not any(map(is_missing, row.filled[1:]))]
    wide = [row for row in worded if row.extent == extent] or [row for row in worded if row.extent > extent]
    # A number that may be a column's place says nothing of a row that holds it.
    for key in (key for key in keys if key not in map(str, range(1, extent + 1))):
        for index, row in enumerate(rows):
            # Further down, a row of numbers that holds the key is a node or an instance of that name.
            late = index > first and has_number(row)
            if key in map(str.casefold, row.cells) and len(row.filled) > 1 and not late:
                return row
    if wide:
        # Of two such rows together, the second is more likely bad data than a header: it must not vanish.
        numbers = {row.number for row in wide}
        header = next(row for row in reversed(wide) if row.number - 1 not in numbers or extent == 1)
        # In a workbook, a heading that is merged across several others ends before they do.
        upper = [row for row in worded if row.number == header.number - 1 and len(row.filled) > 1]
        repeats = len(set(header.filled)) < len(header.filled)
        return upper[0] if upper and repeats and not upper[0].cell(0) else header
    if narrow := [row for row in worded if len(row.filled) > 1]:
        return narrow[-1]
    # A row with numbers may be a header all the same, as in "model,2024,2025" or ",0,1".
    corner, below = rows[min(first, len(rows) - 1)].cell(0), rows[first + 1 :]
    heads = corner.casefold() in LABEL_HEADINGS or (not corner and all(row.cell(0) for row in below))
    return rows[first] if below and heads else None


def _doubt_no_header(grid: Grid, title: Row | None, first: Row, below: list[Row]) -> None:
    """Numbers can be headings too, so the first row has to show itself as data by being like the others."""
    note = f"found no header, so {grid.row_word} {first.number} is data"
    words = [(at, cell) for at, cell in enumerate(first.cells) if cell and not is_number(cell)]
    apart = _stands_apart(first, below)
    recurs = any(row.cell(at) == word for at, word in words for row in below)
    if grid.row_word == "column":
        grid.notes += [Caution(f"{note}. If it names the coordinates, give --coordinate-column")] * apart
    elif title is not None and not title.filled[0].replace("_", "").isalnum():
        grid.warn(f"{note}. If row {title.number} is one, give --delimiter, or else --header-row 0")
    elif not recurs and (words or (apart and grid.may_have_header)):
        grid.warn(f"{note}. Give --header-row {first.number} if it is the header, or else --header-row 0")
    elif grid.delimiter is not None:
        grid.notes.append(f"{note}; if it is not, give --header-row")


def _stands_apart(row: Row, below: list[Row]) -> bool:
    """Whether its numbers alone go up in even steps, or most are short, and far from the rest or rounder."""
    apart: list[bool] = []
    for index, cell in enumerate(row.cells[:_COMPARED]):
        column = [other.cell(index) for other in below[:_COMPARED]]
        others = {each: value for each in column if isinstance(value := spelling_aside(each), float)}
        if others and isinstance(own := spelling_aside(cell), float):
            low, high = min(others.values()), max(others.values())
            decimals = [len(each.replace(",", ".").partition(".")[2]) for each in (cell, *others)]
            rounder, far = decimals[0] < min(decimals[1:]), not 2 * low - high <= own <= 2 * high - low
            apart.append((len(cell) <= 8 or cell.isdigit()) and (rounder or far))
    counts = len(row.filled) > 1 and row.filled == list(map(str, range(len(row.filled))))  # As pandas heads.
    counts |= _is_scale(row) and not all(map(_is_scale, below[:_COMPARED]))
    return counts or (len(set(row.filled)) == len(row.filled) and 2 * sum(apart) > len(apart))


def _is_scale(row: Row) -> bool:
    values = [value for value in map(spelling_aside, row.cells[:_COMPARED]) if isinstance(value, float)]
    steps = {float(f"{after - before:.6g}") for before, after in pairwise(values)}
    return len(values) > 2 and len(steps) == 1 and min(steps) > 0


def _is_mostly_numbers(row: Row) -> bool:
    """Whatever separates them. Such a row is no title or footnote, but data of another width."""
    words = re.split(r"[\s,;|]+", " ".join(row.filled))
    return 2 * sum(map(is_number, words)) > len(words)


def _is_title(row: Row) -> bool:
    return len(row.filled) == 1 and not has_number(row)


def _drop_repeats(grid: Grid, header: Row) -> None:
    """Files joined end to end repeat their header."""
    headings = [cell.casefold() for cell in header.filled]
    if all(map(is_number, headings)) or not grid:
        return
    column = header.cells.index(header.filled[0])
    suspects = grid.find(column, lambda cell: cell.casefold() == headings[0])
    repeats = [at for at in suspects if [cell.casefold() for cell in grid.row(at).filled] == headings]
    grid.skip(repeats, "the repeated header")


def _drop_units(grid: Grid, header: Row, key_headings: Collection[str]) -> None:
    """A second line of the header is known by its brackets or dashes, or by leaving the names empty."""
    if not grid or has_number(row := grid.row(0)):
        return
    keys = [row.cell(index) for index, cell in enumerate(header.cells) if cell.casefold() in key_headings]
    bracketed = all(cell[0] + cell[-1] in ("()", "[]", "--") for cell in row.filled)
    if bracketed or (keys and not any(keys)):
        grid.skip([0], "the units")


def _drop_footnotes(grid: Grid, header: Row | None) -> None:
    """An empty row sets them apart from the data."""
    width, end = header.extent if header else usual_extent(grid.head(SAMPLE_ROWS)), len(grid)
    while end and width > 1 and _is_title(grid.row(end - 1)):
        end -= 1
    apart = (at for at in range(max(end, 1), len(grid)) if grid.numbers[at] > grid.numbers[at - 1] + 1)
    notes = range(next(apart, len(grid)), len(grid))
    for row in filter(_is_mostly_numbers, map(grid.row, notes)):
        grid.warn(f"row {row.number} was skipped, but may be data. Check --delimiter, or start it with #")
    grid.skip(notes, "below the table")


def _check_widths(grid: Grid, header: Row | None) -> None:
    width = len(header.cells) if header else usual_extent(grid.head(SAMPLE_ROWS))
    needed, short = header.extent if header else width, None
    if not any(map(any, grid.columns[width:])) and min(grid.lengths) >= needed:
        return
    others = f"{'the header has' if header else 'most rows have'} {width}"
    for row in map(grid.row, range(len(grid))):
        if row.extent > width:
            fix = "Remove the extra cells, or name their columns"
            if grid.delimiter == ",":
                fix += "; a name or a number with a comma in it needs quotes"
            raise grid.error(row.number, f"there are {row.extent} cells, but {others}. {fix}")
        if len(row.cells) == 1 < needed and not has_number(row):
            cause = f"{row.cell(0)!r} stands alone in a table of {needed} columns"
            raise grid.error(row.number, f"{cause}. Complete the row, or start it with # if it is a remark")
        short = short or (row if len(row.cells) < needed and has_number(row) else None)
    # Words that end the other rows show that it is they which a short row leaves out.
    if short and (grid.delimiter == " " or not any(map(is_worded, grid.columns[needed - 1 : needed]))):
        cause = f"{grid.row_word} {short.number} has {len(short.cells)} cells, but {others}"
        grid.warn(f"{cause}. Unless it is the last that are empty, check --delimiter and --header-row")
