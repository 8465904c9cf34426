"""The paper's restricted asynchronous rounds (§4): send the state, wait for n−f, apply the rule."""

from collections.abc import Set
from itertools import islice

from ..faults import FaultKind, Misbehaviour
from ..messages import Kind, Message, only_value
from ..parameters import Parameters
from ..vectors import Packed
from .reporting import Reporting
from .rules import rule_job


class SimpleAsync(Reporting):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._states: dict[int, dict[int, Packed]] = {1: self.inputs}
        self.offers = self.inputs
        self._current = 1

    def _record(self, sender: int, message: Message) -> None:
        if message.kind == Kind.DECISION:
            self._record_decision(sender, message)
            return
        if message.kind != Kind.STATE:
            raise Misbehaviour(FaultKind.MALFORMED)
        state = self._checked(only_value(message))
        if self._states.setdefault(message.round, {}).setdefault(sender, state) != state:
            raise Misbehaviour(FaultKind.EQUIVOCATION)
        if sender == self.me:
            self._current = max(self._current, message.round)

    def _act(self, now: float, expected: Set[int]) -> None:
        if self.input is not None and self.me not in self.inputs:
            self._enter(1, self.input)
        number, available = self._current, self.quorums.available
        states = self._states.get(number, {})
        if len(states) >= available:
            job = rule_job(self.parameters, number, list(islice(states.values(), available)))
            if (state := self._solve(job)) is not None:
                self.trace[number], self._current = state, number + 1
                self._enter(number + 1, state)
        self._learn()

    def _enter(self, number: int, state: Packed) -> None:
        if number > self.parameters.rounds:
            self._decide(state)
        else:
            self.say(Message(Kind.STATE, number, values=(state,)))
