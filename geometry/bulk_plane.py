"""The method of `plane.py`, for many blocks at once, in floating point.

Every choice rests on the sign of a polynomial in the inputs, and a block is given up at the first sign that
`bounded.py` cannot vouch for. So what is settled here is what exact arithmetic would have found. A sign that
is zero by construction, such as that of a line at one of its own points, is known and not computed.

In the terms of `bounded.py`, a line's coefficients have depths (6, 1, 1) and a point's at most (4, 9, 9). The
side of a line that a point lies on is the deepest expression, with depth 13 and degree 4.

The first axis of a line or a point runs over its coefficients. Every array's last axis runs over the blocks.
"""

from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .bounded import ROUGH_ERROR, Doubles, Fine, Mask, Rough, is_in_range
from .plane import triangles

# Whole coordinates up to this size keep every sign's polynomial below 2⁵³, so that it is not rounded at all.
_MAX_WHOLE = 1024
# Ordinary blocks take a few steps, and a step costs much the same however few blocks are left.
_MAX_STEPS = 12
_NONE = -1

_Indices = NDArray[np.intp]
_Number = TypeVar("_Number", Rough, Fine)


class _Tables(NamedTuple):
    """Which points, pairs and triangles belong together."""

    ends: _Indices
    """The two points of each pair."""
    sides: _Indices
    """The pairs ij, jk and ik of each triangle."""
    triangles: _Indices
    """The triangles of each pair."""
    forwards: NDArray[np.int8]
    """For each of those, 1 if it runs along the pair and −1 if against it."""
    shared: _Indices
    """The point that two different pairs have in common, or `_NONE`."""


@cache
def _tables(count: int) -> _Tables:
    ends, sides = np.array(np.triu_indices(count, 1)), np.array(triangles(count)).T
    side, triangle = np.divmod(np.argsort(sides, axis=None).reshape(-1, count - 2).T, sides.shape[1])
    shared = np.full((ends.shape[1],) * 2, _NONE)
    for end in ends:
        shared = np.where((end == ends[..., None]).any(axis=0), end, shared)
    np.fill_diagonal(shared, _NONE)
    return _Tables(ends, sides, triangle, np.where(side == 2, -1, 1).astype(np.int8)[..., None], shared)


def plane_points(blocks: Doubles, faults: int) -> tuple[Doubles, Mask]:
    """The safe points of (k, m, 2) blocks with m > 3·faults and m > 2, and which of them are settled."""
    with np.errstate(all="ignore"):
        batch = _Batch(blocks, faults)
        if (blocks.shape[1], faults) == (4, 1):
            batch.find_radon_points()
        else:
            batch.search()
        return batch.round_candidates().T + 0.0, batch.sure


class _Batch:
    """Each block's candidate is named by the two pairs of points whose lines fix it.

    With neither, it is the median. With only the first, it is where a box about the median meets that line.
    With both, it is where the lines cross.
    """

    def __init__(self, blocks: Doubles, faults: int) -> None:
        total, count, _ = blocks.shape
        self._faults, self._tables = faults, _tables(count)
        self._points = points = np.ascontiguousarray(blocks.T)
        ascending = np.sort(points, axis=1).swapaxes(0, 1)
        self._middle = ascending[[(count - 1) // 2, count // 2]]
        low, high = ascending[faults], ascending[-1 - faults]
        # As in `plane.py`, a width of zero may be replaced by any other.
        self._range = np.where(low == high, np.array([0.0, 1.0])[:, None, None], [low, high])
        whole = ((points == np.rint(points)) & (np.abs(points) <= _MAX_WHOLE)).all(axis=(0, 1))
        self._error = np.where(whole, 0.0, ROUGH_ERROR)
        self.sure: Mask = np.all(is_in_range(points), axis=(0, 1))
        self._pairs = np.full((2, total), _NONE)
        self._facing = np.ones((2, total))
        """1 where a pair's line allows what lies to its left, and −1 where to its right."""

        starts, ends = self._tables.ends
        self._lines = _line(Rough, points[:, starts], points[:, ends], self._middle[:, :, None])
        self._coincide = (self._lines.value[1] == 0) & (self._lines.value[2] == 0)
        self._turns = self._find_turns()

    def _find_turns(self) -> NDArray[np.int8]:
        """For each triangle 1 if it runs counter-clockwise, −1 if clockwise and 0 if it is flat."""
        areas, (ij, jk, ik) = self._lines[0], self._tables.sides
        turns = areas[ij] + areas[jk] - areas[ik]
        flat = self._coincide[ij] | self._coincide[jk] | self._coincide[ik]
        self.sure &= (turns.has_sure_sign(self._error) | flat).all(axis=0)
        return ((turns.value > 0).view(np.int8) - (turns.value < 0).view(np.int8)) * ~flat

    def find_radon_points(self) -> None:
        """Four points have one safe point: one of them in the hull of the rest, or where two pairs cross."""
        # The signs of the weights with which the points cancel. They are all zero for points on a line.
        signs = self._turns[::-1] * np.array([[1], [-1], [1], [-1]], np.int8)
        crossed = np.flatnonzero((signs > 0).sum(axis=0) == 2)
        partner = (signs[1:, crossed] == signs[0, crossed]).argmax(axis=0)
        self._pairs[:, crossed] = partner, 5 - partner
        two_pairs_of_each_point = np.array([[0, 0, 1, 2], [1, 3, 3, 4]])
        for part in (signs > 0, signs < 0):
            inner = np.flatnonzero(part.sum(axis=0) == 1)
            self._pairs[:, inner] = two_pairs_of_each_point[:, part[:, inner].argmax(axis=0)]

    def search(self) -> None:
        """Impose violated lines until there are none."""
        bounds = self._find_bounds()
        blocks = np.arange(len(self.sure))
        sides, (left, right) = self._lines[0], bounds
        for _ in range(_MAX_STEPS):
            sure = sides.has_sure_sign(self._error[blocks])
            violated = sure & ((left & (sides.value < 0)) | (right & (sides.value > 0)))
            moving = violated.any(axis=0)
            self.sure[blocks] &= moving | (sure | ~(left | right)).all(axis=0)
            going = np.flatnonzero(moving & self.sure[blocks])
            if not len(going):
                return
            blocks, values = blocks[going], sides.value.take(going, -1)
            lines, widths = self._lines.take(blocks), self._widths(Rough, blocks)
            # Any violated line would do. The furthest saves steps.
            distances = np.abs(values) / (lines.size[1] * widths.size[0] + lines.size[2] * widths.size[1])
            pairs = np.where(violated.take(going, -1), distances, -1).argmax(axis=0)
            point = self._impose(blocks, pairs, -np.sign(values[pairs, np.arange(len(blocks))]), widths)
            sides = _side(lines, point)
            left, right = bounds.take(blocks, -1) & ~self._pairs_through_candidate(blocks)
        self.sure[blocks] = False

    def _find_bounds(self) -> Mask:
        """For each pair, whether Γ lies to its left, and whether to its right. Copies are skipped."""
        starts, ends = self._tables.ends
        turns = self._turns[self._tables.triangles] * self._tables.forwards
        outside = np.array([turns < 0, turns > 0]).sum(axis=1, dtype=np.int8)
        copies = np.array([self._coincide[ends == point].any(axis=0) for point in range(ends[-1] + 1)])
        return (outside <= self._faults) & ~(copies[starts] | copies[ends])

    def _impose(self, blocks: _Indices, pairs: _Indices, facing: Doubles, widths: Rough) -> Rough:
        """The best point on the new line that the old ones allow. Lines that miss it are dropped."""
        cut, error = self._lines[:, pairs, blocks].signed(facing), self._error[blocks]
        point, sure = _corner(cut, widths), np.ones(len(blocks), np.bool_)
        second, second_facing = np.full(len(blocks), _NONE), facing
        for old, old_facing in zip(self._pairs[:, blocks], self._facing[:, blocks], strict=True):
            if (absent := old == _NONE).all():
                break
            line = self._lines[:, old, blocks].signed(old_facing)
            side, crossing = _side(line, point), _crossing(cut, line)
            slides = ~absent & (side.value < 0)
            sure &= (absent | side.has_sure_sign(error)) & (~slides | crossing[0].has_sure_sign(error))
            point = crossing.signed(np.sign(crossing.value[0])).where(slides, point)
            second, second_facing = np.where(slides, old, second), np.where(slides, old_facing, second_facing)
        self._pairs[:, blocks], self._facing[:, blocks] = (pairs, second), (facing, second_facing)
        self.sure[blocks] &= sure
        return point

    def _pairs_through_candidate(self, blocks: _Indices) -> Mask:
        starts, ends = self._tables.ends[..., None]
        (first, second), every = self._pairs[:, blocks], np.arange(len(starts))[:, None]
        vertex = self._vertices(first, second)
        return (every == first) | (every == second) | (starts == vertex) | (ends == vertex)

    def _vertices(self, first: _Indices, second: _Indices) -> _Indices:
        """The candidate's number where it is one of the points, as two pairs that share it make it."""
        return np.where(second == _NONE, _NONE, self._tables.shared[first, second])

    def _widths(self, number: type[_Number], blocks: _Indices) -> _Number:
        low, high = self._range.take(blocks, -1)
        return number.difference(high, low)

    def round_candidates(self) -> Doubles:
        answers = (self._middle[0] + self._middle[1]) / 2
        first, second = self._pairs
        vertices = self._vertices(first, second)
        blocks = np.flatnonzero(vertices != _NONE)
        answers[:, blocks] = self._points[:, vertices[blocks], blocks]
        blocks = np.flatnonzero(self.sure & (first != _NONE) & (second == _NONE))
        if len(blocks):
            line = self._fine_line(first, blocks).signed(self._facing[0, blocks])
            answers[:, blocks] = self._rounded(_corner(line, self._widths(Fine, blocks)), blocks)
        blocks = np.flatnonzero(self.sure & (second != _NONE) & (vertices == _NONE))
        if len(blocks):
            point = _crossing(self._fine_line(first, blocks), self._fine_line(second, blocks))
            answers[:, blocks] = self._rounded(point, blocks)
        return answers

    def _fine_line(self, pairs: _Indices, blocks: _Indices) -> Fine:
        start, end = [self._points[:, ends[pairs[blocks]], blocks] for ends in self._tables.ends]
        return _line(
            Fine, np.ascontiguousarray(start), np.ascontiguousarray(end), self._middle.take(blocks, -1)
        )

    def _rounded(self, point: Fine, blocks: _Indices) -> Doubles:
        below, above = self._middle.take(blocks, -1)
        numerators = Fine.difference(below, -above) * point[0] + point[1:]
        answers, nearest = numerators.rounded_over(point[0] + point[0])
        zero = (numerators.value == 0) & (numerators.size * self._error[blocks] == 0)
        self.sure[blocks] &= (nearest | zero).all(axis=0)
        return answers


def _line(number: type[_Number], start: Doubles, end: Doubles, middle: Doubles) -> _Number:
    """The line from `start` to `end`, which allows what lies to its left."""
    # No point lies between the two middle values, so these sums do not cancel.
    p, q = [number.difference(each, middle[0]) + number.difference(each, middle[1]) for each in (start, end)]
    run = number.difference(2 * end, 2 * start)
    return number.stack(p[0] * q[1] - p[1] * q[0], run[1].signed(-1.0), run[0])


def _corner(line: _Number, widths: _Number) -> _Number:
    corner = widths.signed(np.where(line.value[1:] > 0, 1.0, -1.0))
    rise, moved = line[1:] * corner, line[0].signed(-1.0) * corner
    return type(line).stack(rise[0] + rise[1], moved[0], moved[1])


def _crossing(line: _Number, other: _Number) -> _Number:
    """Its h may have either sign."""
    following, preceding = [1, 2, 0], [2, 0, 1]
    return line[following] * other[preceding] - line[preceding] * other[following]


def _side(line: Rough, point: Rough) -> Rough:
    return line[0] * point[0] + line[1] * point[1] + line[2] * point[2]
