"""The interface that every algorithm shares.

`receive` only records, and `advance` does all the speaking. A node knows what it has said from its own
messages among those received, so it recovers from a crash by receiving its own log.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

from .algorithms.rules import Job
from .faults import Fault, FaultKind, Misbehaviour
from .messages import Kind, Message
from .parameters import Parameters
from .vectors import Vector

# Rounds further than this past any that an honest node is known to be in are dropped, and asked for later.
_ROUNDS_AHEAD = 4
# Longer geometry is handed to the driver, so that it cannot hold up other instances.
_INLINE_GEOMETRY_SECONDS = 0.02


class Decision(NamedTuple):
    vector: Vector
    rounds: int
    tolerated: int | None = None


@dataclass(slots=True)
class Step:
    messages: list[Message] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    ask: set[int] = field(default_factory=set)
    """Peers whose dropped messages can now be taken."""


class Machine(ABC):
    def __init__(self, parameters: Parameters, me: int) -> None:
        self.parameters = parameters
        self.quorums = parameters.quorums
        self.me = me
        self.input: Vector | None = None
        self.decision: Decision | None = None
        self.failure: str | None = None
        self.finished = False
        """No peer needs more from this node than its `is_last_word` messages."""
        self.deadline: float | None = None
        self.inputs: dict[int, Vector] = {}
        self.offers: dict[int, Vector] = {}
        """Inputs as their owners sent them here, delivered or not."""
        self.trace: dict[int, Vector] = {}
        self._step = Step()
        self._results: dict[Job, Vector | None] = {}
        self._heights = [0] * parameters.nodes
        self._horizon = _ROUNDS_AHEAD
        self._dropped: dict[int, int] = {}

    def receive(self, sender: int, message: Message) -> bool:
        """False if the message proves its sender faulty."""
        try:
            if message.round > self.parameters.rounds:
                raise Misbehaviour(FaultKind.BAD_ROUND)
            if message.kind == Kind.VOUCH or self._within_horizon(sender, message.round):
                self._record(sender, message)
        except Misbehaviour as misbehaviour:
            self.blame(sender, misbehaviour.kind)
            return False
        return True

    def solved(self, job: Job, result: Vector) -> None:
        if job in self._results:
            self._results[job] = result

    def advance(self, now: float, connected: set[int]) -> Step:
        said = -1
        while said != len(self._step.messages):
            said = len(self._step.messages)
            self.deadline = None
            self._act(now, connected)
        step, self._step = self._step, Step()
        step.ask = {peer for peer, number in self._dropped.items() if number <= self._horizon}
        for peer in step.ask:
            del self._dropped[peer]
        return step

    def say(self, message: Message) -> None:
        self._step.messages.append(message)
        self.receive(self.me, message)

    def blame(self, node: int, kind: FaultKind) -> None:
        self._step.faults.append(Fault(node, kind))

    @staticmethod
    def is_last_word(message: Message) -> bool:
        return message.kind in (Kind.DECISION, Kind.VOUCH, Kind.DONE)

    def _solve(self, job: Job) -> Vector | None:
        if job not in self._results:
            inline = self.parameters.round_geometry_seconds <= _INLINE_GEOMETRY_SECONDS
            self._results[job] = job.run() if inline else None
            if not inline:
                self._step.jobs.append(job)
        return self._results[job]

    def _within_horizon(self, sender: int, number: int) -> bool:
        if number > self._heights[sender]:
            self._heights[sender] = number
            reached = max(sorted(self._heights)[-self.quorums.one_honest], self._heights[self.me])
            self._horizon = reached + _ROUNDS_AHEAD
        if number > self._horizon:
            self._dropped[sender] = min(number, self._dropped.get(sender, number))
        return number <= self._horizon

    @abstractmethod
    def _record(self, sender: int, message: Message) -> None: ...

    @abstractmethod
    def _act(self, now: float, connected: set[int]) -> None: ...
