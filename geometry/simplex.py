"""Walking a simplex of the cloud towards a point, until it holds the point or a facet cuts the point off."""

from collections.abc import Collection
from itertools import count
from typing import NamedTuple

from .cloud import FLINT_DIMENSION, Cloud
from .integers import Vector, accelerated, cross, dot, exchange, identity, negated


class Simplex(NamedTuple):
    """facets[i] is zero on every vertex but vertices[i], where it equals `determinant`."""

    vertices: tuple[int, ...]
    facets: list[Vector]
    determinant: int

    def replace(self, position: int, vertex: int, point: Vector) -> "Simplex":
        values = [dot(facet, point) for facet in self.facets]
        return Simplex(
            (*self.vertices[:position], vertex, *self.vertices[position + 1 :]),
            exchange(self.facets, values, position, self.determinant),
            abs(values[position]),
        )


class Walk(NamedTuple):
    """Where a walk ended: with a `cut`, or else with the vertices whose hull holds the target."""

    simplex: Simplex
    cut: Vector | None
    support: int = 0


class Walker:
    """Decides membership in the hull of the cloud less some points. Sets of points are bit masks."""

    def __init__(self, cloud: Cloud) -> None:
        self._points = accelerated(cloud.points) if cloud.rank >= FLINT_DIMENSION else cloud.points
        longest = max([point[0] for point in cloud.points]).bit_length()
        self._shifts = [longest - point[0].bit_length() for point in cloud.points]
        self._greedy_steps = 20 + 8 * cloud.rank
        self.start = self._first_simplex(cloud.rank + 1)

    def heights(self, row: Vector) -> list[int]:
        """The row's value at every point, on one scale."""
        values = self._values(row, range(len(self._points)))
        return [value << shift for value, shift in zip(values, self._shifts, strict=True)]

    def walk(self, simplex: Simplex, target: Vector, removed: int) -> Walk:
        """A dual simplex method: greedy at first, then by Bland's rule, which cannot cycle."""
        present = [index for index in range(len(self._points)) if not removed >> index & 1]
        beyond: dict[int, int] = {}
        steps = count()
        while True:
            greedy = next(steps) < self._greedy_steps
            shares = [dot(facet, target) for facet in simplex.facets]
            wrong = [
                (-abs(share) >> self._shifts[vertex] if greedy else vertex, position)
                for position, (vertex, share) in enumerate(zip(simplex.vertices, shares, strict=True))
                if share < 0 or (share and removed >> vertex & 1)
            ]
            if not wrong:
                support = sum([1 << v for v, share in zip(simplex.vertices, shares, strict=True) if share])
                return Walk(simplex, None, support)
            position = min(wrong)[1]
            row = simplex.facets[position] if shares[position] < 0 else negated(simplex.facets[position])
            # In the plane, the points beyond an edge are mostly among those that were beyond the last one.
            likely = self._beyond(row, beyond) if greedy and len(row) == 3 else None
            beyond = likely or self._beyond(row, present)
            if not beyond:
                return Walk(simplex, row)
            vertex = min(beyond, key=beyond.__getitem__) if greedy else min(beyond)
            simplex = simplex.replace(position, vertex, self._points[vertex])

    def _beyond(self, row: Vector, indices: Collection[int]) -> dict[int, int]:
        """The heights of those of the points where the row fails."""
        pairs = zip(indices, self._values(row, indices), strict=True)
        return {index: value << self._shifts[index] for index, value in pairs if value < 0}

    def _values(self, row: Vector, indices: Collection[int]) -> list[int]:
        points = map(self._points.__getitem__, indices)
        if len(row) != 3:
            return [dot(row, point) for point in points]
        # The plane has the most points and the shortest rows, so a call for each would dominate.
        # A double's denominator, h, is a power of two.
        a, b, c = row
        return [(a << (h.bit_length() - 1)) + b * x + c * y for h, x, y in points]

    def _first_simplex(self, size: int) -> Simplex:
        if size == 3:
            a, b, c = self._points[:3]
            if area := dot(cross(a, b), c):
                sides = [cross(b, c), cross(c, a), cross(a, b)]
                return Simplex((0, 1, 2), [side if area > 0 else negated(side) for side in sides], abs(area))
        simplex = Simplex((-1,) * size, identity(size), 1)
        for position in range(size):
            facet = simplex.facets[position]
            vertex = next(index for index, point in enumerate(self._points) if dot(facet, point))
            simplex = simplex.replace(position, vertex, self._points[vertex])
        return simplex
