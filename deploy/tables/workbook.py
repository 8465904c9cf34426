"""Excel workbooks."""

import datetime
import io
import warnings
from typing import Any

from .grid import Grid, Row, TypedNumber, listed, listed_names, quoted
from .numerals import is_number
from .table import TableError


def read_workbook(data: bytes, grid: Grid, sheet_name: str | None) -> None:
    book = _load(data, grid, computed=True)
    sheet = _named_sheet(book, sheet_name, grid) if sheet_name else _only_sheet(book, grid)
    if len(book.worksheets) > 1:
        grid.source += f", sheet {quoted(sheet.title)}"
    formulas = _load(data, grid, computed=False)[sheet.title]
    rows: dict[int, dict[int, str]] = {}
    for cell in _stored_cells(sheet):
        # A formula whose result is the empty text has a type; one that was never computed has none.
        if cell.value is None and cell.data_type == "n" and formulas[cell.coordinate].data_type == "f":
            raise grid.error(
                Row(cell.row, ()),
                f"the formula in {cell.coordinate} has no stored result. "
                "Open the workbook in a spreadsheet program and save it",
            )
        if cell.value is not None:
            rows.setdefault(cell.row, {})[cell.column] = _text(cell.value)
    _fill_merged(sheet, rows)
    width = max((max(cells) for cells in rows.values()), default=0)
    for number, cells in sorted(rows.items()):
        grid.add(number, [cells.get(column, "") for column in range(1, width + 1)])
    _note_hidden(sheet, grid)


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


def _note_hidden(sheet: Any, grid: Grid) -> None:
    hidden = [f"row {row.number}" for row in grid.rows if sheet.row_dimensions[row.number].hidden]
    hidden += [f"column {letter}" for letter, column in sheet.column_dimensions.items() if column.hidden]
    if hidden:
        grid.notes.append(f"hidden cells were read like any other: {listed(hidden, len(hidden))}")
