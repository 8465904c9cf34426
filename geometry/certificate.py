"""Checking a suggested basis, and finishing from it, with FLINT.

Inverting a basis exactly is slow in high dimensions, and only the signs of its multipliers matter. So the
vertex is exact, and the multipliers are enclosed in intervals. Where a sign stays in doubt, the exact method
takes over.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from flint import arb_mat, ctx

from .integers import Vector, bits, dot, identity, matrix, negated
from .program import Cone, Finder, Program, most_violated, with_distance, without_distance

_FIRST_PRECISION_BITS = 128
# FLINT's working precision is one setting for the whole process.
_precision_lock = threading.Lock()


class Basis:
    """As many true rows of the program as it has variables, apart from h."""

    def __init__(self, program: Program, rows: Sequence[Vector]) -> None:
        self.rows = list(rows)
        self._program = program
        self._precision = _FIRST_PRECISION_BITS
        self._units = identity(len(program.floors) + 2)
        # With no distance to measure, s ≥ 0 is the only row that involves s, and the objective is z_1.
        self._objective = self._units[1 if program.measures_distance else 2]

    def optimum(self, finder: Finder) -> Vector | None:
        """The only optimum, if it can be reached by pivots that each provably raise the objective."""
        known = [self._units[1], *self._program.floors, *self._program.others]
        multipliers, pivoted = self._multipliers() or self._repair(), False
        while multipliers:
            # HiGHS is usually right. Where it is not, many pivots follow, and exact vertices are dear.
            row = self._surely_violated(known, finder, multipliers[0]) if pivoted else None
            if row is None:
                vertex = self._solve(self._square(), self._units[0])
                row = most_violated(known, vertex) or most_violated(_learn(known, finder, vertex), vertex)
                if row is None:
                    return without_distance(vertex)
            if not self._admit(row, multipliers):
                break
            multipliers, pivoted = self._multipliers(), True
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

    def _repair(self) -> tuple[int, dict[int, Any]] | None:
        """Turn round the rows whose multipliers are negative, and move them out to where they are true."""
        if len(self.rows) != len(self._objective) - 1:
            return None
        for index, rise in self._along_edges(self._objective, self._high_precision()).items():
            if rise < 0:
                slopes = self.rows[index][1:]
                self.rows[index] = [dot(list(map(abs, slopes)), self._program.reach), *negated(slopes)]
        return self._multipliers()

    def _surely_violated(self, known: list[Vector], finder: Finder, precision: int) -> Vector | None:
        """A row that fails on all of an enclosure of the vertex, if a point near the vertex reveals one."""
        # The second point is just inside the basis's own rows, or the finder would offer those.
        scale = 1 << (precision + _FIRST_PRECISION_BITS // 2)
        sides = [[1, scale], *[[0, 1 << bits(row)] for row in self.rows]]
        with _working_precision(2 * precision):
            try:
                both: Any = arb_mat(self._square()).solve(arb_mat(matrix(sides)))
            except ZeroDivisionError:
                return None
            enclosure, inside = both.transpose().tolist()
            nearby = [scale << precision, *[_floor(value * (1 << precision)) for value in inside[1:]]]

        def worst(rows: Sequence[Vector]) -> Vector | None:
            suspects = [row for row in rows if dot(row, nearby) < 0]
            with _working_precision(2 * precision):
                return most_violated([row for row in suspects if dot(row, enclosure) < 0], nearby)

        return worst(known) or worst(_learn(known, finder, nearby))

    def _high_precision(self) -> int:
        return _FIRST_PRECISION_BITS + 2 * max(map(bits, self.rows))

    def _multipliers(self) -> tuple[int, dict[int, Any]] | None:
        """A precision that proves the objective's rise along every edge positive, and those rises."""
        if len(self.rows) != len(self._objective) - 1:
            return None
        precision, enough = self._precision, max(self._precision, self._high_precision())
        while True:
            rises = self._along_edges(self._objective, precision)
            if rises and all(rise > 0 for rise in rises.values()):
                self._precision = precision
                return precision, rises
            if precision == enough or any(rise <= 0 for rise in rises.values()):
                return None
            precision = min(2 * precision, enough)

    def _along_edges(self, row: Vector, precision: int) -> dict[int, Any]:
        """Intervals around a row's slope along each edge; none if the basis may be singular."""
        with _working_precision(precision):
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
        with _working_precision(precision):
            ratios = {index: (rises[index] / slope).mid() for index, slope in slopes.items() if slope > 0}
        if ratios:
            self.rows[min(ratios, key=ratios.__getitem__)] = row
        return bool(ratios)


def _learn(known: list[Vector], finder: Finder, vertex: Vector) -> list[Vector]:
    """Γ's rows that fail at the vertex, which are also added to those known."""
    cuts = [with_distance(cut) for cut in finder.cuts(without_distance(vertex))]
    known += cuts
    return cuts


def _floor(interval: Any) -> int:
    mantissa, exponent = interval.mid().man_exp()
    return mantissa << exponent if exponent >= 0 else mantissa >> -exponent


@contextmanager
def _working_precision(precision_bits: int) -> Iterator[None]:
    with _precision_lock, ctx.workprec(precision_bits):
        yield
