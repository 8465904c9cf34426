"""A multiset of points, as distinct integer points in the coordinates of their own affine hull."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from .inputs import Point
from .integers import Vector, combination, cross, dot, exchange, homogeneous, matrix

# From this dimension on, FLINT repays the time that it takes to load.
FLINT_DIMENSION = 6
_PRIME = 2**61 - 1


class Cloud:
    """`points` keep only the coordinates in `axes`, where they span the whole space.

    Each dropped coordinate is an affine function of earlier ones, so dropping it keeps lexicographic order.
    """

    def __init__(self, points: Sequence[Point], faults: int) -> None:
        counts = Counter(points)
        self.faults = faults
        self.doubles = list(counts)
        self.weights = list(counts.values())
        self.columns = [sorted(column) for column in zip(*points, strict=True)]
        full = [homogeneous(point) for point in counts]
        self._echelon = _echelon(full) if len(self.columns) < FLINT_DIMENSION else _flint_echelon(full)
        kept = [_leading(row) for row in self._echelon]
        self.axes = [column - 1 for column in kept[1:]]
        self.rank = len(self.axes)
        self._spans = self.rank == len(self.columns)
        self.points: Sequence[Vector] = full if self._spans else [[row[c] for c in kept] for row in full]

    def coordinate(self, axis: int) -> tuple[int, Vector]:
        """(q, form), where form·point / (q·point[0]) is the point's original coordinate on `axis`."""
        if axis in self.axes:
            return 1, [0, *[int(axis == kept) for kept in self.axes]]
        return self._echelon[0][0], [row[axis + 1] for row in self._echelon]

    def lift(self, point: Vector) -> tuple[Fraction, ...]:
        """A point of the affine hull in the original coordinates."""
        scale, *values = map(int, point if self._spans else combination(point, self._echelon))
        return tuple([Fraction(value, scale) for value in values])

    def trimmed_range(self, axis: int) -> tuple[float, float]:
        """The ends of Γ for this coordinate taken alone."""
        column = self.columns[axis]
        return column[self.faults], column[-1 - self.faults]


def middle(column: Sequence[float]) -> tuple[float, float]:
    """The two values of a sorted column whose mean is its median."""
    return column[(len(column) - 1) // 2], column[len(column) // 2]


def modular_rank(points: Sequence[Point]) -> int:
    """Never above the true rank, and all but always equal to it. No number grows, so it is quick."""
    from flint import nmod_mat

    return nmod_mat([[value % _PRIME for value in homogeneous(point)] for point in points], _PRIME).rank() - 1


def _leading(row: Vector) -> int:
    return next(column for column, value in enumerate(row) if value)


def _echelon(points: Sequence[Vector]) -> list[Vector]:
    """The reduced row echelon form, scaled to integers with one positive value on every pivot."""
    if len(points) > 2 and len(points[0]) == 3 and dot(cross(points[0], points[1]), points[2]):
        return [(1, 0, 0), (0, 1, 0), (0, 0, 1)]  # The commonest case by far: the points span the plane.
    rows: list[Vector] = [points[0]]
    pivots = [0]
    for point in points[1:]:
        if len(rows) == len(point):
            break
        determinant = rows[0][0]
        spanned = combination([point[column] for column in pivots], rows)
        residual = [determinant * a - b for a, b in zip(point, spanned, strict=True)]
        if any(residual):
            pivots.append(_leading(residual))
            rows.append(residual)
            rows = exchange(rows, [row[pivots[-1]] for row in rows], len(rows) - 1, determinant)
    return sorted(rows, key=_leading)


def _flint_echelon(points: Sequence[Vector]) -> list[Vector]:
    reduced, determinant, rank = matrix(points).rref()
    rows = (reduced if determinant > 0 else -reduced).tolist()[:rank]
    return [[int(value) for value in row] for row in rows]
