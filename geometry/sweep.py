"""Finding violated rows in the plane, by turning a line about the target: O(m log m) for any faults."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from .cloud import Cloud
from .integers import Vector, primitive
from .simplex import Simplex, Walker


class _Spokes(NamedTuple):
    """For each point away from the target: its index, its line's place in the turn, and its starting side."""

    indices: list[int]
    angles: Sequence[tuple[float, int] | float]
    above: list[bool]


class Sweep:
    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud
        self._simplex: Simplex | None = None

    @cached_property
    def _walker(self) -> Walker:
        return Walker(self._cloud)

    def cuts(self, target: Vector) -> list[Vector]:
        exposing = self._lightest_side(target)
        if exposing is None:
            return []
        cut = self._cut(target, exposing)
        # That cut may spend few of the faults; spending the rest in its direction saves many rounds.
        deeper = self._lowest(cut)
        return [primitive(cut if deeper == exposing else self._cut(target, deeper))]

    def _cut(self, target: Vector, removed: int) -> Vector:
        self._simplex, cut, _ = self._walker.walk(self._simplex or self._walker.start, target, removed)
        if cut is None:
            raise ArithmeticError("an exposed point was found inside the hull")
        return cut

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
    scale, across, up = target
    indices: list[int] = []
    above: list[bool] = []
    ratios: list[tuple[int, int]] = []
    for index, (weight, x, y) in enumerate(points):
        x, y = x * scale - across * weight, y * scale - up * weight
        if x or y:
            upper = y > 0 or (y == 0 and x > 0)
            indices.append(index)
            above.append(upper)
            ratios.append((-x if upper else x, abs(x) + abs(y)))
    # Python rounds a quotient of integers correctly, so unequal floats are in the true order.
    angles = [run / length for run, length in ratios]
    if len(set(angles)) == len(angles):
        return _Spokes(indices, angles, above)
    ties = Counter(angles)
    precision = 2 * max([length for _, length in ratios]).bit_length()
    exact = [
        (angle, (run << precision) // length if ties[angle] > 1 else 0)
        for angle, (run, length) in zip(angles, ratios, strict=True)
    ]
    return _Spokes(indices, exact, above)
