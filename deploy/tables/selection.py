"""The rows that --where picks."""

from collections.abc import Sequence

from .grid import Caution, Grid, listed_names, quoted
from .headings import Headings
from .numerals import is_missing, spelling_aside
from .table import TableError


class NothingLeft(TableError):
    """The options pick none of a file's rows. Among several files, that one is merely no node."""


class Unmatched(Caution):
    """It is dropped unless it holds for all the files."""


def select_rows(grid: Grid, headings: Headings, where: Sequence[tuple[str, str]]) -> None:
    """A row stays if each column named holds one of the values given for it, and none of those ruled out."""
    wanted: dict[tuple[int, bool], list[str]] = {}
    for column, value in where:
        negated = column.endswith("!") and headings.find(column) is None
        index = headings.require(column.removesuffix("!" * negated), "--where")
        wanted.setdefault((index, negated), []).append(value)
        if negated and not _spellings(grid.copy(), value, dict.fromkeys(grid.columns[index])):
            grid.notes.append(Unmatched(f"--where: no row has {quoted(value)} under {quoted(column[:-1])}"))
    rows = len(grid)
    for (index, negated), values in wanted.items():
        cells, heading = grid.columns[index], quoted(headings[index])
        grid.check_computed(cells)
        present = dict.fromkeys(cells)
        matching = {cell for value in values for cell in _spellings(grid, value, present)}
        if not (matching := present.keys() - matching if negated else matching):
            raise NothingLeft(
                f"--where: no row {'that is left ' * (len(grid) < rows)}in {grid.source} has "
                f"{'anything but ' * negated}{' or '.join(map(quoted, values))} under {heading}. "
                f"There are {listed_names(present)}"
            )
        if len(matching) < len(present):
            grid.keep(list(map(matching.__contains__, cells)))


def _spellings(grid: Grid, value: str, present: dict[str, None]) -> list[str]:
    """One program writes 1 or NA where another writes 1.0 or nothing."""
    number = spelling_aside(value)
    others = [] if number == value else [c for c in present if c != value and spelling_aside(c) == number]
    if value not in present and value in ("", "NA"):
        others = list(filter(is_missing, present))
    if others and value in present:
        grid.notes.append(f"--where took {quoted(value)} as it is written, and not {listed_names(others)}")
    elif others:
        grid.notes.append(f"--where took {listed_names(others)} for {quoted(value)}")
    return [value] if value in present else others
