"""Decisions are reported to all, so that a straggler can learn the result and the others can leave.

f+1 equal reports include an honest one, and the safe point of (d+1)f+1 reports lies among the honest ones.
A node may leave once that many of the reports that it holds are surely honest.
"""

from collections import Counter

from ..faults import FaultKind, Misbehaviour
from ..jobs import Job
from ..machine import Decision, Machine
from ..messages import Kind, Message, only_value
from ..parameters import Parameters
from ..vectors import Packed
from .rules import safe_point_job


class Reporting(Machine):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._decisions: dict[int, Packed] = {}
        self._learning: Job | None = None

    def _record_decision(self, sender: int, message: Message) -> None:
        vector = self._checked(only_value(message))
        if self._decisions.setdefault(sender, vector) != vector:
            raise Misbehaviour(FaultKind.EQUIVOCATION)
        if sender == self.me:
            self.decision = Decision(vector, self.parameters.rounds)

    def _learn(self) -> None:
        """Adopt the peers' result, but keep running: another straggler may need this node's votes."""
        if not self._decisions:
            return
        commonest, count = Counter(self._decisions.values()).most_common(1)[0]
        if count >= self.quorums.one_honest:
            self._decide(commonest)
        elif self.decision is None and len(self._decisions) >= self.quorums.tverberg:
            self._learning = self._learning or safe_point_job(self.parameters, [*self._decisions.values()])
            if (point := self._solve(self._learning)) is not None:
                self._decide(point)
        self.finished = self.decision is not None and (
            count >= self.quorums.honest_majority or len(self._decisions) >= self.quorums.honest_tverberg
        )

    def _decide(self, vector: Packed) -> None:
        if self.decision is None:
            self.say(Message(Kind.DECISION, 0, values=(vector,)))
