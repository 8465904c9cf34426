"""Lines that start with # or %. One of them may be the header, and a name may start so too."""

import re

from .grid import SAMPLE_ROWS, Grid, Row
from .headers import LABEL_HEADINGS, is_sentence, respaced, stamps, usual_extent
from .numerals import has_number, is_missing, is_number
from .options import Options

# Not a spreadsheet's errors, such as #DIV/0!.
_MARK = re.compile(r"(?!#[A-Z/0_]+[!?]$|#N/A$)[#%]+ ?")


def drop_comments(grid: Grid, options: Options) -> Row | None:
    """Returns the header, if it is among them."""
    marked = {index: grid.row(index) for index in grid.find(0, _MARK.match)}
    if not marked:
        return None
    plain = [row for index, row in enumerate(grid.head(len(marked) + SAMPLE_ROWS)) if index not in marked]
    sure = list(filter(has_number, plain))
    if not (data := sure or [row for row in marked.values() if _is_row(row, 0, " ")]):
        return None
    width = usual_extent(data)
    first = next(row for row in data if row.extent == width)
    heads = [row for row in plain if row.number < first.number and len(row.filled) >= min(2, width)]
    end = options.header_row or first.number - 1
    above = [_unmarked(row, width, grid, options) for row in marked.values() if row.number <= end]
    if options.header_row is not None:
        header = next((row for row in above if row.number == options.header_row), None)
    elif any(row.extent == width or options.names_any(row.cells) for row in heads):
        header = None
    else:
        above = [row for row in above if not heads or row.number > heads[-1].number]
        header = _header_among(above, first, grid, options)
    top = header or (heads[-1] if heads else Row(0, first.cells))
    # Where the first column holds coordinates, a mark before a number makes a comment of the row.
    named = not is_number(first.cell(0)) or top.cell(0).casefold() in {*options.key_headings, *LABEL_HEADINGS}
    named |= bool(top.number and options.columns and not options.names_any(top.cells[:1]))
    needed = 1 + max((at for at, cell in enumerate(first.cells) if is_number(cell)), default=0)
    rows = [row for row in marked.values() if named or not row.cell(0).strip("#%")]
    rows = [row for row in rows if row.number > top.number and _is_row(row, needed, grid.delimiter)]
    kept = {row.number for row in rows if row.extent <= max(width, top.extent) or not sure}
    if kept and sure:
        fix = "If it is one, delete it, or leave it out with --where COLUMN!=VALUE"
        grid.warn(f"{grid.row_word} {min(kept)} counts as data, though it starts as a comment does. {fix}")
    kept.add(top.number)
    comments = {index: row for index, row in marked.items() if row.number not in kept}
    for row in (row for row in comments.values() if grid.delimiter and "\n" in "".join(row.cells)):
        raise grid.error(row.number, "a quote in this comment takes in the rows below. Remove the quote")
    grid.skip(list(comments), "comments")
    if header:
        grid.keep([number != header.number for number in grid.numbers])
    return header


def _is_row(row: Row, width: int, delimiter: str | None) -> bool:
    """Whether it could be the input of a node whose name starts with a mark, or its lack of one."""
    lacking = len(row.cells) > 1 and " " not in row.cell(0) and all(map(is_missing, row.cells[1:]))
    # Marks alone may be a unit, or a cell too narrow for its number. But a blank after them opens a comment.
    opens = not row.cell(0).strip("#%") and (delimiter == " " or not has_number(row))
    return len(row.cells) >= width and not opens and (has_number(row) or lacking)


def _header_among(comments: list[Row], first: Row, grid: Grid, options: Options) -> Row | None:
    """It has a word for each column. One with a word that an option names goes first."""
    rows = [r for r in comments if (r.filled and not has_number(r)) or options.names_any(r.cells[:1])]
    fitting = [row for row in rows if row.extent in (first.extent, first.extent - len(stamps(grid, first)))]
    # Beside a word that is asked for, the heading of the rows' names may be missing, or the last cells.
    near = [row for row in rows if row.extent == first.extent - 1 or row.cell(0) in options.key_headings]
    if asked := [row for row in fitting or near if options.names_any(row.cells) and len(row.filled) > 1]:
        if has_number(asked[-1]) and not options.columns:
            grid.warn(f"took the comment in row {asked[-1].number} for the header. Check --header-row")
        return asked[-1]
    if not fitting or options.names_any(first.cells[:1]):
        return respaced(grid, rows[-1], first.extent, options, asked_only=True) if rows else None
    header = min(fitting, key=lambda row: is_sentence(row.filled))
    if len(fitting) > 1:
        grid.warn(f"several comments fit as the header. If it is not row {header.number}, give --header-row")
    return header


def _unmarked(row: Row, width: int, grid: Grid, options: Options) -> Row:
    """A heading may start with a mark as well, as in "% fat", or be one, as # is above row numbers."""
    if not (rest := _MARK.sub("", row.cell(0), count=1)):
        return Row(row.number, row.cells[1:]) if grid.delimiter == " " or row.extent > width else row
    comment = row.cell(0).startswith("# ") or options.names_any([rest, *rest.split()[:1]])
    cell = rest if comment and not options.names_any(row.cells[:1]) else row.cell(0)
    return Row(row.number, (cell, *row.cells[1:]))
