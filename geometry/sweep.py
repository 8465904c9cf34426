"""Finding violated rows in the plane, by turning a line about the target: O(m log m) for any faults."""

from collections import Counter, deque
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from .cloud import Cloud
from .integers import Vector, primitive
from .simplex import Simplex, Walker

# Tells apart the directions of points that are on a line but for their rounding.
_ANGLE_BITS = 180
# Two rows meet at the optimum.
_KEPT_REMOVALS = 2


class _Spokes(NamedTuple):
    """For each point away from the target: its index, its line's place in the turn, and its starting side."""

    indices: list[int]
    angles: Sequence[float | tuple[int, int]]
    above: list[bool]


class Sweep:
    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud
        self._simplex: Simplex | None = None
        self._removals: deque[int] = deque(maxlen=_KEPT_REMOVALS)

    @cached_property
    def _walker(self) -> Walker:
        return Walker(self._cloud)

    def cuts(self, target: Vector) -> list[Vector]:
        # Successive targets are close, and a walk from the last simplex costs far less than a sweep.
        for removed in self._removals:
            if cut := self._cut(target, removed):
                return [cut]
        exposing = self._lightest_side(target)
        if exposing is None:
            return []
        cut = self._cut(target, exposing)
        if cut is None:
            raise ArithmeticError("an exposed point was found inside the hull")
        # That cut may spend few of the faults; spending the rest in its direction saves many rounds.
        removed = self._lowest(cut)
        self._removals.appendleft(removed)
        deeper = None if removed == exposing else self._cut(target, removed)
        return [deeper, cut] if deeper else [cut]

    def _cut(self, target: Vector, removed: int) -> Vector | None:
        self._simplex, cut, _ = self._walker.walk(self._simplex or self._walker.start, target, removed)
        return cut and primitive(cut)

    def _lowest(self, row: Vector) -> int:
        """As many of the points furthest outside the row as can be faulty."""
        heights = self._walker.heights(row)
        removed, budget = 0, self._cloud.faults
        for index in sorted(range(len(heights)), key=heights.__getitem__):
            budget -= self._cloud.weights[index]
            if budget < 0:
                break
            removed |= 1 << index
        return removed

    def _lightest_side(self, target: Vector) -> int | None:
        """The points of the lightest closed half-plane through the target, if they can all be faulty."""
        weights = self._cloud.weights
        indices, angles, above = _spokes(self._cloud.points, target)
        around = sum([weights[index] for index in indices])
        side = sum([weights[index] for index, up in zip(indices, above, strict=True) if up])
        order = sorted(range(len(indices)), key=angles.__getitem__)
        least, turned, upper = self._cloud.faults + 1 - (sum(weights) - around), None, True
        previous = None
        for step, spoke in enumerate(order):
            if angles[spoke] != previous:
                previous = angles[spoke]
                if side < least:
                    least, turned, upper = side, step, True
                if around - side < least:
                    least, turned, upper = around - side, step, False
            side += -weights[indices[spoke]] if above[spoke] else weights[indices[spoke]]
        if turned is None:
            return None
        others = [
            indices[spoke] for step, spoke in enumerate(order) if (above[spoke] ^ (step < turned)) != upper
        ]
        return (1 << len(weights)) - 1 - sum([1 << index for index in others])


def _spokes(points: Sequence[Vector], target: Vector) -> _Spokes:
    scale, across, up = primitive(target)
    indices: list[int] = []
    above: list[bool] = []
    ratios: list[tuple[int, int]] = []
    for index, (weight, x, y) in enumerate(points):
        shift = weight.bit_length() - 1  # A double's denominator is a power of two.
        x, y = x * scale - (across << shift), y * scale - (up << shift)
        if x or y:
            upper = y > 0 or (y == 0 and x > 0)
            indices.append(index)
            above.append(upper)
            ratios.append((-x if upper else x, abs(x) + abs(y)))
    return _Spokes(indices, _sort_keys(ratios), above)


def _sort_keys(ratios: Sequence[tuple[int, int]]) -> Sequence[float | tuple[int, int]]:
    """Keys that compare as the ratios do, with no more precision than it takes."""
    # Python rounds a quotient of integers correctly, so unequal floats are in the true order.
    floats = [run / length for run, length in ratios]
    if len(set(floats)) == len(floats):
        return floats
    keys = [(run << _ANGLE_BITS) // length for run, length in ratios]
    ties = Counter(keys)
    if len(ties) == len(keys):
        return keys
    longest = max([length for key, (_, length) in zip(keys, ratios, strict=True) if ties[key] > 1])
    precision = 2 * longest.bit_length()
    return [
        (key, (run << precision) // length if ties[key] > 1 else 0)
        for key, (run, length) in zip(keys, ratios, strict=True)
    ]
