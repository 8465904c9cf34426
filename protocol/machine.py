"""The interface that every algorithm shares.

`receive` only records, and `advance` does all the speaking. A node knows what it has said from its own
messages among those received, so it recovers from a crash by receiving its own log.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Container, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .faults import Fault, FaultKind, Misbehaviour
from .jobs import Averaging, Job, Work
from .means import Exact, mean
from .messages import Kind, Message, check_shape
from .parameters import Parameters
from .vectors import Packed, check_packed

# Rounds further than this past any that an honest node is known to be in are dropped, and asked for later.
_ROUNDS_AHEAD = 4
# Longer geometry is handed to the driver, so that it cannot hold up other instances.
INLINE_GEOMETRY_SECONDS = 0.02
# For one coordinate of one term of a mean.
_AVERAGING_SECONDS = 2e-7

# Looking up an enum's member is slow.
_READY, _VOUCH = Kind.READY, Kind.VOUCH
_FINAL_KINDS = frozenset({Kind.RESULT, Kind.DECISION, Kind.VOUCH, Kind.DONE})


class Decision(NamedTuple):
    vector: Packed
    rounds: int
    tolerated: int | None = None


class Fetch(NamedTuple):
    """A request for the ECHO that a peer has kept."""

    peer: int
    round: int
    origin: int


@dataclass(slots=True)
class Step:
    messages: list[Message] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    jobs: list[Work] = field(default_factory=list)
    ask: set[int] = field(default_factory=set)
    """Peers whose dropped messages can now be taken."""
    kept: tuple[Message, ...] = ()
    """ECHOs in full, to be stored with the messages and sent only to those who fetch them."""
    fetches: tuple[Fetch, ...] = ()


@dataclass(slots=True)
class Hints:
    """What a node has seen beyond this instance, for `pacing`. No decision's safety depends on it."""

    backlog_seconds: float = 0.0
    """About how long a message may have to queue."""
    round_trip_seconds: float = math.inf
    caught: Set[int] = frozenset()
    """The nodes that have lately been proven to lie."""
    tardy: Set[int] = frozenset()
    """The nodes that have lately given inputs, and not all their votes."""
    unlinked: Set[int] = frozenset()
    repeats: Mapping[int, float] = field(default_factory=dict)
    """After an eviction: the peers that have yet to repeat themselves, and by when each should."""


class Machine(ABC):
    """One node's part in one instance. Vectors here hold the agreed coordinates only."""

    def __init__(self, parameters: Parameters, me: int) -> None:
        self.parameters = parameters
        self.quorums = parameters.quorums
        self.me = me
        self.input: Packed | None = None
        """The driver sets it once, at any time or never."""
        self.hints = Hints()
        self.votes_in_full = False
        """Whether its votes repeat even a long value."""
        self.decision: Decision | None = None
        self.failure: str | None = None
        self.finished = False
        """No peer needs more from this node than its final messages."""
        self.deadline: float | None = None
        """When `advance` is next due without any new event."""
        self.quiet = False
        """If True, nothing received since the last `advance` calls for another."""
        self.counts_as_backlog = True
        """Whether the deadline is for messages that are on their way, and so a sign of queues."""
        self.last_round: int | None = parameters.rounds
        """To speak in a later one is a lie."""
        self.inputs: dict[int, Packed] = {}
        """The inputs that this node has accepted."""
        self.offers: dict[int, Packed] = {}
        """Inputs as their owners sent them here, accepted or not."""
        self.trace: dict[int, Packed] = {}
        """This node's value after each round."""
        self.geometry: dict[bytes, Packed] = {}
        """The safe point of each set of inputs. A machine that is rebuilt may be given its forerunner's."""
        self._step = Step()
        self._results: dict[Work, Any] = {}
        self._heights = [0] * parameters.nodes
        self._horizon = _ROUNDS_AHEAD
        self._dropped: dict[int, int] = {}

    @property
    def solving(self) -> bool:
        return None in self._results.values()

    @property
    def under_way(self) -> bool:
        """Whether enough inputs were gathered to go on."""
        return len(self.inputs) >= self.quorums.available

    @property
    def voters(self) -> Container[int]:
        """The nodes that have done their part beyond giving an input. It serves pacing alone."""
        return range(self.parameters.nodes)

    def receive(self, sender: int, message: Message) -> bool:
        """False if the message proves its sender faulty."""
        try:
            if message.kind > _READY:
                check_shape(message)
            # Most messages are of a round that their sender has reached already.
            reached = message.round <= self._heights[sender] <= self._horizon
            if reached or self._within_horizon(sender, message):
                self._record(sender, message)
        except Misbehaviour as misbehaviour:
            self.blame(sender, misbehaviour.kind)
            return False
        return True

    def note_repeated(self, sender: int, messages: Sequence[Message]) -> None:  # noqa: B027
        """The messages that are received next were first said before this machine was rebuilt."""

    def solved(self, job: Work, result: Exact) -> None:
        if job in self._results:
            self._results[job] = result

    def advance(self, now: float, expected: Set[int]) -> Step:
        """`expected` names the nodes worth a short wait. No guarantee depends on it."""
        said, self.quiet = -1, False
        while said != len(self._step.messages) and not self.quiet:
            said = len(self._step.messages)
            self.deadline = None
            self._act(now, expected)
        step, self._step = self._step, Step()
        if self._dropped:
            step.ask = {peer for peer, number in self._dropped.items() if number <= self._horizon}
            for peer in step.ask:
                del self._dropped[peer]
        return step

    def release(self) -> None:  # noqa: B027
        """Drop the parts that point back at the machine, so that freeing it needs no collector."""

    def say(self, message: Message) -> None:
        self._step.messages.append(message)
        self.receive(self.me, message)

    def keep(self, echo: Message) -> None:
        self._step.kept += (echo,)

    def fetch(self, request: Fetch) -> None:
        self._step.fetches += (request,)

    def blame(self, node: int, kind: FaultKind) -> None:
        self._step.faults.append(Fault(node, kind))
        self.quiet = False

    @staticmethod
    def is_final_message(message: Message) -> bool:
        return message.kind in _FINAL_KINDS

    def _checked(self, value: bytes) -> Packed:
        return check_packed(value, self.parameters.agreed_dim)

    def _before(self, now: float, due: float) -> bool:
        """If `due` is still to come, also ask to be woken for it."""
        if now < due and (self.deadline is None or due < self.deadline):
            self.deadline = due
        return now < due

    def _solve(self, job: Job) -> Packed | None:
        """None while the driver is computing it. A result is given once, so the caller keeps it."""
        if self.parameters.round_geometry_seconds <= INLINE_GEOMETRY_SECONDS:
            return job.run()
        return self._hand_over(job)

    def _mean(self, vectors: Sequence[Exact]) -> Exact | None:
        """The same for a mean."""
        brief = len(vectors) * self.parameters.dim * _AVERAGING_SECONDS <= INLINE_GEOMETRY_SECONDS
        if brief or vectors.count(vectors[0]) == len(vectors):
            return mean(vectors)
        return self._hand_over(Averaging(tuple(vectors)))

    def _hand_over(self, job: Work) -> Any:
        if job not in self._results:
            self._results[job] = None
            self._step.jobs.append(job)
        return self._results[job] and self._results.pop(job)

    def _within_horizon(self, sender: int, message: Message) -> bool:
        heights, number = self._heights, message.round
        if self.last_round is not None and number > self.last_round:
            raise Misbehaviour(FaultKind.BAD_ROUND)
        if message.kind == _VOUCH:
            return True
        if number > heights[sender]:
            heights[sender] = number
            if number > self._horizon or self._dropped:
                reached = max(sorted(heights)[-self.quorums.one_honest], heights[self.me])
                self._horizon = reached + _ROUNDS_AHEAD
        if number > self._horizon:
            self._dropped[sender], self.quiet = min(number, self._dropped.get(sender, number)), False
        return number <= self._horizon

    @abstractmethod
    def _record(self, sender: int, message: Message) -> None:
        """Raise Misbehaviour for a message that no honest node could have sent."""

    @abstractmethod
    def _act(self, now: float, expected: Set[int]) -> None:
        """Say whatever has become due. It is called again for as long as it says something."""
