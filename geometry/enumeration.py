"""Finding violated rows among all hyperplanes through the points: for low dimensions, or few spare points.

Floats only rule rows out, behind an error bound. A row is rebuilt and checked in integers before it is used.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from flint import fmpz
from numpy.typing import NDArray

from .branching import Branching
from .chart import Chart
from .cost import branching_seconds
from .hyperplanes import enumerate_hyperplanes, magnitudes
from .integers import Vector, dot, matrix

# Below this many doubtful rows, checking each is quicker than looking for what they have in common.
_FEW_ROWS = 8
_TRIAL_ROWS = 100
_REBUILD_SECONDS = 1.5e-4


class _Plane(NamedTuple):
    """An exact normal in the chart (empty for dependent members), the signs that hold on Γ, its points."""

    normal: Vector
    signs: list[int]
    points: list[int]


class Enumeration:
    def __init__(self, chart: Chart) -> None:
        self._chart = chart
        self._normals, self._errors, self._members = enumerate_hyperplanes(chart)
        self._lengths = np.sqrt(np.einsum("ij,ij->i", self._normals, self._normals))
        self._lengths += magnitudes(self._errors.sum(axis=1))
        self._numbering = chart.vertices + chart.others
        self._shares, self._facets = matrix(chart.shares), matrix(chart.facets)
        self._exact: dict[bytes, _Plane] = {}
        cloud = chart.cloud
        self._patience = (
            200 + branching_seconds(len(cloud.points), cloud.rank, cloud.faults) / _REBUILD_SECONDS
        )

    @cached_property
    def _branching(self) -> Branching:
        return Branching(self._chart.cloud)

    def cuts(self, target: Vector) -> list[Vector]:
        coordinates = self._chart.coordinates(target)
        mantissas, exponents = self._chart.split_points([coordinates])
        point = np.ldexp(mantissas[0].astype(self._normals.dtype), exponents[0])
        values = self._normals @ point
        margins = self._errors @ magnitudes(point) + np.ldexp(np.finfo(point.dtype).smallest_normal, 16)
        suspects = (values <= margins).nonzero()[0]
        suspects = suspects[np.argsort((values[suspects] + margins[suspects]) / self._lengths[suspects])]
        cuts: list[Vector] = []
        while len(suspects) and len(cuts) < 2 * len(target):
            # Each is listed twice, and the first few rebuilt may show many of the rest to be harmless.
            ahead = len(suspects) / 2 if len(self._exact) > _TRIAL_ROWS else 0
            if len(self._exact) + ahead > self._patience:
                # These points defeat the error bounds, which mean nothing to branching.
                return cuts or self._branching.cuts(target)
            index, suspects = int(suspects[0]), suspects[1:]
            plane = self._rebuild(index)
            value = dot(plane.normal, coordinates)
            cuts += [self._row(plane, sign) for sign in plane.signs if sign * value < 0]
            # A clear cut is the deepest one. Floats cannot rank those in doubt, so the caller gets several.
            if cuts and values[index] < -margins[index]:
                break
            if len(plane.points) > self._members.shape[1]:
                suspects = suspects[self._shared(suspects, plane.points) < self._members.shape[1]]
            if not value and len(suspects) > _FEW_ROWS:
                flat = self._flat(index, coordinates)
                suspects = suspects[self._shared(suspects, flat) < len(flat)]
        return cuts

    def likely_cuts(self, point: NDArray[Any], limit: int) -> tuple[list[int], NDArray[Any]]:
        """The rows that a point of the chart seems to violate most: their keys, and their unit normals."""
        depths = self._normals @ point / self._lengths
        worst = (depths < -1e-9).nonzero()[0]
        if len(worst) > limit:
            worst = worst[np.argpartition(depths[worst], limit)[:limit]]
        return worst.tolist(), (self._normals[worst] / self._lengths[worst, None]).astype(float)

    def exact_cut(self, key: int) -> Vector | None:
        plane = self._rebuild(key)
        if not plane.signs:
            return None
        # If both sides hold, the key's is the one that its rounded normal shows.
        largest = int(np.abs(self._normals[key]).argmax())
        shown = 1 if (plane.normal[largest] < 0) == (self._normals[key, largest] < 0) else -1
        return self._row(plane, shown if shown in plane.signs else -shown)

    def _row(self, plane: _Plane, sign: int) -> Vector:
        return _shortest((matrix([plane.normal]) * sign * self._facets).entries())

    def _parts(self, index: int) -> tuple[list[int], list[int]]:
        """The positions of the vertices that a hyperplane omits, and its points that are not vertices."""
        members, size = self._members[index].tolist(), len(self._chart.vertices)
        return [c for c in range(size) if c not in members], [member for member in members if member >= size]

    def _rebuild(self, index: int) -> _Plane:
        # A hyperplane in doubt is listed once for each side.
        members = self._members[index].tobytes()
        if members not in self._exact:
            omitted, points = self._parts(index)
            shares = [self._chart.shares[c] for c in omitted]
            kernel = _kernel([[row[self._numbering[q]] for row in shares] for q in points] or [[0]])
            dependent = len(kernel) > 1
            self._exact[members] = (
                _Plane([], [], []) if dependent else self._plane(_shortest(kernel[0]), omitted)
            )
        return self._exact[members]

    def _plane(self, coefficients: Vector, omitted: list[int]) -> _Plane:
        cloud, placed = self._chart.cloud, dict(zip(omitted, coefficients, strict=True))
        normal = [placed.get(position, 0) for position in range(cloud.rank + 1)]
        values = (matrix([normal]) * self._shares).entries()
        below = sum([weight for weight, value in zip(cloud.weights, values, strict=True) if value < 0])
        above = sum([weight for weight, value in zip(cloud.weights, values, strict=True) if value > 0])
        signs = [sign for sign, outside in ((1, below), (-1, above)) if outside <= cloud.faults]
        points = [number for number, point in enumerate(self._numbering) if not values[point]]
        return _Plane(normal, signs, points)

    def _flat(self, index: int, coordinates: Vector) -> list[int]:
        """Members that are dependent or span the target: no hyperplane through them cuts it off."""
        omitted, points = self._parts(index)
        table = [
            [*[row[self._numbering[q]] for q in points], coordinate]
            for row, coordinate in zip(self._chart.shares, coordinates, strict=True)
        ]
        relation = _kernel([table[c] for c in omitted])[0]
        vertices = [c for c, row in enumerate(table) if dot(row, relation)]
        return vertices + [q for q, factor in zip(points, relation[:-1], strict=True) if factor]

    def _shared(self, suspects: NDArray[Any], points: list[int]) -> NDArray[Any]:
        """How many of each hyperplane's members are among the points."""
        inside = np.zeros(len(self._numbering), dtype=bool)
        inside[points] = True
        return inside[self._members[suspects]].sum(axis=1)


def _kernel(rows: Sequence[Vector]) -> list[Vector]:
    basis, size = matrix(rows).nullspace()
    return basis.transpose().tolist()[:size]


def _shortest(vector: Vector) -> Vector:
    divisor: Any = reduce(fmpz.gcd, vector, fmpz(0))
    return [value // divisor for value in vector]
