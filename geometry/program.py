"""The lexicographically least point of Γ under extra rows, by an exact dual simplex method.

The variables are (h, s, z): the homogeneous scale, the distance from the median, and the point. Γ's own rows
are far too many to list, so a finder supplies those that the current vertex violates.
"""

from collections.abc import Sequence
from math import lcm, prod
from typing import NamedTuple, Protocol

from .cloud import Cloud, middle
from .integers import Vector, bits, dot, exchange, homogeneous, primitive


class Finder(Protocol):
    def cuts(self, target: Vector) -> list[Vector]:
        """Rows that hold on all of Γ and fail at the target. There are none only if the target is in Γ."""
        ...


class Program(NamedTuple):
    """`floors[i]` bounds z_i from below; with s ≥ 0 they form a cone whose least point is its apex."""

    floors: list[Vector]
    others: list[Vector]
    measures_distance: bool
    reach: Vector
    """Bounds on the magnitudes of s and z at the optimum."""


def nearest_to_median(cloud: Cloud) -> Program:
    """|z_c − t_c| ≤ s·w_c for every coordinate c."""
    program = Program([], [], measures_distance=True, reach=_reach(cloud))
    for axis, column in enumerate(cloud.columns):
        unit, left, right, low, high = homogeneous((*middle(column), *cloud.trimmed_range(axis)))
        scale, form = cloud.coordinate(axis)
        offset = [2 * unit * value for value in form]
        offset[0] -= (left + right) * scale
        floor = primitive([offset[0], 2 * (high - low) * scale, *offset[1:]])
        (program.floors if axis in cloud.axes else program.others).append(floor)
        program.others.append((-floor[0], floor[1], *[-value for value in floor[2:]]))
    return program


def lowest_corner(cloud: Cloud) -> Program:
    """Only the trimmed ranges, which Γ obeys anyway; s stays zero."""
    program = Program([], [], measures_distance=False, reach=_reach(cloud))
    for axis in cloud.axes:
        unit, low, high = homogeneous(cloud.trimmed_range(axis))
        program.floors.append([-low, 0, *[unit * (axis == kept) for kept in cloud.axes]])
        program.others.append([high, 0, *[-unit * (axis == kept) for kept in cloud.axes]])
    return program


def _reach(cloud: Cloud) -> Vector:
    """Γ and the median both lie within the trimmed ranges, so s is at most 1."""
    return [1, *[int(max(map(abs, cloud.trimmed_range(axis)))) + 1 for axis in cloud.axes]]


def apex(floors: Sequence[Vector]) -> Vector:
    """The point where s = 0 and every floor is tight."""
    scale = lcm(*[floor[index] for index, floor in enumerate(floors, start=2)])
    return [scale, 0, *[-floor[0] * (scale // floor[index]) for index, floor in enumerate(floors, start=2)]]


def with_distance(cut: Vector) -> Vector:
    return (cut[0], 0, *cut[1:])


def without_distance(vertex: Vector) -> Vector:
    return (vertex[0], *vertex[2:])


def most_violated(rows: Sequence[Vector], vertex: Vector) -> Vector | None:
    violated = [
        (value.bit_length() - bits(row[1:]), index)
        for index, row in enumerate(rows)
        if (value := dot(row, vertex)) < 0
    ]
    return rows[max(violated)[1]] if violated else None


class Cone:
    """A basis: `vectors[0]` is its vertex, and the rest are its edges, each lexicographically positive."""

    def __init__(self, vectors: list[Vector]) -> None:
        self.vectors = vectors

    @classmethod
    def above(cls, floors: Sequence[Vector]) -> "Cone":
        """The basis of s ≥ 0 and the floors, each of which has a coordinate to itself."""
        scale = prod([floor[index] for index, floor in enumerate(floors, start=2)])
        steps = [scale // floor[index] for index, floor in enumerate(floors, start=2)]
        pairs = list(zip(floors, steps, strict=True))
        vertex = [scale, 0, *[-floor[0] * step for floor, step in pairs]]
        widening = [0, scale, *[-floor[1] * step for floor, step in pairs]]
        rises = [[0] * index + [step] + [0] * (len(steps) + 1 - index) for index, step in enumerate(steps, 2)]
        return cls([vertex, widening, *rises])

    def descend(self, rows: Sequence[Vector]) -> bool:
        """Move to the least vertex that also meets `rows`; False if there is none."""
        while row := most_violated(rows, self.vectors[0]):
            if not self._impose(row):
                return False
        return True

    def _impose(self, row: Vector) -> bool:
        values = [dot(row, vector) for vector in self.vectors]
        best = 0
        for index in range(1, len(values)):
            if values[index] > 0 and (not best or self._rises_less(index, best, values)):
                best = index
        if best:
            self._pivot(values, best)
        return bool(best)

    def _rises_less(self, edge: int, other: int, values: Vector) -> bool:
        for a, b in zip(self.vectors[edge], self.vectors[other], strict=True):
            if difference := a * values[other] - b * values[edge]:
                return difference < 0
        return False

    def _pivot(self, values: Vector, index: int) -> None:
        self.vectors = exchange(self.vectors, values, index, self.vectors[0][0])


def solve(cone: Cone, rows: Sequence[Vector], finder: Finder) -> Vector | None:
    """The least point of Γ that meets the rows, or None. Every pivot raises the vertex, so this ends."""
    rows = [[0, 1, *[0] * (len(cone.vectors) - 2)], *rows]
    while cone.descend(rows):
        point = without_distance(cone.vectors[0])
        cuts = finder.cuts(point)
        if not cuts:
            return point
        rows += map(with_distance, cuts)
    return None
