"""The rows that --where picks."""

from collections.abc import Sequence

from .grid import Grid, listed_names, quoted
from .headings import Headings
from .numerals import spelling_aside
from .table import TableError


class NothingLeft(TableError):
    """The options pick none of a file's rows. Among several files, that one is merely no node."""


def select_rows(grid: Grid, headings: Headings, where: Sequence[tuple[str, str]]) -> None:
    """A row stays if each column named holds one of the values given for it."""
    wanted: dict[int, list[str]] = {}
    for column, value in where:
        wanted.setdefault(headings.require(column, "--where"), []).append(value)
    for index, values in wanted.items():
        cells = grid.columns[index]
        grid.check_computed(cells)
        present = dict.fromkeys(cells)
        matching = {cell for value in values for cell in _spellings(grid, value, present)}
        if not matching:
            raise NothingLeft(
                f"--where: no row {'that is left ' * (index != next(iter(wanted)))}in {grid.source} has "
                f"{' or '.join(map(quoted, values))} under {quoted(headings[index])}. "
                f"There are {listed_names(present)}"
            )
        if len(matching) < len(present):
            grid.keep(list(map(matching.__contains__, cells)))


def _spellings(grid: Grid, value: str, present: dict[str, None]) -> list[str]:
    """One program writes 1 where another writes 1.0."""
    number = spelling_aside(value)
    others = [] if number == value else [c for c in present if c != value and spelling_aside(c) == number]
    if value in present:
        if others:
            grid.notes.append(
                f"--where took {quoted(value)} as it is written, and not {listed_names(others)}"
            )
        return [value]
    if others:
        grid.notes.append(f"--where took {listed_names(others)} for {quoted(value)}")
    return others
