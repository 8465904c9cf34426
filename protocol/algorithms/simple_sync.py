"""The paper's restricted synchronous rounds (§4). A missing state is replaced by the node's own."""

import math

from ..faults import FaultKind, Misbehaviour
from ..jobs import Job
from ..messages import Kind, Message
from ..vectors import Packed, unpack
from .rules import rule_job, safe_point_job
from .synchronous import Synchronous


class SimpleSync(Synchronous):
    def _check(self, sender: int, message: Message) -> None:
        if message.kind != Kind.STATE:
            raise Misbehaviour(FaultKind.MALFORMED)
        for state in map(self._checked, message.values):
            if message.round == 1:
                self.offers[sender] = self.inputs.setdefault(sender, state)

    def _check_result(self, value: bytes) -> Packed:
        return self._checked(value)

    def _opening(self) -> Message:
        return Message(Kind.STATE, 1, values=() if self.input is None else (self.input,))

    def _end_round(self, number: int, inbox: dict[int, Message]) -> Message | None:
        values: tuple[bytes, ...] = ()
        if (job := self._next_state(number, inbox)) is not None:
            if (state := self._solve(job)) is None:
                return None
            self.trace[number], values = state, (state,)
        if number == self.parameters.rounds:
            return Message(Kind.RESULT, 0, values=values)
        return Message(Kind.STATE, number + 1, values=values)

    def _next_state(self, number: int, inbox: dict[int, Message]) -> Job | None:
        states = {node: message.values[0] for node, message in inbox.items() if message.values}
        if self.me in states:
            filled = [states.get(node, states[self.me]) for node in range(self.parameters.nodes)]
            return rule_job(self.parameters, number, filled)
        # A node without an input has no state of its own to fill in.
        enough = len(states) >= self.quorums.tverberg
        return safe_point_job(self.parameters, list(states.values())) if enough else None

    def _confirm(self) -> None:
        """Two nodes that confirm share an honest announcer, who is within ε/2 of both."""
        enough = len(self._announced) >= self.quorums.available
        if self.decision is not None or not enough or not self._announced.get(self.me):
            return
        mine, half = self._announced[self.me][0], self.parameters.agreed_epsilon / 2
        if sum(is_near(mine, v[0], half) for v in self._announced.values() if v) >= self.quorums.available:
            self._decide(mine)


def is_near(mine: Packed, other: Packed, most: float) -> bool:
    """Exactly: rounding is monotone, and `fsum` has the sign of the true sum."""
    return other == mine or all(
        abs(a - b) < most or math.fsum((max(a, b), -min(a, b), -max(most, 2 * math.ulp(a)))) <= 0
        for a, b in zip(unpack(mine), unpack(other), strict=True)
    )
