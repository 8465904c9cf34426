"""Exact distance to a convex hull.

This is the check on every decision, so it shares no arithmetic with the search for the safe point: it solves
for the weights of a convex combination, where the search works with half-spaces.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import count
from math import dist, lcm
from numbers import Number as Scalar
from typing import Any

from .inputs import Number, Points, read_exact_points, read_exact_vector

# With this many points and coordinates, the numbers grow long enough for GMP to repay loading it.
_GMP_SIZE = 10


def in_hull(point: Iterable[Number], points: Points, tolerance: Number | Iterable[Number] = 0.0) -> bool:
    """Whether some point of the hull is within `tolerance` of `point` in every coordinate, exactly.

    `tolerance` is one number, or one for each coordinate.
    """
    target, rows = _read(point, points)
    given: Any = [tolerance] * len(target) if isinstance(tolerance, Scalar) else tolerance
    margins = read_exact_vector(given, "tolerance")
    if len(margins) != len(target):
        raise ValueError(f"tolerance has {len(margins)} coordinates, but the point has {len(target)}")
    if min(margins) < 0:
        raise ValueError("tolerance must not be negative")
    return target in rows or _Tableau(target, rows, margins, stretch=False).solve() is not None


def hull_distance(point: Iterable[Number], points: Points) -> Fraction:
    """The least distance from `point` to the hull, measured in the coordinate that differs most."""
    target, rows = _read(point, points)
    distance = _Tableau(target, rows, [0] * len(target), stretch=True).solve()
    if distance is None:
        raise ArithmeticError("no distance was large enough to reach the hull")
    return distance


def _read(point: Iterable[Number], points: Points) -> tuple[tuple[Number, ...], list[tuple[Number, ...]]]:
    target, rows = read_exact_vector(point, "the point"), read_exact_points(points)
    if len(target) != len(rows[0]):
        raise ValueError(f"the point has {len(target)} coordinates, but the rows have {len(rows[0])}")
    return target, list(dict.fromkeys(rows))


def _over_common_denominator(values: Sequence[Number]) -> tuple[int, list[int]]:
    ratios = [value.as_integer_ratio() for value in values]
    unit = lcm(*[denominator for _, denominator in ratios])
    return unit, [numerator * (unit // denominator) for numerator, denominator in ratios]


def _limits(box: Sequence[int], points: Sequence[Sequence[int]], stretch: bool) -> list[list[int]]:
    """Forms in (weights, r, 1) that must not be negative: margin + r ± (combination − target)."""
    limits: list[list[int]] = []
    for centre, margin, column in zip(box[::2], box[1::2], zip(*points, strict=True), strict=True):
        limits.append([*column, int(stretch), margin - centre])
        limits.append([*[-value for value in column], int(stretch), margin + centre])
    return limits


class _Tableau:
    """A dual simplex method over the weights and r, the distance beyond the margins.

    Variables are numbered: the weights, then r, then the slack of each limit. `_rows` gives each basic
    weight, and r, as (constant, coefficient of each variable in `_columns`) over `_scale`. A slack's row is
    built only when its limit is violated, so the points bound the size however many coordinates there are.

    Each weight is scaled by its own point's denominator, and all variables by the target's, so that one long
    number does not lengthen the rest.
    """

    def __init__(
        self,
        target: Sequence[Number],
        rows: Sequence[Sequence[Number]],
        margins: Sequence[Number],
        stretch: bool,
    ) -> None:
        self._unit, box = _over_common_denominator(
            [x for pair in zip(target, margins, strict=True) for x in pair]
        )
        units, points = zip(*map(_over_common_denominator, rows), strict=True)
        self._limits: list[list[Any]] = _limits(box, points, stretch)
        self._distance = len(rows)
        centre = [float(value) for value in target]
        spans = [dist(row, centre) for row in rows]
        nearest, *others = sorted(range(len(rows)), key=spans.__getitem__)
        self._columns = [*others, self._distance]
        self._scale = units[nearest]
        self._rows = {nearest: [self._unit, *[-units[other] for other in others], 0]}
        # Where any solution will do, preferring near points leads straight to a simplex around the target.
        ranks = [0 if stretch else rank * units[other] for rank, other in enumerate(others, start=1)]
        self._costs = [cost * self._scale for cost in (0, *ranks, 1)]
        if min(len(rows), len(target)) >= _GMP_SIZE:
            from flint import fmpz_mat

            self._limits = fmpz_mat(self._limits).tolist()

    def solve(self) -> Fraction | None:
        """The least r, or None if no weights meet the limits."""
        steps = count()
        greedy_steps = 20 + 4 * len(self._columns)
        # Past the greedy steps, Bland's rule of least numbers rules out cycling.
        while violated := self._violated():
            greedy = next(steps) < greedy_steps
            leaving = max(violated, key=violated.__getitem__) if greedy else min(violated)
            row = self._rows.get(leaving) or self._slack_row(leaving)
            column = self._entering(row, greedy)
            if column is None:
                return None
            self._pivot(leaving, row, column)
        return Fraction(int(self._rows.get(self._distance, [0])[0]), int(self._scale) * self._unit)

    def _violated(self) -> dict[int, int]:
        """The negative variables, each with a rough logarithm of how negative."""
        values = [(variable, row[0]) for variable, row in self._rows.items()]
        violated = {variable: value.bit_length() for variable, value in values if value < 0}
        if not violated:
            for index, limit in enumerate(self._limits):
                slack = limit[-1] * self._scale + sum([limit[variable] * value for variable, value in values])
                if slack < 0:
                    violated[self._distance + 1 + index] = slack.bit_length()
        return violated

    def _slack_row(self, slack: int) -> list[int]:
        limit = self._limits[slack - self._distance - 1]
        row = [limit[v] * self._scale if v <= self._distance else 0 for v in (-1, *self._columns)]
        for variable, basic in self._rows.items():
            factor = limit[variable]
            row = [a + factor * b for a, b in zip(row, basic, strict=True)]
        return row

    def _entering(self, row: list[int], greedy: bool) -> int | None:
        candidates = [column for column in range(1, len(row)) if row[column] > 0]
        candidates.sort(key=lambda column: -row[column] if greedy else self._columns[column - 1])
        best = None
        for column in candidates:
            if best is None or self._costs[column] * row[best] < self._costs[best] * row[column]:
                best = column
        return best

    def _pivot(self, leaving: int, row: list[int], column: int) -> None:
        pivot, scale = row[column], self._scale

        def substituted(old: list[int]) -> list[int]:
            factor = old[column]
            new = [(pivot * a - factor * b) // scale for a, b in zip(old, row, strict=True)]
            new[column] = factor
            return new

        self._rows = {
            variable: substituted(old) for variable, old in self._rows.items() if variable != leaving
        }
        self._costs = substituted(self._costs)
        entering = self._columns[column - 1]
        if entering <= self._distance:
            self._rows[entering] = [scale if index == column else -value for index, value in enumerate(row)]
        self._columns[column - 1] = leaving
        self._scale = pivot
