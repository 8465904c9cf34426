"""Liars that abuse the links and the order of messages rather than their inputs."""

from random import Random

from ..machine import Machine, Step
from ..messages import Kind, Message
from ..replica import frames
from ..replica.core import Replica
from ..replica.participant import Output


class Crash(Replica):
    """Gets its first broadcast to half of its peers, and never speaks again."""

    _crashed = False

    def advance(self, now: float) -> Output:
        before = self._sequence
        output = super().advance(now)
        if self._crashed:
            output.frames.clear()
        elif self._sequence > before:
            output.frames, self._crashed = [sent for sent in output.frames if sent[0] % 2], True
        return output


class Slow(Replica):
    """Acts only five times a second."""

    _due = 0.0

    @property
    def deadline(self) -> float | None:
        return self._due

    def advance(self, now: float) -> Output:
        # A proposal must be on disk before it is acknowledged.
        if now < self._due and not self._batch.records:
            return Output()
        self._due = now + 0.2
        return super().advance(now)


class Replay(Replica):
    """Follows what it says in each instance with what it said in another."""

    _stale: tuple[Machine, list[Message]] | None = None

    def _run(self, machine: Machine, now: float, connected: set[int]) -> Step:
        step = super()._run(machine, now, connected)
        if step.messages:
            stale, self._stale = self._stale, (machine, list(step.messages))
            step.messages += stale[1] if stale else list(step.messages)
        return step


class Garbage(Replica):
    """Adds random bytes to every frame that it sends."""

    def advance(self, now: float) -> Output:
        output, random = super().advance(now), Random(self._sequence)
        output.frames += [(peer, random.randbytes(random.randrange(1, 200))) for peer, _ in output.frames]
        return output


class Flood(Replica):
    """Opens hundreds of invented instances whenever it acts."""

    def advance(self, now: float) -> Output:
        output = super().advance(now)
        chunk = next(frames.encode_chunks([Message(Kind.ECHO, 10**9)]))
        entries = tuple((f"flood-{self._me}-{int(now * 1e6)}-{k}", chunk) for k in range(frames.MAX_ITEMS))
        frame = frames.encode_frame(frames.Answer(False, entries))
        output.frames += [(peer, frame) for peer, channel in self._channels.items() if channel.writable]
        return output
