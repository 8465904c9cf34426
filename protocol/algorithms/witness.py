"""The paper's asynchronous algorithm (§3.2), over Abraham, Amit and Dolev's witness sets.

A node reports the first n−f states that it delivers in a round. A peer is its witness once it has delivered
all that the peer reported. Two nodes with n−f witnesses share an honest one, and so n−f states.
"""

from collections.abc import Set
from itertools import islice

from ..faults import FaultKind, Misbehaviour
from ..jobs import Job
from ..messages import Kind, Message, check_set, encode_set, only_value
from ..parameters import Parameters
from ..vectors import Packed
from .broadcast import KINDS, VOTES, Broadcasts
from .digests import vector_broadcasts
from .reporting import Reporting
from .rules import rule_job


class Witness(Reporting):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._rounds: dict[int, Broadcasts] = {}
        self._reports: dict[int, dict[int, bytes]] = {}
        self._changed: set[int] = set()
        self._current = 1
        self._job: Job | None = None
        self.offers, self.inputs = self._round(1).offered, self._round(1).delivered

    def release(self) -> None:
        del self._rounds

    def _round(self, number: int) -> Broadcasts:
        if number not in self._rounds:
            self._rounds[number], self._reports[number] = vector_broadcasts(self, number, self._checked), {}
        return self._rounds[number]

    def _record(self, sender: int, message: Message) -> None:
        if message.kind == Kind.DECISION:
            self._record_decision(sender, message)
            return
        if message.round == 0 or message.kind not in (*KINDS, Kind.REPORT):
            raise Misbehaviour(FaultKind.MALFORMED)
        broadcasts = self._round(message.round)
        self._changed.add(message.round)
        if message.kind == Kind.REPORT:
            size = self.quorums.available
            members = check_set(only_value(message), self.parameters.nodes, size, size)
            if self._reports[message.round].setdefault(sender, members) != members:
                raise Misbehaviour(FaultKind.EQUIVOCATION)
            return
        broadcasts.record(sender, message)
        if sender == self.me and message.kind == Kind.INIT:
            self._current = max(self._current, message.round)

    def _act(self, now: float, expected: Set[int]) -> None:
        if self.input is not None and not self.parameters.rounds:
            self._decide(self.input)
        elif self.input is not None and self.me not in self.offers:
            self._round(1).offer(self.input)
        # Later rounds wait, so that a liar cannot make this node speak in them.
        for number in sorted(n for n in self._changed if n <= self._current):
            self._changed.discard(number)
            self._relay(number)
        if self._current <= self.parameters.rounds:
            self._end_round(self._current)
        self._learn()

    def _relay(self, number: int) -> None:
        broadcasts = self._rounds[number]
        broadcasts.count()
        broadcasts.fetch()
        for kind in VOTES:
            broadcasts.vote(kind, broadcasts.due(kind))
        if self.me not in self._reports[number] and len(broadcasts.delivered) >= self.quorums.available:
            first = encode_set(islice(broadcasts.delivered, self.quorums.available))
            self.say(Message(Kind.REPORT, number, values=(first,)))

    def _witnesses(self, number: int) -> list[bytes]:
        """The reports whose members have all been delivered here."""
        delivered = self._round(number).delivered
        return [report for report in self._reports[number].values() if delivered.keys() >= set(report)]

    def _round_is_complete(self, number: int) -> bool:
        return len(self._witnesses(number)) >= self.quorums.available

    def _rule_job(self, number: int, states: dict[int, Packed], reports: list[bytes]) -> Job:
        """`states` is the paper's set B."""
        reported = [[states[origin] for origin in report] for report in reports]
        return rule_job(self.parameters, number, list(states.values()), reported)

    def _end_round(self, number: int) -> None:
        if self._job is None:
            if not self._round_is_complete(number):
                return
            states = dict(sorted(self._round(number).delivered.items()))
            self._job = self._rule_job(number, states, self._witnesses(number))
        if (state := self._solve(self._job)) is None:
            return
        self.trace[number], self._job, self._current = state, None, number + 1
        if number == self.parameters.rounds:
            self._decide(state)
        else:
            self._round(number + 1).offer(state)
