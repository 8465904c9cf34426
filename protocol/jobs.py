"""The arithmetic that the algorithms ask for, as values that can be computed anywhere."""

from fractions import Fraction
from importlib import import_module
from typing import NamedTuple

from ..geometry import extreme_points, load_libraries
from ..geometry.safe_area import trusting_safe_point
from .means import Exact, mean, rounded
from .parameters import Parameters, is_computed_in_bulk
from .vectors import Packed, Vector, pack, unpack


def load_libraries_for(parameters: Parameters) -> None:
    """So that the first job is as quick as the rest."""
    load_libraries(parameters.nodes, parameters.hull_dim, parameters.faults)
    if is_computed_in_bulk(parameters):
        import_module(".bulk", __package__)


class Job(NamedTuple):
    """The mean of the safe points of some sets or, given a `turn`, of their midpoints along its axis.

    Under `shares`, its rule takes the place of the safe point.
    """

    parameters: Parameters
    sets: tuple[tuple[Packed, ...], ...]
    faults: int
    turn: int | None = None

    def run(self) -> Packed:
        if len(self.sets) == 1:
            return self._point_of(self.sets[0])
        points = {members: self._point_of(members) for members in set(self.sets)}
        return rounded(mean([points[members] for members in self.sets]))

    def _point_of(self, members: tuple[Packed, ...]) -> Packed:
        if members.count(members[0]) == len(members):
            return members[0]
        # On a line the safe area is the trimmed range, and the median is always in it.
        trimmed = (len(members) - 1) // 2 if self.turn is None else self.faults
        if is_computed_in_bulk(self.parameters):
            from . import bulk

            if self.parameters.validity == "shares":
                return bulk.shares(self.parameters, members, self.faults)
            if self.parameters.hull_dim == 1:
                return bulk.midpoints(members, trimmed)
            if self.turn is None:
                return bulk.safe_point(members, self.parameters.blocks or (), self.faults)
        vectors = list(map(unpack, members))
        point: list[float] = []
        for span in self.parameters.spans:
            if span.stop - span.start == 1:
                ascending = sorted([vector[span.start] for vector in vectors])
                # This rounds once: the sum is exact when it is tiny, and the halving is exact otherwise.
                point.append((ascending[trimmed] + ascending[-1 - trimmed]) / 2 + 0.0)
            else:
                point += self._block([vector[span] for vector in vectors])
        return pack(point)

    def _block(self, points: list[Vector]) -> Vector:
        if self.turn is None:
            return trusting_safe_point(points, self.faults)
        lowest, highest = extreme_points(points, self.faults, self.turn % len(points[0]))
        return tuple([float((a + b) / Fraction(2)) + 0.0 for a, b in zip(lowest, highest, strict=True)])


class Averaging(NamedTuple):
    vectors: tuple[Exact, ...]

    def run(self) -> Exact:
        return mean(self.vectors)


Work = Job | Averaging
