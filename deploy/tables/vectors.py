"""The coordinates' cells as doubles. One decimal mark holds for the whole file."""

from typing import NamedTuple

from ...geometry import MAX_MAGNITUDE
from .grid import Grid, Row, TypedNumber, listed_names, quoted
from .numerals import COMMA, MARK_NAMES, POINT, Numeral, is_missing, is_not_finite, is_number, parse
from .roles import Roles


class _Cell(NamedTuple):
    row: Row
    column: str
    text: str


def read_vectors(grid: Grid, roles: Roles, decimal: str | None) -> list[tuple[float, ...] | None]:
    """One for each row: None where every coordinate is left empty."""
    rows = [
        [_Cell(row, roles.names[index], row[index]) for index in roles.coordinates]
        if not all(is_missing(row[index]) for index in roles.coordinates)
        else []
        for row in grid.rows
    ]
    cells = [cell for row in rows for cell in row]
    mark = decimal or _detect_mark(grid, cells)
    numerals = [[_numeral(grid, cell, mark) for cell in row] for row in rows]
    _check_units(grid, cells, [numeral for row in numerals for numeral in row])
    return [tuple(numeral.value for numeral in row) or None for row in numerals]


def _detect_mark(grid: Grid, cells: list[_Cell]) -> str:
    proofs: dict[str, _Cell] = {}
    doubts: dict[str, _Cell] = {}
    for cell in cells:
        if isinstance(cell.text, TypedNumber) or (POINT not in cell.text and COMMA not in cell.text):
            continue
        marks = [mark for mark in (POINT, COMMA) if parse(cell.text, mark)]
        if len(marks) == 1:
            proofs.setdefault(marks[0], cell)
        elif marks:
            doubts.setdefault(COMMA if COMMA in cell.text else POINT, cell)
    if len(proofs) == 2:
        (mark, first), (other, second) = proofs.items()
        raise grid.error(
            second.row,
            f"{quoted(second.text)} has a decimal {MARK_NAMES[other]}, but {quoted(first.text)} in "
            f"{grid.row_word} {first.row.number} has a decimal {MARK_NAMES[mark]}. Use one throughout",
            second.column,
        )
    if proofs:
        (mark,) = proofs
        if grouped := doubts.get(POINT if mark == COMMA else COMMA):
            _note_reading(grid, grouped, mark)
        return mark
    # Semicolons are the habit of the countries that write a thousand as 1.000.
    if doubt := doubts.get(COMMA) or (doubts.get(POINT) if grid.delimiter == ";" else None):
        raise grid.error(
            doubt.row,
            f"{quoted(doubt.text)} is {_reading(doubt, POINT)} with a decimal point and "
            f"{_reading(doubt, COMMA)} with a decimal comma. Give --decimal point or --decimal comma",
            doubt.column,
        )
    if POINT in doubts and grid.delimiter != ",":
        _note_reading(grid, doubts[POINT], POINT)
    return POINT


def _reading(cell: _Cell, mark: str) -> str:
    numeral = parse(cell.text, mark)
    return f"{numeral.value:.15g}" if numeral else "no number"


def _note_reading(grid: Grid, cell: _Cell, mark: str) -> None:
    grid.notes.append(
        f"read {quoted(cell.text)} in {grid.row_word} {cell.row.number} as {_reading(cell, mark)}, "
        f"with a decimal {MARK_NAMES[mark]}; --decimal changes that"
    )


def _numeral(grid: Grid, cell: _Cell, mark: str) -> Numeral:
    numeral = parse(cell.text, mark)
    if numeral and abs(numeral.value) <= MAX_MAGNITUDE:
        return numeral
    if numeral:
        cause = f"{quoted(cell.text)} is out of range: give a number of at most {MAX_MAGNITUDE:g} in size"
    elif is_not_finite(cell.text):
        cause = f"{quoted(cell.text)} is not a finite number. Correct it, or remove the row"
    elif is_missing(cell.text):
        cause = (
            "the value is missing. Fill it in, or empty all the row's coordinates if the node has no input"
        )
    elif is_number(cell.text):
        cause = f"{quoted(cell.text)} is not a number with a decimal {MARK_NAMES[mark]}. Check --decimal"
    else:
        cause = f"{quoted(cell.text)} is not a number. Correct it, or pick other columns with --columns"
        if cell.row is grid.rows[0] and (grid.header is None or not any(map(is_number, cell.row.cells))):
            cause += f"; if this {grid.row_word} is the header, give --header-row {cell.row.number}"
    raise grid.error(cell.row, cause, cell.column)


def _check_units(grid: Grid, cells: list[_Cell], numerals: list[Numeral]) -> None:
    units: dict[str, tuple[str, _Cell]] = {}
    for cell, numeral in zip(cells, numerals, strict=True):
        if numeral.unit:
            units.setdefault(cell.column, (numeral.unit, cell))
    for cell, numeral in zip(cells, numerals, strict=True):
        if cell.column not in units:
            continue
        unit, example = units[cell.column]
        # Among percentages, a bare 0.3 is a fraction, but a bare 30 has probably lost its sign.
        if numeral.unit != unit and (numeral.unit or (unit == "%" and abs(numeral.value) > 1)):
            raise grid.error(
                cell.row,
                f"{quoted(cell.text)} is not in the unit of {quoted(example.text)} in "
                f"{grid.row_word} {example.row.number}. Write the whole column in one way",
                cell.column,
            )
    if percentages := [column for column, (unit, _) in units.items() if unit == "%"]:
        grid.notes.append(f"read percentages as fractions (50% is 0.5) in {listed_names(percentages)}")
