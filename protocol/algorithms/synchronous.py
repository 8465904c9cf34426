"""Synchronous rounds over a network that only promises a delay δ, and may break the promise.

Clocks start within 2δ of each other, so a round of 3δ holds every honest message. A round ends sooner once it
lacks only nodes that have missed a deadline, and so are faulty if the promise holds. A node's first message
doubles as its announcement of an input. A result is reported only once the peers' messages show that
no honest node can report a different one, whatever the timing.
"""

from abc import abstractmethod
from collections.abc import Sequence, Set

from ..faults import FaultKind, Misbehaviour
from ..messages import Kind, Message
from ..parameters import Parameters
from .reporting import Reporting

# From the start of any honest clock until every honest START has reached every node.
_DELAYS_TO_START = 2
_DELAYS_PER_ROUND = _DELAYS_TO_START + 1
# One round for the results to arrive, and one for the decisions of the nodes that could confirm them.
_CONFIRMING_ROUNDS = 2
# The share of δ for which a node with n−f inputs puts off its START.
_GATHERING_SHARE = 1 / 8


class Synchronous(Reporting):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._inbox: dict[int, dict[int, Message]] = {}
        self._current = 1
        self._ended: dict[int, Message] | None = None
        """The current round's messages, once it has ended."""
        self._absent: Set[int] = frozenset()
        """The nodes without which the last round ended."""
        self._opened = False
        self._starts: set[int] = set()
        self._old_starts: set[int] = set()
        """Those of them that were said before an eviction."""
        self._enough_since: float | None = None
        self._started_at: float | None = None
        self._announced: dict[int, tuple[bytes, ...]] = {}
        self._confirming_since: float | None = None
        self._acted = False
        self._passive = False

    @property
    def under_way(self) -> bool:
        return self._started_at is not None

    def note_repeated(self, sender: int, messages: Sequence[Message]) -> None:
        if sender not in self._starts and any(message.kind == Kind.START for message in messages):
            self._old_starts.add(sender)

    def _record(self, sender: int, message: Message) -> None:
        if sender == self.me and not self._acted and (message.round > 1 or message.kind == Kind.RESULT):
            # What it heard in the rounds that it ended did not survive a restart, so this node only learns.
            self._passive = True
        if message.kind == Kind.START:
            self._starts.add(sender)
        elif message.kind == Kind.DECISION:
            self._record_decision(sender, message)
        elif message.kind == Kind.RESULT:
            for value in message.values:
                self._check_result(value)
            if self._announced.setdefault(sender, message.values) != message.values:
                raise Misbehaviour(FaultKind.EQUIVOCATION)
        else:
            self._check(sender, message)
            self._opened |= sender == self.me
            if message.round >= self._current + (self._ended is not None):
                inbox = self._inbox.setdefault(message.round, {})
                if inbox.setdefault(sender, message) != message:
                    raise Misbehaviour(FaultKind.EQUIVOCATION)

    def _act(self, now: float, expected: Set[int]) -> None:
        self._acted = True
        if not self.parameters.rounds:
            if self.input is not None:
                self._decide(self.input)
        else:
            self._start(now, expected)
            if not self._passive and self.me not in self._announced:
                self._run(now, expected)
            self._confirm()
        self._learn()
        if self.decision is None and (self._passive or self.me in self._announced):
            self._give_up_in_time(now)

    def _start(self, now: float, expected: Set[int]) -> None:
        starts, lacking = self._starts, self._inputs_to_be_repeated(now)
        if lacking:
            starts = starts - lacking - self._old_starts
        if self.me not in starts and (
            len(starts) >= self.quorums.one_honest or (not lacking and self._has_gathered(now, expected))
        ):
            self.say(Message(Kind.START, 0))
        if self._started_at is None and len(starts) >= self.quorums.honest_majority:
            self._started_at = now

    def _inputs_to_be_repeated(self, now: float) -> Set[int]:
        """After an eviction: the peers whose inputs may yet come back, if that holds up the clock.

        Meanwhile this node only joins new STARTs, of nodes whose inputs it has. So the first honest node to
        start holds every punctual input, the second holds the first one's, and `exact` passes them all on.
        """
        could_start = (
            len(self._starts) >= self.quorums.one_honest or len(self.offers) >= self.quorums.available
        )
        if not (self.hints.repeats and could_start and self._started_at is None):
            return frozenset()
        repeats = self.hints.repeats.items()
        return {peer for peer, due in repeats if peer not in self.offers and self._before(now, due)}

    def _has_gathered(self, now: float, expected: Set[int]) -> bool:
        """If the other inputs follow soon, START can travel with the message of round 2."""
        if len(self.offers) < self.quorums.available:
            return False
        if self._enough_since is None:
            self._enough_since = now
        due = self._enough_since + _GATHERING_SHARE * self.parameters.delta_seconds
        return expected <= self.offers.keys() or not self._before(now, due)

    def _rounds_seconds(self, rounds: int) -> float:
        return _DELAYS_PER_ROUND * self.parameters.delta_seconds * rounds

    def _is_over(self, number: int, now: float) -> bool:
        """Round 0 is the wait for a late input."""
        if self._started_at is None:
            return False
        grace_seconds = self.parameters.grace_seconds or 0.0
        return not self._before(now, self._started_at + grace_seconds + self._rounds_seconds(number))

    def _run(self, now: float, expected: Set[int]) -> None:
        number = self._current
        if not self._opened:
            if self.input is not None or self._is_over(0, now):
                self.say(self._opening())
            return
        if self._ended is None:
            if not (self._has_all_honest(now, expected) or self._is_over(number, now)):
                return
            self._absent, self._ended = self._missing(), self._inbox.pop(number)
        if (message := self._end_round(number, self._ended)) is not None:
            self._current, self._ended = number + 1, None
            self.say(message)

    def _missing(self) -> set[int]:
        return set(range(self.parameters.nodes)).difference(self._inbox[self._current])

    def _has_all_honest(self, now: float, expected: Set[int]) -> bool:
        """Whether the round lacks only nodes that have missed a deadline: the last round's, or START's."""
        if len(self._inbox[self._current]) < self.quorums.available:
            # If more than f have missed one then δ is broken, and patience may yet save the instance.
            return False
        if not (doubtful := self._missing() - self._absent):
            return True
        # The proof needs only the missing START. A node that seems present gets the whole round all the same,
        # so that a short stall does not cost its input.
        if self._started_at is None or doubtful & self._starts or doubtful & expected:
            return False
        return not self._before(now, self._started_at + _DELAYS_TO_START * self.parameters.delta_seconds)

    def _give_up_in_time(self, now: float) -> None:
        if not self._is_over(self.parameters.rounds, now):
            return
        if self._confirming_since is None:
            self._confirming_since = now
        patience_seconds = self._rounds_seconds(_CONFIRMING_ROUNDS) + self.parameters.round_geometry_seconds
        if not self._before(now, self._confirming_since + patience_seconds):
            self.failure = self._reason()

    def _reason(self) -> str:
        cause = f"delays passed δ = {self.parameters.delta_seconds:g} s, or more than f nodes failed"
        if self.me not in self._announced:
            return "this node restarted during the instance, and too few peers reported a decision"
        if not self._announced[self.me]:
            return f"too few inputs arrived in time: {cause}"
        return f"fewer than {self.quorums.available} nodes confirmed one result: {cause}"

    @abstractmethod
    def _check(self, sender: int, message: Message) -> None:
        """Refuse a malformed message of a round, and put an input among the `offers`."""

    @abstractmethod
    def _check_result(self, value: bytes) -> object: ...

    @abstractmethod
    def _opening(self) -> Message: ...

    @abstractmethod
    def _end_round(self, number: int, inbox: dict[int, Message]) -> Message | None:
        """The next round's message or the RESULT; None while geometry is outstanding."""

    @abstractmethod
    def _confirm(self) -> None:
        """Decide, if enough of the announced results back one."""
