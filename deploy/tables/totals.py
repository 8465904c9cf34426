"""A spreadsheet's last row often sums the others, and must not get a vote."""

import math
from collections.abc import Sequence

from .grid import Grid, quoted
from .numerals import MARK_NAMES, is_number, parse

_TOTALS = frozenset({"total", "totals", "sum", "grand total"})
_SUMMARIES = _TOTALS | {"average", "mean", "median"}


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
        fix = "If it only sums up the others, delete it, or leave it out with --where COLUMN!=VALUE"
        grid.warn(f"{grid.row_word} {last.number} ({quoted(last.cell(at))}) counts as an input. {fix}")


def _adds_up(cells: list[str], mark: str) -> bool:
    *others, total = (parse(cell, mark) for cell in cells)
    computed = sum(each.value for each in others if each)
    # A spreadsheet adds the values that it holds, and exports the rounded ones that it shows.
    return total is not None and math.isclose(computed, total.value, rel_tol=0.01, abs_tol=1e-9)
