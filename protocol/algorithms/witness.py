"""The paper's asynchronous algorithm (§3.2), over Abraham, Amit and Dolev's witness sets.

A node reports the first n−f states that it delivers in a round. A peer is its witness once it has delivered
all that the peer reported. Two nodes with n−f witnesses share an honest one, and so n−f states.
"""

from itertools import islice

from ..faults import FaultKind, Misbehaviour
from ..messages import Kind, Message, check_set, encode_set, only_value
from ..parameters import Parameters
from ..vectors import COORDINATE_BYTES, encode
from .broadcast import KINDS, Broadcasts
from .reporting import Reporting
from .rules import Job, rule_job


class Witness(Reporting):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._rounds: dict[int, Broadcasts] = {}
        self._reports: dict[int, dict[int, bytes]] = {}
        self._changed: set[int] = set()
        self._current = 1
        self._job: Job | None = None

    def _round(self, number: int) -> Broadcasts:
        if number not in self._rounds:
            size = self.parameters.agreed_dim * COORDINATE_BYTES
            self._rounds[number], self._reports[number] = Broadcasts(self, number, self._decode, size), {}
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
            members = only_value(message)
            check_set(members, self.parameters.nodes, self.quorums.available, self.quorums.available)
            if self._reports[message.round].setdefault(sender, members) != members:
                raise Misbehaviour(FaultKind.EQUIVOCATION)
            return
        broadcasts.record(sender, message)
        if message.kind == Kind.INIT and message.round == 1:
            self.offers[sender] = self._decode(only_value(message))
        if sender == self.me and message.kind == Kind.INIT:
            self._current = max(self._current, message.round)

    def _act(self, now: float, connected: set[int]) -> None:
        if self.input is not None and self.parameters.rounds:
            self._round(1).offer(encode(self.input))
        elif self.input is not None:
            self._decide(self.input)
        # Later rounds wait, so that a liar cannot make this node speak in them.
        for number in sorted(n for n in self._changed if n <= self._current):
            self._changed.discard(number)
            self._relay(number)
        if self._current <= self.parameters.rounds:
            self._end_round()
        self._learn()

    def _relay(self, number: int) -> None:
        broadcasts = self._rounds[number]
        broadcasts.relay()
        if number == 1:
            self.inputs = {origin: self._decode(value) for origin, value in broadcasts.delivered.items()}
        if self.me not in self._reports[number] and len(broadcasts.delivered) >= self.quorums.available:
            first = encode_set(islice(broadcasts.delivered, self.quorums.available))
            self.say(Message(Kind.REPORT, number, values=(first,)))

    def _end_round(self) -> None:
        number = self._current
        if self._job is None:
            delivered = self._round(number).delivered
            witnessed = [r for r in self._reports[number].values() if all(o in delivered for o in r)]
            if len(witnessed) < self.quorums.available:
                return
            states = {origin: self._decode(value) for origin, value in sorted(delivered.items())}
            reported = [[states[origin] for origin in report] for report in witnessed]
            self._job = rule_job(self.parameters, number, list(states.values()), reported)
        if (state := self._solve(self._job)) is None:
            return
        del self._results[self._job]
        self.trace[number], self._job, self._current = state, None, number + 1
        if number == self.parameters.rounds:
            self._decide(state)
        else:
            self._round(number + 1).offer(encode(state))
