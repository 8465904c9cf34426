"""The cells of a file of any format, before they are given a meaning."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from .table import TableError

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_MAX_QUOTED_CHARACTERS = 60
_MAX_LISTED = 6


class TypedNumber(str):
    """A cell that its format marks as a number, so that no decimal mark is in doubt."""


@dataclass(frozen=True)
class Row:
    number: int
    """As the user's editor counts: from 1, empty rows included."""
    cells: tuple[str, ...]

    def __getitem__(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def extent(self) -> int:
        """How many cells there are, up to the last that is filled."""
        return next((index + 1 for index in reversed(range(len(self.cells))) if self.cells[index]), 0)


@dataclass
class Grid:
    source: str
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    row_word: str = "row"
    header: Row | None = None
    """Set by a format that names its columns, and otherwise looked for among the rows."""
    delimiter: str | None = None

    def add(self, number: int, cells: Iterable[str]) -> None:
        row = Row(number, tuple(map(tidy, cells)))
        if any(row.cells):
            self.rows.append(row)

    def place(self, row: Row) -> str:
        return f"{self.source}, {self.row_word} {row.number}"

    def error(self, row: Row, cause: str, column: str | None = None) -> TableError:
        return TableError(f"{self.place(row)}{f', column {quoted(column)}' if column else ''}: {cause}")

    def skip(self, rows: Sequence[Row], what: str) -> None:
        if rows:
            shown = (f"{self.row_word} {row.number} ({quoted(' '.join(row.filled))})" for row in rows)
            self.notes.append(f"skipped {what}: {listed(shown, len(rows))}")


def tidy(cell: str) -> str:
    """Without the differences that nobody can see."""
    if isinstance(cell, TypedNumber):
        return cell
    if not cell.isascii():
        # JSON can spell half a surrogate pair, which could never be printed.
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).encode(errors="replace").decode()
    return cell.strip()


def quoted(text: str) -> str:
    return repr(str(text) if len(text) <= _MAX_QUOTED_CHARACTERS else text[:_MAX_QUOTED_CHARACTERS] + "…")


def listed(items: Iterable[str], count: int) -> str:
    shown = ", ".join(islice(items, _MAX_LISTED))
    return shown if count <= _MAX_LISTED else f"{shown} and {count - _MAX_LISTED:,} more"


def listed_names(names: Sequence[str]) -> str:
    return listed(map(quoted, names), len(names))
