"""Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from .grid import Caution, Grid, TypedNumber, Uncomputed, listed, listed_names, quoted
from .limits import check_cells
from .numerals import is_number
from .table import TableError

# A stored 0, and how it reads in a cell that is formatted as a time.
_ZEROS = ("0", "00:00:00")


def read_workbook(data: bytes, grid: Grid, sheet_name: str | None) -> None:
    book = _load(data, grid, computed=True)
    sheet = _named_sheet(book, sheet_name, grid) if sheet_name else _only_sheet(book, grid)
    if len(book.worksheets) > 1:
        grid.source += f", sheet {quoted(sheet.title)}"
    rows: dict[int, dict[int, str]] = {}
    for cell in _stored_cells(sheet):
        if cell.value is not None:
            rows.setdefault(cell.row, {})[cell.column] = _text(cell.value)
    for cell in _uncomputed(data, sheet, grid):
        rows.setdefault(cell.row, {})[cell.column] = unknown = Uncomputed("0")
        unknown.row, unknown.address = cell.row, cell.coordinate
    _fill_merged(sheet, rows)
    width, numbers = max((max(cells) for cells in rows.values()), default=0), sorted(rows)
    check_cells(grid.source, width * len(rows))
    grid.extend(numbers, [[rows[row].get(column, "") for column in range(1, width + 1)] for row in numbers])
    _warn_of_hidden(sheet, grid)


def _uncomputed(data: bytes, sheet: Any, grid: Grid) -> list[Any]:
    """The formulas without a result. Libraries store none, or store 0 and ask for a recalculation."""
    written = _stored_cells(_load(data, grid, computed=False)[sheet.title])
    formulas = [sheet[cell.coordinate] for cell in written if cell.data_type == "f"]
    # A formula whose result is the empty text has a type; one that was never computed has none.
    empty = [cell for cell in formulas if cell.value is None and cell.data_type == "n"]
    zeros = [cell for cell in formulas if _text(cell.value) in _ZEROS]
    settings = _calculation_settings(data) if formulas else ""
    if re.search(r"fullCalcOnLoad=.(1|true)", settings) and zeros:
        # The writer may have been told the results of some columns.
        computed = {cell.column for cell in formulas if _text(cell.value) not in ("", *_ZEROS)}
        doubtful = [cell for cell in zeros if cell.column in computed]
        empty += [cell for cell in zeros if cell.column not in computed]
    else:
        doubtful = formulas if re.search(r"calcMode=.manual(?=.*calcOnSave=.(0|false))", settings) else []
    if doubtful:
        cells = listed((cell.coordinate for cell in doubtful), len(doubtful))
        grid.notes.append(
            Caution(f"the stored results of the formulas in {cells} may be out of date: recalculate and save")
        )
    return empty


def _calculation_settings(data: bytes) -> str:
    """Read here, since openpyxl reports `fullCalcOnLoad` as set where the file leaves it out."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
    found = re.search(rb"<(?:\w+:)?calcPr\b([^>]*)", b"".join(parts))
    return " ".join(sorted(found[1].decode(errors="replace").split())) if found else ""


def _load(data: bytes, grid: Grid, *, computed: bool) -> Any:
    import openpyxl

    try:
        # Its warnings are about styles and extensions, which hold no values.
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(io.BytesIO(data), data_only=computed, keep_links=False)
    except Exception as error:  # A damaged archive surfaces as any of a dozen unrelated classes.
        raise TableError(
            f"{grid.source}: this is not an xlsx workbook that can be read ({error}). Save it as xlsx or CSV"
        ) from None


def _stored_cells(sheet: Any) -> list[Any]:
    """The public iterators create every cell up to the last styled one, which may be billions."""
    return list(sheet._cells.values())


def _named_sheet(book: Any, name: str, grid: Grid) -> Any:
    for sheet in book.worksheets:
        if sheet.title.strip().casefold() == name.strip().casefold():
            return sheet
    titles = listed_names([sheet.title for sheet in book.worksheets])
    raise TableError(f"--sheet: {grid.source} has no sheet {name!r}, only {titles}")


def _only_sheet(book: Any, grid: Grid) -> Any:
    used = [sheet for sheet in book.worksheets if any(c.value is not None for c in _stored_cells(sheet))]
    if not used:
        raise TableError(f"{grid.source}: the workbook is empty")
    numeric = [sheet for sheet in used if any(is_number(_text(c.value)) for c in _stored_cells(sheet))]
    candidates = [sheet for sheet in numeric if sheet.sheet_state == "visible"] or numeric or used[:1]
    if len(candidates) > 1:
        titles = listed_names([sheet.title for sheet in candidates])
        raise TableError(f"{grid.source}: the sheets {titles} all hold numbers. Choose one with --sheet")
    if others := [sheet.title for sheet in used if sheet is not candidates[0]]:
        grid.notes.append(f"read the sheet {quoted(candidates[0].title)}, and not {listed_names(others)}")
    return candidates[0]


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return TypedNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def _fill_merged(sheet: Any, rows: dict[int, dict[int, str]]) -> None:
    """A cell merged downwards, as an instance's name often is, belongs to each of its rows."""
    for merged in sheet.merged_cells.ranges:
        value = rows.get(merged.min_row, {}).get(merged.min_col)
        for number in range(merged.min_row + 1, merged.max_row + 1):
            if value and number in rows:
                rows[number][merged.min_col] = value


def _warn_of_hidden(sheet: Any, grid: Grid) -> None:
    from openpyxl.utils import get_column_letter

    heights = sheet.row_dimensions
    hidden = [f"row {row}" for row in grid.numbers if heights[row].hidden or heights[row].height == 0]
    hidden += [
        f"column {get_column_letter(column)}"
        for group in sheet.column_dimensions.values()
        if group.hidden or group.width == 0
        for column in range(group.min or 1, min(group.max or 0, len(grid.columns)) + 1)
        if any(grid.columns[column - 1])
    ]
    hidden += [
        f"cell {cell.coordinate}"
        for cell in _stored_cells(sheet)
        if cell.value is not None and cell.has_style and cell.number_format in (";;", ";;;")
    ]
    if sheet.sheet_state != "visible":
        hidden = ["the whole sheet"]
    if hidden:
        grid.notes.append(
            Caution(
                f"hidden cells were read like any other: {listed(hidden, len(hidden))}. "
                "To leave them out, delete them, or pick with --columns and --where"
            )
        )
