"""Checking a suggested basis, and finishing from it, with FLINT.

Inverting a basis exactly is slow in high dimensions, and only the signs of its multipliers matter. So the
vertex is exact, and the multipliers are enclosed in intervals. Where a sign stays in doubt, the exact method
takes over.
"""

import threading
from collections.abc import Sequence
from typing import Any

from flint import arb_mat, ctx

from .integers import Vector, bits, identity, matrix
from .program import Cone, Finder, Program, most_violated, with_distance, without_distance

_FIRST_PRECISION_BITS = 128
# FLINT's working precision is one setting for the whole process.
_precision_lock = threading.Lock()


class Basis:
    """As many true rows of the program as it has variables, apart from h."""

    def __init__(self, program: Program, rows: Sequence[Vector]) -> None:
        self.rows = list(rows)
        self._program = program
        self._units = identity(len(program.floors) + 2)
        # With no distance to measure, s ≥ 0 is the only row that involves s, and the objective is z_1.
        self._objective = self._units[1 if program.measures_distance else 2]

    def optimum(self, finder: Finder) -> Vector | None:
        """The only optimum, if it can be reached by pivots that each provably raise the objective."""
        known = [self._units[1], *self._program.floors, *self._program.others]
        while multipliers := self._multipliers():
            vertex = self._solve(self._square(), self._units[0])
            row = most_violated(known, vertex)
            if row is None:
                known += map(with_distance, finder.cuts(without_distance(vertex)))
                row = most_violated(known, vertex)
            if row is None:
                return without_distance(vertex)
            if not self._admit(row, multipliers):
                break
        return None

    def cone(self) -> Cone | None:
        """The basis as a start for the exact method, if all its edges are lexicographically positive."""
        if len(self.rows) != len(self._objective) - 1:
            return None
        square = self._square()
        scale = abs(square.det())
        if not scale:
            return None
        vectors: list[Vector] = [
            [(value * scale).p for value in column] for column in square.inv().transpose().tolist()
        ]
        return Cone(vectors) if all(next(filter(None, edge)) > 0 for edge in vectors[1:]) else None

    def _square(self) -> Any:
        return matrix([self._units[0], *self.rows])

    @staticmethod
    def _solve(square: Any, right: Vector) -> Vector:
        return square.solve(matrix([right]).transpose()).numer_denom()[0].entries()

    def _multipliers(self) -> tuple[int, dict[int, Any]] | None:
        """A precision that proves the objective's rise along every edge positive, and those rises."""
        if len(self.rows) != len(self._objective) - 1:
            return None
        for precision in (_FIRST_PRECISION_BITS, _FIRST_PRECISION_BITS + 2 * max(map(bits, self.rows))):
            rises = self._along_edges(self._objective, precision)
            if rises and all(rise > 0 for rise in rises.values()):
                return precision, rises
        return None

    def _along_edges(self, row: Vector, precision: int) -> dict[int, Any]:
        """Intervals around a row's slope along each edge; none if the basis may be singular."""
        with _precision_lock, ctx.workprec(precision):
            try:
                slopes = (
                    arb_mat(self._square().transpose()).solve(arb_mat(matrix([row]).transpose())).entries()
                )
            except ZeroDivisionError:
                return {}
        idle = None if self._program.measures_distance else self._units[1]
        return {index: slopes[index + 1] for index, each in enumerate(self.rows) if list(each) != idle}

    def _admit(self, row: Vector, multipliers: tuple[int, dict[int, Any]]) -> bool:
        """The ratio test. A wrong choice leaves a multiplier that is not positive, which ends the loop."""
        precision, rises = multipliers
        slopes = self._along_edges(row, precision)
        with _precision_lock, ctx.workprec(precision):
            ratios = {index: (rises[index] / slope).mid() for index, slope in slopes.items() if slope > 0}
        if ratios:
            self.rows[min(ratios, key=ratios.__getitem__)] = row
        return bool(ratios)
