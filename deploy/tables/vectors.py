"""The coordinates' cells as doubles. One decimal mark holds for the whole file."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

from ...geometry import MAX_MAGNITUDE
from .entries import Entries, Origin, Shaped, Vector
from .grid import TypedNumber, listed_names, quoted
from .numerals import COMMA, MARK_NAMES, POINT, Numeral, is_missing, is_number, parse, plain_values
from .options import Options
from .table import ShapeError, TableError


class _Cell(NamedTuple):
    entry: int
    axis: int
    text: str


def read_vectors(shaped: Shaped, options: Options) -> Entries:
    """An entry's vector is None where every coordinate is missing, or any under --skip-incomplete."""
    entries, columns, origin = shaped
    for cells in columns:
        entries.grid.check_computed(cells)
    every, reader = range(len(entries.instances)), _Reader(entries, origin, options.decimal)
    if (vectors := reader.plain(every, columns)) is not None:
        return replace(entries, vectors=list(vectors))
    gaps = [sum(map(is_missing, cells)) for cells in zip(*columns, strict=True)]
    filled = [count < (1 if options.skip_incomplete else len(columns)) for count in gaps]
    entries.incomplete = [at for at in every if not filled[at] and gaps[at] < len(columns)]
    given, columns = list(compress(every, filled)), [list(compress(cells, filled)) for cells in columns]
    vectors = iter(reader.plain(given, columns) or reader.written(given, columns))
    return replace(entries, vectors=[next(vectors) if is_filled else None for is_filled in filled])


def _cells(given: Sequence[int], columns: list[list[str]]) -> Iterator[_Cell]:
    for entry, cells in zip(given, zip(*columns, strict=True), strict=True):
        for axis, text in enumerate(cells):
            yield _Cell(entry, axis, text)


class _Reader:
    def __init__(self, entries: Entries, origin: Origin, decimal: str | None) -> None:
        self._grid, self._names = entries.grid, entries.coordinates
        self._origin, self._decimal = origin, decimal

    def plain(self, given: Sequence[int], columns: list[list[str]]) -> Iterator[Vector] | None:
        """The quick way, for numbers as programs write them. None if any is not."""
        values: list[list[float]] = []
        for cells in columns:
            plain = plain_values(cells) if self._decimal != COMMA else None
            if not plain or math.hypot(*plain) > MAX_MAGNITUDE:
                return None
            values.append(plain)
        has_text = any(str in map(type, cells) for cells in columns)
        if has_text and self._decimal is None and self._grid.delimiter != COMMA:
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

    def _example(self, cell: _Cell) -> str:
        return f"{quoted(cell.text)} in {self._grid.row_word} {self._origin(cell.entry, cell.axis)[0]}"

    def _error(self, cell: _Cell, cause: str, fix: str, *, shape: bool = False) -> TableError:
        cause = f"{self._grid.place(*self._origin(cell.entry, cell.axis))}: {cause}"
        return ShapeError(cause, fix) if shape else TableError(f"{cause}. {fix}")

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
            cause = f"{quoted(second.text)} has a decimal {MARK_NAMES[other]}, but {self._example(first)}"
            raise self._error(second, f"{cause} has a decimal {MARK_NAMES[mark]}", "Use one throughout")
        # Semicolons are the habit of the countries that write a thousand as 1.000.
        if not proofs and (doubt := doubts.get(COMMA) or (self._grid.delimiter == ";" and doubts.get(POINT))):
            cause = f"{quoted(doubt.text)} is {_reading(doubt, POINT)} and {_reading(doubt, COMMA)}"
            raise self._error(doubt, cause, "Give --decimal point or --decimal comma")
        mark = next(iter(proofs), POINT)
        doubt = doubts.get(COMMA if proofs and mark == POINT else POINT)
        if doubt and (proofs or self._grid.delimiter != COMMA):
            reading = _reading(doubt, mark)
            self._grid.notes.append(f"read {self._example(doubt)} as {reading}; --decimal changes that")
        return mark

    def _numeral(self, cell: _Cell, mark: str) -> Numeral:
        numeral, text = parse(cell.text, mark), quoted(cell.text)
        if numeral and abs(numeral.value) <= MAX_MAGNITUDE:
            return numeral
        if numeral:
            raise self._error(cell, f"{text} is out of range", f"Keep within ±{MAX_MAGNITUDE:g}")
        if is_missing(cell.text):
            cause = f"{text} is not a finite number, so " * is_number(cell.text) + "the value is missing"
            raise self._error(cell, cause, "Fill it in, or give --skip-incomplete", shape=True)
        if parse(cell.text, POINT) or parse(cell.text, COMMA):
            cause = f"{text} is not a number with a decimal {MARK_NAMES[mark]}"
            raise self._error(cell, cause, "Check --decimal")
        if is_number(cell.text):
            raise self._error(cell, f"{text} is not a finite number", "Correct it, or remove the row")
        fix, grid, row = "Correct it, or pick other columns with --columns", self._grid, self._grid.row(0)
        may_head = not grid.header or (grid.header.number and not any(map(is_number, row.cells)))
        if may_head and grid.row_word != "column" and self._origin(cell.entry, cell.axis)[0] == row.number:
            fix += f"; if this {grid.row_word} is the header, give --header-row {row.number}"
        raise self._error(cell, f"{text} is not a number", fix, shape=True)

    def _check_units(self, numerals: list[tuple[_Cell, Numeral]]) -> None:
        units = {cell.axis: (numeral.unit, cell) for cell, numeral in reversed(numerals) if numeral.unit}
        for cell, numeral in numerals:
            unit, example = units.get(cell.axis, ("", cell))
            # Among percentages, a bare 0.3 is a fraction, but a bare 30 has probably lost its sign.
            if numeral.unit != unit and (numeral.unit or (unit == "%" and abs(numeral.value) > 1)):
                cause = f"{quoted(cell.text)} is not in the unit of {self._example(example)}"
                raise self._error(cell, cause, "Write the whole column in one way")
        if names := [self._names[axis] for axis in sorted(units) if units[axis][0] == "%"]:
            self._grid.notes.append(f"read percentages as fractions (50% is 0.5) in {listed_names(names)}")


def _reading(cell: _Cell, mark: str) -> str:
    numeral = parse(cell.text, mark)
    return f"{numeral.value:.15g} with a decimal {MARK_NAMES[mark]}" if numeral else "no number"
