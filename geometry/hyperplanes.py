"""Every hyperplane through points of the cloud that may bound Γ, in floating point with error bounds.

In a chart, the hyperplane through j points that are not vertices, and through all vertices but j+1, has j+1
coefficients: minors of order j of the points' coordinates. Its value at a further point is a minor of order
j+1, so one matrix product both counts the sides at one order and builds the next.

The same recursion on absolute values gives each minor's permanent, and the error is a small multiple of that.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .chart import Chart

Array = NDArray[Any]

# Values in one temporary array: few enough to stay in the processor's cache.
_BLOCK_VALUES = 40_000
# Products of coordinates smaller than 2 to this power are computed in long doubles.
_DOUBLE_EXPONENT = -900


class Hyperplanes(NamedTuple):
    """Half-spaces that no more than `faults` points are sure to be outside.

    For a point x of the chart, normals·x is within errors·|x| of the true value. `members` numbers the
    chart's vertices first and then its other points.
    """

    normals: Array
    errors: Array
    members: Array


def magnitudes(values: Array) -> Array:
    """Absolute values, raised by enough for a relative error bound to cover underflow too."""
    return np.abs(values) + np.ldexp(np.finfo(values.dtype).smallest_normal, 64)


def enumerate_hyperplanes(chart: Chart) -> Hyperplanes:
    enumerator = _Enumerator(chart)
    rank = chart.cloud.rank
    # Pages that are never written take no memory, whereas joining the blocks afterwards would double it.
    most = 2 * comb(len(chart.cloud.points), rank)
    normals, errors = [np.empty((most, rank + 1), enumerator.dtype) for _ in range(2)]
    members = np.empty((most, rank), np.int16)
    end = 0
    for block in enumerator.blocks():
        start, end = end, end + len(block.normals)
        normals[start:end], errors[start:end], members[start:end] = block
    return Hyperplanes(normals[:end], errors[:end], members[:end])


class _Omissions(NamedTuple):
    """The sets of vertices of one size, their complements, and the rank of each set less each member."""

    sets: Array
    complements: Array
    smaller: Array


@lru_cache(maxsize=32)
def _omissions(vertices: int, size: int) -> _Omissions:
    sets = np.array(list(combinations(range(vertices), size)), dtype=np.int16)
    present = np.ones((len(sets), vertices), dtype=bool)
    np.put_along_axis(present, sets, False, axis=1)
    complements = present.nonzero()[1].astype(np.int16).reshape(len(sets), vertices - size)
    ranks = {subset: rank for rank, subset in enumerate(combinations(range(vertices), size - 1))}
    smaller = [[ranks[(*row[:i], *row[i + 1 :])] for i in range(size)] for row in sets.tolist()]
    return _Omissions(sets, complements, np.array(smaller, dtype=np.int32))


class _Order(NamedTuple):
    """The minors of one order, by set of vertices and then by set of other points in colex order."""

    minors: Array
    permanents: Array
    points: Array


class _Enumerator:
    def __init__(self, chart: Chart) -> None:
        mantissas, exponents = chart.split_points([[row[q] for row in chart.shares] for q in chart.others])
        self._others, self._vertices = mantissas.shape
        smallest = np.sort(exponents.min(axis=1))[: self._vertices].sum()
        self.dtype = np.float64 if smallest > _DOUBLE_EXPONENT else np.longdouble
        self._values = np.ldexp(mantissas.astype(self.dtype), exponents)
        self._magnitudes = magnitudes(self._values)
        # Order j adds j+2 roundings of at most 2**-53 each; this is over twice their sum.
        self._error = (self._vertices + 3) ** 2 * 2.0**-52
        weights = np.array(chart.cloud.weights, dtype=np.float32)
        self._vertex_weights, self._other_weights = weights[chart.vertices], weights[chart.others]
        self._faults = chart.cloud.faults

    def blocks(self) -> Iterator[Hyperplanes]:
        one = np.ones((1, 1), dtype=self.dtype)
        order: _Order | None = _Order(one, one, np.zeros((1, 0), dtype=np.int16))
        while order is not None:
            following = self._allocate(order.points)
            omissions = _omissions(self._vertices, order.points.shape[1] + 1)
            span = max(self._others, self._vertices)
            width = min(len(order.points), max(1, _BLOCK_VALUES // span))
            height = max(1, _BLOCK_VALUES // (span * width))
            for left in range(0, len(order.points), width):
                for top in range(0, len(omissions.sets), height):
                    yield from self._block(
                        order, following, slice(top, top + height), slice(left, left + width)
                    )
            order = following

    def _allocate(self, points: Array) -> _Order | None:
        size = points.shape[1] + 1
        if size > min(self._others, self._vertices - 1):
            return None
        counts = [comb(last, size - 1) for last in range(self._others)]
        lasts = np.repeat(np.arange(self._others, dtype=np.int16) + self._vertices, counts)
        larger = np.column_stack([np.concatenate([points[:count] for count in counts]), lasts])
        shape = (comb(self._vertices, size), len(larger))
        return _Order(np.empty(shape, self.dtype), np.empty(shape, self.dtype), larger)

    def _block(
        self, order: _Order, following: _Order | None, rows: slice, columns: slice
    ) -> Iterator[Hyperplanes]:
        size = order.points.shape[1]
        sets, complements, smaller = [part[rows] for part in _omissions(self._vertices, size + 1)]
        normals = order.minors[:, columns][smaller]
        normals[:, 1::2] *= -1
        errors = order.permanents[:, columns][smaller] * self._error
        sides = self._values.T[sets].transpose(0, 2, 1) @ normals
        margins = self._magnitudes.T[sets].transpose(0, 2, 1) @ errors
        margins += np.ldexp(np.finfo(self.dtype).smallest_normal, 16)
        if following is not None:
            self._store(following, rows, columns.start, sides, margins)
        vertex_weights = self._vertex_weights[sets][:, None, :]
        for sign in (-1, 1):
            outside = self._other_weights @ (sides > margins).astype(np.float32)
            outside += (vertex_weights @ (normals > errors).astype(np.float32))[:, 0]
            row, column = (outside <= self._faults).nonzero()
            dense = np.zeros((2, len(row), self._vertices), self.dtype)
            places = np.arange(len(row))[:, None], sets[row]
            dense[0][places], dense[1][places] = -normals[row, :, column], errors[row, :, column]
            yield Hyperplanes(
                dense[0], dense[1], np.hstack([complements[row], order.points[columns][column]])
            )
            if sign < 0:
                np.negative(sides, out=sides)
                np.negative(normals, out=normals)

    def _store(self, following: _Order, rows: slice, left: int, sides: Array, margins: Array) -> None:
        """Keep the values at points that come after all of a hyperplane's own: the next order's minors."""
        size = following.points.shape[1]
        for last in range(self._others):
            count = min(comb(last, size - 1) - left, sides.shape[2])
            if count > 0:
                start = comb(last, size) + left
                following.minors[rows, start : start + count] = sides[:, last, :count]
                following.permanents[rows, start : start + count] = margins[:, last, :count] / self._error
