"""Synchronous rounds over a network that only promises a delay δ, and may break the promise.

Clocks start within 2δ of each other, so a round of 3δ holds every honest message. A node's first message
doubles as its announcement of an input. Results are confirmed before they are reported, so two honest
nodes never disagree, whatever the timing.
"""

from abc import abstractmethod

from ..faults import FaultKind, Misbehaviour
from ..messages import Kind, Message
from ..parameters import Parameters
from .reporting import Reporting


class Synchronous(Reporting):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._inbox: dict[int, dict[int, Message]] = {1: {}}
        self._starts: set[int] = set()
        self._announced: dict[int, tuple[bytes, ...]] = {}
        self._started_at: float | None = None
        self._current = 1
        self._round_over = False
        self._passive: bool | None = None

    def _record(self, sender: int, message: Message) -> None:
        if message.kind == Kind.START:
            self._starts.add(sender)
        elif message.kind == Kind.DECISION:
            self._record_decision(sender, message)
        elif message.kind == Kind.RESULT and len(message.values) <= 1:
            for value in message.values:
                self._check_result(value)
            if self._announced.setdefault(sender, message.values) != message.values:
                raise Misbehaviour(FaultKind.EQUIVOCATION)
        else:
            self._check(sender, message)
            if message.round >= self._current + self._round_over or message.round == 1:
                self._inbox.setdefault(message.round, {}).setdefault(sender, message)

    def _act(self, now: float, connected: set[int]) -> None:
        if self._passive is None:
            # The clock did not survive a restart, so a node that may have started it only learns.
            self._passive = self.me in self._starts
        inputs = sum(bool(message.values) for message in self._inbox[1].values())
        due = inputs >= self.quorums.available or len(self._starts) >= self.quorums.one_honest
        if due and self.me not in self._starts:
            self.say(Message(Kind.START, 0))
        if self._started_at is None and len(self._starts) >= self.quorums.honest_majority:
            self._started_at = now
        if not self._passive and self.me not in self._announced:
            self._run(now)
        self._confirm()
        self._learn()
        confirming = self.decision is None and (self._passive or self.me in self._announced)
        if confirming and self._passed(now, self.parameters.rounds + 2):
            self.failure = "too few nodes confirmed one result: delays passed δ, or more than f nodes failed"

    def _passed(self, now: float, number: int) -> bool:
        if self._started_at is None:
            return False
        due = (
            self._started_at
            + (self.parameters.grace_seconds or 0)
            + 3 * self.parameters.delta_seconds * number
        )
        if now < due:
            self.deadline = due
        return now >= due

    def _run(self, now: float) -> None:
        number = self._current
        if self.parameters.rounds == 0:
            if self.input is not None:
                self._decide(self.input)
            return
        inbox = self._inbox.setdefault(number, {})
        if number == 1 and self.me not in inbox:
            if self.input is not None or self._passed(now, 0):
                self.say(self._opening())
            return
        self._round_over = (
            self._round_over or len(inbox) == self.parameters.nodes or self._passed(now, number)
        )
        if self._round_over and (message := self._end_round(number, inbox)) is not None:
            self._current, self._round_over = number + 1, False
            self.say(message)

    @abstractmethod
    def _check(self, sender: int, message: Message) -> None: ...

    @abstractmethod
    def _check_result(self, value: bytes) -> object: ...

    @abstractmethod
    def _opening(self) -> Message: ...

    @abstractmethod
    def _end_round(self, number: int, inbox: dict[int, Message]) -> Message | None:
        """The next round's message or the RESULT; None while geometry is outstanding."""

    @abstractmethod
    def _confirm(self) -> None: ...
