"""A spreadsheet's last row often sums the others, and must not get a vote."""

import math
from collections.abc import Sequence

from .grid import Caution, Grid, quoted
from .numerals import MARK_NAMES, is_number, parse

_TOTALS = frozenset({"total", "totals", "sum", "grand total"})
_SUMMARIES = _TOTALS | {"average", "mean", "median"}
_COUNTS = "counts as an input. If it sums up the others, delete it, or give --where COLUMN!=VALUE"


def drop_total_row(grid: Grid, summed: Sequence[int] | None = None) -> None:
    """`summed` are the columns of the coordinates, where those are known."""
    last = grid.row(len(grid) - 1)
    labels = (at for at, cell in enumerate(last.cells) if cell.casefold().rstrip(":") in _SUMMARIES)
    if (at := next(labels, None)) is None or grid.columns[at].count(last.cell(at)) > 1:
        return
    columns = [grid.columns[at] for at in summed or range(len(last.cells)) if is_number(last.cell(at))]
    total = last.cell(at).casefold().rstrip(":") in _TOTALS and len(grid) > 1
    if total and any(all(_adds_up(cells, mark) for cells in columns) for mark in MARK_NAMES):
        grid.skip([len(grid) - 1], f"the total of the other {grid.row_word}s")
    else:
        grid.warn(f"{grid.row_word} {last.number} ({quoted(last.cell(at))}) {_COUNTS}")


def summary_nodes(nodes: Sequence[str], notes: Sequence[str]) -> list[str]:
    """Warnings for such rows elsewhere, as at the top or in each instance."""
    names = [quoted(node) for node in nodes if node.casefold().rstrip(":") in _SUMMARIES]
    return [Caution(f"{name} {_COUNTS}") for name in names if f"({name}) {_COUNTS}" not in "".join(notes)]


def _adds_up(cells: list[str], mark: str) -> bool:
    *others, total = (parse(cell, mark) for cell in cells)
    computed = sum(each.value for each in others if each)
    # A spreadsheet adds the values that it holds, and exports the rounded ones that it shows.
    return total is not None and math.isclose(computed, total.value, rel_tol=0.01, abs_tol=1e-9)
