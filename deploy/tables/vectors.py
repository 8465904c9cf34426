"""The coordinates' cells as doubles. One decimal mark holds for the whole file."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from ...geometry import MAX_MAGNITUDE
from .entries import Entries
from .grid import Grid, TypedNumber, listed_names, quoted
from .numerals import (
    COMMA,
    MARK_NAMES,
    POINT,
    Numeral,
    is_missing,
    is_not_finite,
    is_number,
    parse,
    plain_values,
)
from .table import ShapeError

Vector = tuple[float, ...]


class _Cell(NamedTuple):
    entry: int
    axis: int
    text: str


def read_vectors(grid: Grid, entries: Entries, decimal: str | None) -> list[Vector | None]:
    """One for each entry: None where every coordinate is left empty."""
    columns = entries.cells
    for cells in columns:
        grid.check_computed(cells)
    every = range(len(entries.instances))
    reader = _Reader(grid, entries, decimal)
    if (vectors := reader.plain(every, columns)) is not None:
        return list(vectors)
    filled = [not all(map(is_missing, cells)) for cells in zip(*columns, strict=True)]
    given, columns = list(compress(every, filled)), [list(compress(cells, filled)) for cells in columns]
    vectors = iter(reader.plain(given, columns) or reader.written(given, columns))
    return [next(vectors) if is_filled else None for is_filled in filled]


def _cells(given: Sequence[int], columns: list[list[str]]) -> Iterator[_Cell]:
    for entry, cells in zip(given, zip(*columns, strict=True), strict=True):
        for axis, text in enumerate(cells):
            yield _Cell(entry, axis, text)


class _Reader:
    def __init__(self, grid: Grid, entries: Entries, decimal: str | None) -> None:
        self._grid, self._entries, self._decimal = grid, entries, decimal

    def plain(self, given: Sequence[int], columns: list[list[str]]) -> Iterator[Vector] | None:
        """The quick way, for numbers as programs write them. None if any is not."""
        values: list[list[float]] = []
        for cells in columns:
            plain = plain_values(cells) if self._decimal != COMMA else None
            if not plain or math.hypot(*plain) > MAX_MAGNITUDE:
                return None
            values.append(plain)
        if self._decimal is None and self._grid.delimiter != COMMA:
            # No cell has a comma, so the first point that cannot group thousands ends the doubt.
            pointed = (c for c in _cells(given, columns) if POINT in c.text and type(c.text) is str)
            if (first := next(pointed, None)) and parse(first.text, COMMA):
                self._detect_mark([first, next((c for c in pointed if not parse(c.text, COMMA)), first)])
        return zip(*values, strict=True)

    def written(self, given: Sequence[int], columns: list[list[str]]) -> Iterable[Vector]:
        """For numbers as people write them. Cells that are alike are read once, at the first of them."""
        firsts: dict[tuple[int, str, type], _Cell] = {}
        for cell in _cells(given, columns):
            firsts.setdefault((cell.axis, cell.text, type(cell.text)), cell)
        mark = self._decimal or self._detect_mark(firsts.values())
        numerals = {key: self._numeral(cell, mark) for key, cell in firsts.items()}
        self._check_units(list(zip(firsts.values(), numerals.values(), strict=True)))
        values = ([numerals[axis, c, type(c)].value for c in cells] for axis, cells in enumerate(columns))
        return zip(*values, strict=True)

    def _place(self, cell: _Cell) -> str:
        return self._grid.place(*self._entries.origin(cell.entry, cell.axis))

    def _example(self, cell: _Cell) -> str:
        number, _ = self._entries.origin(cell.entry, cell.axis)
        return f"{quoted(cell.text)} in {self._grid.row_word} {number}"

    def _error(self, cell: _Cell, cause: str) -> Exception:
        number, heading = self._entries.origin(cell.entry, cell.axis)
        return self._grid.error(number, cause, heading)

    def _detect_mark(self, cells: Iterable[_Cell]) -> str:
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
            raise self._error(
                second,
                f"{quoted(second.text)} has a decimal {MARK_NAMES[other]}, but {self._example(first)} "
                f"has a decimal {MARK_NAMES[mark]}. Use one throughout",
            )
        if proofs:
            (mark,) = proofs
            if grouped := doubts.get(POINT if mark == COMMA else COMMA):
                self._note_reading(grouped, mark)
            return mark
        # Semicolons are the habit of the countries that write a thousand as 1.000.
        if doubt := doubts.get(COMMA) or (doubts.get(POINT) if self._grid.delimiter == ";" else None):
            raise self._error(
                doubt,
                f"{quoted(doubt.text)} is {_reading(doubt, POINT)} with a decimal point and "
                f"{_reading(doubt, COMMA)} with a decimal comma. Give --decimal point or --decimal comma",
            )
        if POINT in doubts and self._grid.delimiter != ",":
            self._note_reading(doubts[POINT], POINT)
        return POINT

    def _note_reading(self, cell: _Cell, mark: str) -> None:
        self._grid.notes.append(
            f"read {self._example(cell)} as {_reading(cell, mark)}, "
            f"with a decimal {MARK_NAMES[mark]}; --decimal changes that"
        )

    def _numeral(self, cell: _Cell, mark: str) -> Numeral:
        numeral = parse(cell.text, mark)
        if numeral and abs(numeral.value) <= MAX_MAGNITUDE:
            return numeral
        text = quoted(cell.text)
        if numeral:
            cause = f"{text} is out of range: give a number of at most {MAX_MAGNITUDE:g} in size"
        elif is_not_finite(cell.text):
            cause = f"{text} is not a finite number. Correct it, or remove the row"
        elif is_missing(cell.text):
            cause = "the value is missing. Fill it in, or empty all the node's coordinates if it has no input"
        elif is_number(cell.text):
            cause = f"{text} is not a number with a decimal {MARK_NAMES[mark]}. Check --decimal"
        else:
            fix, grid, row = "Correct it, or pick other columns with --columns", self._grid, self._grid.row(0)
            may_head = grid.header is None or not any(map(is_number, row.cells))
            if (
                may_head
                and grid.row_word != "column"
                and self._entries.origin(*cell[:2]).number == row.number
            ):
                fix += f"; if this {grid.row_word} is the header, give --header-row {row.number}"
            raise ShapeError(f"{self._place(cell)}: {text} is not a number", fix)
        raise self._error(cell, cause)

    def _check_units(self, numerals: list[tuple[_Cell, Numeral]]) -> None:
        units: dict[int, tuple[str, _Cell]] = {}
        for cell, numeral in numerals:
            if numeral.unit:
                units.setdefault(cell.axis, (numeral.unit, cell))
        for cell, numeral in numerals:
            if cell.axis not in units:
                continue
            unit, example = units[cell.axis]
            # Among percentages, a bare 0.3 is a fraction, but a bare 30 has probably lost its sign.
            if numeral.unit != unit and (numeral.unit or (unit == "%" and abs(numeral.value) > 1)):
                raise self._error(
                    cell,
                    f"{quoted(cell.text)} is not in the unit of {self._example(example)}. "
                    "Write the whole column in one way",
                )
        if names := [self._entries.coordinates[axis] for axis, (unit, _) in units.items() if unit == "%"]:
            self._grid.notes.append(f"read percentages as fractions (50% is 0.5) in {listed_names(names)}")


def _reading(cell: _Cell, mark: str) -> str:
    numeral = parse(cell.text, mark)
    return f"{numeral.value:.15g}" if numeral else "no number"
