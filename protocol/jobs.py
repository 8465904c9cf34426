"""The geometry that the algorithms ask for, as values that can be computed anywhere."""

from fractions import Fraction
from typing import NamedTuple

from ..geometry import extreme_points, safe_point
from .parameters import Parameters
from .vectors import Vector, mean, rounded


class Job(NamedTuple):
    """The mean of the safe points of some sets or, given a `turn`, of their midpoints along its axis."""

    parameters: Parameters
    sets: tuple[tuple[Vector, ...], ...]
    faults: int
    turn: int | None = None

    def run(self) -> Vector:
        points = {members: self._point_of(members) for members in set(self.sets)}
        return rounded(mean([points[members] for members in self.sets]))

    def _point_of(self, vectors: tuple[Vector, ...]) -> Vector:
        if vectors.count(vectors[0]) == len(vectors):
            return vectors[0]
        point: list[float] = []
        for span in self.parameters.spans:
            if span.stop - span.start == 1:
                point.append(self._scalar(sorted([vector[span.start] for vector in vectors])))
            else:
                point += self._block([vector[span] for vector in vectors])
        return tuple(point)

    def _scalar(self, ascending: list[float]) -> float:
        """On a line the safe area is the trimmed range, and the median is always in it."""
        trimmed = (len(ascending) - 1) // 2 if self.turn is None else self.faults
        # This rounds once: the sum is exact when it is tiny, and the halving is exact otherwise.
        return (ascending[trimmed] + ascending[-1 - trimmed]) / 2 + 0.0

    def _block(self, points: list[Vector]) -> Vector:
        if self.turn is None:
            return safe_point(points, self.faults)
        lowest, highest = extreme_points(points, self.faults, self.turn % len(points[0]))
        return rounded(tuple((a + b) / Fraction(2) for a, b in zip(lowest, highest, strict=True)))
