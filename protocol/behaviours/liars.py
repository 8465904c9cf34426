"""The built-in liars."""

from ...geometry import MAX_MAGNITUDE, in_hull
from ..machine import Machine, Step
from ..messages import Kind, Message
from ..replica import frames
from ..replica.core import Replica
from ..replica.participant import Output
from ..vectors import Vector, decode, encode
from .traffic import Crash, Flood, Garbage, Replay, Slow


class Silent(Replica):
    """Keeps its links up and says nothing."""

    def advance(self, now: float) -> Output:
        output = super().advance(now)
        output.frames.clear()
        return output


class Outlier(Replica):
    """Follows the protocol with the largest input that peers accept."""

    def _run(self, machine: Machine, now: float, connected: set[int]) -> Step:
        machine.input = (MAX_MAGNITUDE,) * machine.parameters.agreed_dim
        return super()._run(machine, now, connected)


class Corner(Replica):
    """Waits to see n−f inputs, then claims a corner of their bounding box that lies outside their hull."""

    def _run(self, machine: Machine, now: float, connected: set[int]) -> Step:
        seen = [vector for origin, vector in machine.offers.items() if origin != machine.me]
        ready = len(seen) >= machine.quorums.available and machine.me not in machine.offers
        machine.input = _corner(seen) if ready else None
        return super()._run(machine, now, connected)


class Equivocate(Replica):
    """Tells odd-numbered peers another input than the rest, and backs each story with its votes."""

    def advance(self, now: float) -> Output:
        output = super().advance(now)
        output.frames = [(peer, self._twist(data) if peer % 2 else data) for peer, data in output.frames]
        return output

    def _twist(self, data: bytes) -> bytes:
        frame = frames.decode_frame(data)
        if not isinstance(frame, frames.Log | frames.Answer):
            return data
        entries = tuple(
            (instance, twisted)
            for instance, chunk in frame.entries
            for twisted in frames.encode_chunks(map(self._retell, frames.decode_chunk(chunk)))
        )
        return frames.encode_frame(frame._replace(entries=entries))

    def _retell(self, message: Message) -> Message:
        carries_sets = self._parameters.algorithm == "fast" and message.round > 0
        if message.kind not in (Kind.INIT, Kind.ECHO, Kind.READY, Kind.STATE) or carries_sets:
            return message
        dim = self._parameters.agreed_dim
        values = tuple(
            encode(tuple(-1.0 - x for x in decode(value, dim))) if origin == self._me else value
            for origin, value in zip(message.origins or [self._me], message.values, strict=True)
        )
        return message._replace(values=values)


def _corner(points: list[Vector]) -> Vector:
    lowest, highest = (tuple(map(pick, zip(*points, strict=True))) for pick in (min, max))
    corners = (lowest, highest, lowest[:1] + highest[1:], highest[:1] + lowest[1:])
    return next((corner for corner in corners if not in_hull(corner, points)), lowest)


LIARS: dict[str, type[Replica]] = {
    "silent": Silent,
    "outlier": Outlier,
    "corner": Corner,
    "equivocate": Equivocate,
    "crash": Crash,
    "slow": Slow,
    "replay": Replay,
    "garbage": Garbage,
    "flood": Flood,
}
