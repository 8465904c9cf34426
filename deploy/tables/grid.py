"""The cells of a file of any format, before they are given a meaning."""

import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import compress, islice, zip_longest
from typing import NamedTuple

from .limits import check_cells
from .table import TableError

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_MAX_QUOTED_CHARACTERS = 60
_MAX_LISTED = 6
_SAMPLE_CELLS = 40
SAMPLE_ROWS = 200


class TypedNumber(str):
    """A cell that its format marks as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


class Uncomputed(TypedNumber):
    """A formula without a result. It does harm only in a column that is used."""

    row: int
    address: str


class Caution(str):
    """A note that may mean a wrong result."""


class Row(NamedTuple):
    number: int
    """As the user's editor counts: from 1, empty rows included."""
    cells: tuple[str, ...]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def extent(self) -> int:
        """How many cells there are, up to the last that is filled."""
        return next((count for count in range(len(self.cells), 0, -1) if self.cells[count - 1]), 0)


@dataclass
class Grid:
    """Kept by column, so that a step over many rows is one call of a built-in function.

    Once it is filled, its lists are replaced and never changed, so copies can share them.
    """

    source: str
    columns: list[list[str]] = field(default_factory=list)
    """All equally long: a short row is filled with empty cells."""
    numbers: list[int] = field(default_factory=list)
    """Of each row."""
    lengths: list[int] = field(default_factory=list)
    """How many cells each row had in the file."""
    notes: list[str] = field(default_factory=list)
    row_word: str = "row"
    column_word: str = "column"
    header: Row | None = None
    """Set by a format that names its columns, and otherwise looked for among the rows."""
    delimiter: str | None = None
    """None for a format whose cells have types."""
    may_have_header: bool = True
    """False where numbers alone never head a table, as in an array."""
    quotes_names: bool = False
    """The first two lines start with a quote, as R writes them."""
    index_headings: Collection[str] = ()
    """The columns that the file itself declares to be its index."""

    def __len__(self) -> int:
        return len(self.numbers)

    def copy(self) -> "Grid":
        return replace(self, notes=list(self.notes))

    def extend(self, numbers: Iterable[int], rows: Sequence[Sequence[str]]) -> None:
        """Add rows, but for the empty ones."""
        lengths = list(map(len, rows))
        longest = max(lengths, default=0)
        check_cells(self.source, longest * len(rows))
        if longest:
            columns = list(map(list, zip_longest(*rows, fillvalue="")))
            self.extend_columns(numbers, columns, lengths)

    def extend_columns(self, numbers: Iterable[int], columns: list[list[str]], lengths: list[int]) -> None:
        """The same, for rows that are already sorted into columns."""
        width = max(len(self.columns), len(columns))
        check_cells(self.source, width * (len(self) + len(lengths)))
        added = list(map(self._tidied, columns))
        if not all(added[0]):
            filled = list(map(any, zip(*added, strict=True)))
            added = [list(compress(cells, filled)) for cells in added]
            numbers, lengths = compress(numbers, filled), list(compress(lengths, filled))
        self.columns += [[""] * len(self) for _ in range(width - len(self.columns))]
        for column, cells in zip_longest(self.columns, added, fillvalue=[""] * len(lengths)):
            column += cells
        self.numbers += numbers
        self.lengths += lengths

    def _tidied(self, cells: Sequence[str]) -> list[str]:
        if self.delimiter is None:
            return list(map(tidy, cells))
        # Cells that repeat are tidied once, and then share one string.
        if cells[0] == cells[-1] and cells.count(cells[0]) == len(cells):
            return [tidy(cells[0])] * len(cells)
        sample = cells[:: 1 + len(cells) // _SAMPLE_CELLS]
        if len(set(sample)) == len(sample) and "".join(cells).isascii():
            return list(map(str.strip, cells))
        return list(map(cache(tidy), cells))

    def row(self, index: int) -> Row:
        cells = [column[index] for column in self.columns[: self.lengths[index]]]
        return Row(self.numbers[index], tuple(cells))

    def head(self, count: int) -> list[Row]:
        rows = zip(self.numbers[:count], self.lengths, zip(*self.columns, strict=True), strict=False)
        return [Row(number, cells[:length]) for number, length, cells in rows]

    def find(self, column: int, test: Callable[[str], object]) -> list[int]:
        """The rows whose cell in that column passes the test."""
        cells = set(filter(test, set(self.columns[column])))
        return [index for index, cell in enumerate(self.columns[column]) if cell in cells] if cells else []

    def keep(self, wanted: Sequence[object]) -> None:
        """Only the rows for which `wanted` is true."""
        self.columns = [list(compress(column, wanted)) for column in self.columns]
        self.numbers = list(compress(self.numbers, wanted))
        self.lengths = list(compress(self.lengths, wanted))

    def sliced(self, start: int, step: int = 1) -> None:
        """Only the row at `start`, and each that is `step` further on."""
        self.columns = [column[start::step] for column in self.columns]
        self.numbers, self.lengths = self.numbers[start::step], self.lengths[start::step]

    def skip(self, indexes: Sequence[int], what: str) -> None:
        """Drop these rows, with a note."""
        if indexes:
            rows = map(self.row, indexes)
            shown = (f"{self.row_word} {row.number} ({quoted(' '.join(row.filled))})" for row in rows)
            self.notes.append(f"skipped {what}: {listed(shown, len(indexes))}")
            skipped = set(indexes)
            self.keep([index not in skipped for index in range(len(self))])

    def warn(self, doubt: str) -> None:
        self.notes.append(Caution(doubt))

    def place(self, number: int, column: str | None = None) -> str:
        heading = f", {self.column_word} {quoted(column)}" if column else ""
        return f"{self.source}, {self.row_word} {number}{heading}"

    def error(self, number: int, cause: str, column: str | None = None) -> TableError:
        return TableError(f"{self.place(number, column)}: {cause}")

    def check_computed(self, cells: Iterable[str]) -> None:
        for cell in cells if self.delimiter is None else ():
            if isinstance(cell, Uncomputed):
                raise TableError(
                    f"{self.source}, row {cell.row}: the formula in {cell.address} has no stored result, "
                    "since the program that wrote it computed none. "
                    "Open the workbook in a spreadsheet program, recalculate it and save it"
                )


def tidy(cell: str) -> str:
    """Without the differences that nobody can see."""
    if isinstance(cell, TypedNumber):
        return cell
    if not cell.isascii():
        # JSON can spell half a surrogate pair, which could never be printed.
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).encode(errors="replace").decode()
    return cell.strip()


def first_repeat(items: Iterable[Hashable]) -> Iterator[tuple[int, int]]:
    """The places of the first two that are equal, if any are."""
    seen: dict[Hashable, int] = {}
    for index, item in enumerate(items):
        if (earlier := seen.setdefault(item, index)) != index:
            yield earlier, index
            return


def typed(number: str) -> str:
    """A cell for a number as a program spells it. A whole one may be a name, and nan and inf are words."""
    return TypedNumber(number.removesuffix(".0")) if number[-1].isdigit() else number


def quoted(text: str) -> str:
    return repr(str(text) if len(text) <= _MAX_QUOTED_CHARACTERS else text[:_MAX_QUOTED_CHARACTERS] + "…")


def listed(items: Iterable[str], count: int) -> str:
    shown = ", ".join(islice(items, _MAX_LISTED))
    return shown if count <= _MAX_LISTED else f"{shown} and {count - _MAX_LISTED:,} more"


def listed_names(names: Collection[str]) -> str:
    return listed(map(quoted, names), len(names))
