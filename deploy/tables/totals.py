"""A spreadsheet's last row often sums the others, and must not get a vote."""

import math

from .entries import Entries
from .grid import Caution, Grid, quoted
from .numerals import is_number, spelling_aside
from .vectors import Vector

_TOTALS = frozenset({"total", "totals", "sum", "grand total"})
_SUMMARIES = _TOTALS | {"average", "mean", "median"}


def drop_total_row(grid: Grid) -> None:
    """Where a row is not an entry, the total has to go before the table is reshaped."""
    last = grid.row(len(grid) - 1)
    label = next((cell for cell in last.filled if not is_number(cell)), "")
    if (
        label.casefold().rstrip(":") not in _SUMMARIES
        or grid.columns[last.cells.index(label)].count(label) > 1
    ):
        return
    columns = ([spelling_aside(cell) for cell in cells] for cells in grid.columns if is_number(cells[-1]))
    numbers = [[value for value in values if isinstance(value, float)] for values in columns]
    if (
        len(grid) > 2
        and label.casefold().rstrip(":") in _TOTALS
        and all(v and _nearly_equal(sum(v[:-1]), v[-1]) for v in numbers)
    ):
        grid.skip([len(grid) - 1], f"the total of the other {grid.row_word}s")
    else:
        place = f"{grid.row_word} {last.number} ({quoted(label)})"
        grid.notes.append(Caution(f"{place} counts as data; delete it if it only sums up the others"))


def ends_in_total(grid: Grid, entries: Entries, vectors: list[Vector | None]) -> bool:
    """Where a row is an entry."""
    vector, last = vectors[-1], f"{grid.row_word} {entries.numbers[-1]}"
    for names in filter(None, (entries.instances, entries.nodes)):
        label = names[-1].casefold().rstrip(":")
        if label not in _SUMMARIES or vector is None or names.count(names[-1]) > 1:
            continue
        sums = [math.fsum(column) for column in zip(*filter(None, vectors[:-1]), strict=True)]
        if label in _TOTALS and sums and all(map(_nearly_equal, sums, vector)):
            grid.notes.append(
                f"skipped the total of the other {grid.row_word}s: {last} ({quoted(names[-1])})"
            )
            return True
        grid.notes.append(
            f"{last} ({quoted(names[-1])}) counts as an input; delete it if it only sums up the others"
        )
        break
    return False


def _nearly_equal(computed: float, shown: float) -> bool:
    # A spreadsheet adds the values that it holds, and exports the rounded ones that it shows.
    return math.isclose(computed, shown, rel_tol=0.01, abs_tol=1e-9)
