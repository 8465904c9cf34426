"""Asking HiGHS which rows meet at the optimum. Its answer is checked, so a wrong one only costs time."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .chart import Chart
from .highs import Solver
from .integers import Vector
from .program import Finder, Program, with_distance

# Rounds of adding rows before the exact method takes over regardless.
_MAX_ROUNDS = 100


class Guide(Protocol):
    """A finder that can work from a rounded point, and put off its exact rows until they are needed."""

    def likely_cuts(self, point: NDArray[Any], limit: int) -> tuple[list[int], NDArray[Any]]: ...

    def exact_cut(self, key: int) -> Vector | None: ...


class ExactGuide:
    """A guide from any finder."""

    def __init__(self, chart: Chart, finder: Finder) -> None:
        self._chart, self._finder = chart, finder
        self._cuts: list[Vector] = []

    def likely_cuts(self, point: NDArray[Any], limit: int) -> tuple[list[int], NDArray[Any]]:
        cuts = self._finder.cuts(self._chart.point_at(point))
        if not cuts:
            return [], np.empty((0, len(point)))
        normals = self._chart.rounded_rows([with_distance(cut) for cut in cuts])[:, 1:]
        # These cost far more to find than to carry, so the limit does not apply.
        clear = (normals @ point < -1e-9).nonzero()[0].tolist()
        self._cuts += [cut for cut in cuts if cut not in self._cuts]
        return [self._cuts.index(cuts[index]) for index in clear], normals[clear]

    def exact_cut(self, key: int) -> Vector | None:
        return self._cuts[key]


def suggest_basis(chart: Chart, program: Program, guide: Guide) -> list[Vector]:
    """Rows that are all true of the program, and that HiGHS takes for its optimal basis."""
    size = len(chart.vertices) + 1
    unit = [[int(index == position) for index in range(size)] for position in (0, 1)]
    fixed = [*unit, *program.floors, *program.others]
    rounded = chart.rounded_rows(fixed)
    costs = rounded[1] if program.measures_distance else rounded[1] + rounded[2]
    solver = Solver(costs, np.full(size, -np.inf))
    # The first row is h, which fixes the scale. Rounding scaled it, so s is found in other units: no matter.
    solver.add(rounded[:1], 1.0, 1.0)
    solver.add(rounded[1:])
    keys: list[int] = []
    tight: list[int] = []
    for _ in range(_MAX_ROUNDS):
        solution = solver.solve()
        # A thin Γ can look empty to HiGHS. The optimum before the last rows is then still a good start.
        if solution is None or not np.isfinite(solution).all() or not solution[1:].any():
            break
        tight = solver.tight_rows()
        found, normals = guide.likely_cuts(solution[1:], 2 * size)
        fresh = [index for index, key in enumerate(found) if key not in keys]
        if not fresh:
            break
        keys += [found[index] for index in fresh]
        solver.add(np.column_stack([np.zeros(len(fresh)), normals[fresh]]))
    rows = [fixed[i] if i < len(fixed) else _cut(guide, keys[i - len(fixed)]) for i in tight if i]
    return [row for row in rows if row is not None]


def _cut(guide: Guide, key: int) -> Vector | None:
    cut = guide.exact_cut(key)
    return None if cut is None else with_distance(cut)
