"""Barycentric coordinates in which floating point works well, whatever the liars send.

The change of coordinates is exact, and rounding comes after it. With a simplex of nearly the largest
volume, points almost in a hyperplane spread out, a liar at 1e100 becomes a direction, and a tight cluster
becomes small offsets from one vertex.
"""

import random
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cloud import Cloud, middle
from .integers import Vector, combination, dot, exchange, identity, matrix

# A vertex is exchanged when that multiplies the simplex's volume by about 2 to this power.
_GAIN_BITS = 5
# A member of a tight cluster counts this many bits larger, so that the cluster gets a vertex of its own.
_CLUSTER_BITS = 8
# Likewise for points near a common hyperplane, so that it becomes a facet.
_FLAT_BITS = 12
_FLAT_SAMPLES = 16
_CLOSE = 1e-10


class Chart:
    """`shares[c][q]` is point q's exact coordinate on `vertices[c]`, which the row `facets[c]` gives.

    In floats, each vertex is first scaled by a power of two to about unit length.
    """

    def __init__(self, cloud: Cloud) -> None:
        self.cloud = cloud
        sizes, directions = _sizes(cloud)
        favours = _CLUSTER_BITS * _in_cluster(directions)
        if cloud.faults > 1:
            # One liar off the hyperplane becomes a vertex anyway; a second one must not.
            favours += _FLAT_BITS * _in_flat(directions)
        handicaps = (sizes - favours).tolist()
        self.vertices, table = _largest_simplex(cloud.points, handicaps)
        count = len(cloud.points)
        self.shares = [row[:count] for row in table]
        self.facets = [row[count:] for row in table]
        self.others = [index for index in range(count) if index not in self.vertices]
        self._vertex_sizes = sizes[self.vertices]

    def coordinates(self, point: Vector) -> list[int]:
        return [dot(facet, point) for facet in self.facets]

    def split_points(self, coordinates: Sequence[Vector]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Exact coordinates as mantissas and exponents, each point scaled to at most 1."""
        return _split(coordinates, self._vertex_sizes)

    def rounded_rows(self, rows: Sequence[Vector]) -> NDArray[Any]:
        """Rows over (h, s, z) as rows of doubles over (s, the chart's coordinates)."""
        basis = matrix([self.cloud.points[vertex] for vertex in self.vertices]).transpose()
        values = (matrix([(row[0], *row[2:]) for row in rows]) * basis).tolist()
        exact = [(row[1], *rest) for row, rest in zip(rows, values, strict=True)]
        return np.ldexp(*_split(exact, -np.append(0, self._vertex_sizes)))

    def point_at(self, coordinates: NDArray[Any]) -> Vector:
        """An exact point with about these coordinates."""
        shifts = (self._vertex_sizes.max() - self._vertex_sizes).tolist()
        scaled = np.ldexp(coordinates / np.abs(coordinates).max(), 52).tolist()
        weights = [int(value) << shift for value, shift in zip(scaled, shifts, strict=True)]
        return combination(weights, [self.cloud.points[vertex] for vertex in self.vertices])


def _split(rows: Sequence[Vector], shifts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """rows·2**shifts, each row scaled to at most 1, with a relative error below 2**-52 in every entry."""
    values = [value for row in rows for value in row]
    lengths = [value.bit_length() for value in values]
    leading = [int((value << 62) >> length) for value, length in zip(values, lengths, strict=True)]
    mantissas = np.ldexp(np.array(leading, dtype=float), -62).reshape(len(rows), len(shifts))
    exponents = np.array(lengths, dtype=int).reshape(mantissas.shape) + shifts
    largest = exponents.max(axis=1, keepdims=True, where=mantissas != 0, initial=-(2**30))
    return mantissas, np.where(mantissas != 0, exponents - largest, 0)


def _sizes(cloud: Cloud) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each point's length in bits and its direction, measured from the median in trimmed ranges."""
    columns = [cloud.columns[axis] for axis in cloud.axes]
    offsets = np.array(cloud.doubles)[:, cloud.axes] - [middle(column)[0] for column in columns]
    widths = np.array([high - low for low, high in map(cloud.trimmed_range, cloud.axes)])
    if not widths.all():
        least = np.abs(offsets).min(axis=0, where=offsets != 0, initial=np.inf)
        widths = np.where(widths > 0, widths, least)
    # A ratio can exceed a double's range, so mantissas and exponents are divided apart.
    mantissas, exponents = np.frexp(np.column_stack([np.ones(len(offsets)), offsets]))
    unit_mantissas, unit_exponents = np.frexp(np.append(1.0, widths))
    exponents = np.where(mantissas != 0, exponents - unit_exponents, 0)
    lengths = exponents.max(axis=1)
    directions = np.ldexp(mantissas / unit_mantissas, exponents - lengths[:, None])
    directions /= np.sqrt((directions**2).sum(axis=1, keepdims=True))
    return lengths + [point[0].bit_length() for point in cloud.points], directions


def _in_cluster(directions: NDArray[Any]) -> NDArray[Any]:
    return (np.abs(directions @ directions.T) > 1 - _CLOSE).sum(axis=1) > 1


def _in_flat(directions: NDArray[Any]) -> NDArray[Any]:
    """The points near one hyperplane, if most are. A random sample misses the liars a third of the time."""
    count, size = directions.shape
    # Seeded by the points, so that a run repeats and liars cannot place themselves in every sample.
    rng = random.Random(directions.tobytes())
    samples = np.array([rng.sample(range(count), size - 1) for _ in range(_FLAT_SAMPLES)])
    normals = np.linalg.qr(directions[samples].transpose(0, 2, 1), mode="complete").Q[:, :, -1]
    near = np.abs(normals @ directions.T) < _CLOSE
    best = near[near.sum(axis=1).argmax()]
    return best & (best.sum() > max(size, count // 2))


def _largest_simplex(points: Sequence[Vector], sizes: Sequence[int]) -> tuple[list[int], list[Vector]]:
    """The vertices, and for each the row (every point's coordinate on it, then its facet)."""
    columns = [*points, *identity(len(points[0]))]
    reduced, determinant, _ = matrix(columns).transpose().rref()
    table: list[Vector] = (reduced if determinant > 0 else -reduced).tolist()
    vertices = [next(index for index, value in enumerate(row) if value) for row in table]
    while True:
        determinant = table[0][vertices[0]]
        gain, position, point = max(
            (row[index].bit_length() + sizes[vertices[position]] - size, position, index)
            for position, row in enumerate(table)
            for index, size in enumerate(sizes)
            if row[index]
        )
        if gain - determinant.bit_length() < _GAIN_BITS:
            return vertices, table
        table = exchange(table, [row[point] for row in table], position, determinant)
        vertices[position] = point
