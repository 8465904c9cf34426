"""Liars that keep every rule of the protocol, and lie only about their values."""

import math
from collections.abc import Iterable, Mapping

from ..messages import Kind, Message
from ..vectors import Vector
from .base import Behaviour
from .shares import filled

# Corners are told apart by this many coordinates; the rest repeat the pattern.
_CORNER_AXES = 4
_LEAST_PATIENCE_SECONDS = 0.01


class Outlier(Behaviour):
    """Claims a far point as its input, and as its state in every round that has states."""

    def claim(self, instance: str, given: Vector | None, seen: Mapping[int, Vector]) -> Vector | None:
        return self._plot(instance).outlier

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        if message.round <= 1 or message.kind == Kind.CHAINS:
            return (message,)
        return (self.restate(instance, message, self._plot(instance).outlier),)


class Corner(Behaviour):
    """Waits for the honest inputs, then claims a corner of their bounding box that is outside their hull.

    A corner of the box is in the hull only if it is one of the inputs. The claim is one unit in the last
    place inside the corner, so an accomplice that sees it still finds that corner free, and joins it there.
    Under `shares` it claims a corner of the part of the box that sums to 1.
    """

    def patience_seconds(self, instance: str, seen: Mapping[int, Vector]) -> float:
        missing = max(0, self.parameters.quorums.available - len(self._unplotted(instance, seen)))
        return missing * max(_LEAST_PATIENCE_SECONDS, (self.parameters.grace_seconds or 0.0) / 4)

    def claim(self, instance: str, given: Vector | None, seen: Mapping[int, Vector]) -> Vector | None:
        if not (inputs := self._unplotted(instance, seen)):
            return given
        ranges = [(min(column), max(column)) for column in zip(*inputs, strict=True)]
        if self.parameters.validity == "shares":
            return filled(ranges, range(len(ranges)))
        corners = [_corner(ranges, pattern) for pattern in range(1 << min(len(ranges), _CORNER_AXES))]
        return next((claim for corner, claim in corners if corner not in inputs), corners[0][1])

    def _unplotted(self, instance: str, seen: Mapping[int, Vector]) -> list[Vector]:
        """The inputs seen, less the lies of accomplices with other behaviours."""
        plot = self._plot(instance)
        return [vector for vector in seen.values() if vector != plot.outlier and vector not in plot.stories]


def _corner(ranges: list[tuple[float, float]], pattern: int) -> tuple[Vector, Vector]:
    """A corner, and the point next to it inside the box."""
    ends = [both[::-1] if pattern >> axis % _CORNER_AXES & 1 else both for axis, both in enumerate(ranges)]
    return tuple([near for near, _ in ends]), tuple([math.nextafter(near, far) for near, far in ends])
