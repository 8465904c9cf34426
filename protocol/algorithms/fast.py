"""`fast`: only inputs travel as vectors; later rounds broadcast which values a node combined.

Every value of round 1 is a safe point, and every later one a convex combination of those, whoever sent it.
"""

from collections import Counter
from fractions import Fraction

from ..bounds import LAST_SNAPPING_ROUND, first_final_round
from ..faults import FaultKind, Misbehaviour
from ..machine import Decision, Machine
from ..messages import Kind, Message, check_set, encode_set, only_value
from ..parameters import Parameters
from ..vectors import COORDINATE_BYTES, ExactVector, Vector, decode, encode, mean, rounded
from .broadcast import KINDS, Broadcasts
from .rules import safe_point_job


class Fast(Machine):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._rounds: dict[int, Broadcasts] = {}
        self._values: dict[int, dict[int, ExactVector]] = {}
        self._combined: dict[tuple[int, bytes], ExactVector] = {}
        self._waiting_since: dict[int, float] = {}
        self._final_from = (0, parameters.rounds)
        self._seconded: dict[tuple[int, int], Vector] = {}
        self._vouchers: dict[Vector, dict[int, int]] = {}
        self._done: set[int] = set()

    def _decode(self, value: bytes) -> Vector:
        return decode(value, self.parameters.agreed_dim)

    def _check_set(self, members: bytes) -> None:
        check_set(members, self.parameters.nodes, self.quorums.available, self.parameters.nodes)

    def _round(self, number: int) -> Broadcasts:
        if number not in self._rounds:
            size = self.parameters.nodes if number else self.parameters.agreed_dim * COORDINATE_BYTES
            self._rounds[number] = Broadcasts(self, number, self._check_set if number else self._decode, size)
            self._values[number] = {}
        return self._rounds[number]

    def _record(self, sender: int, message: Message) -> None:
        if message.kind in KINDS:
            self._round(message.round).record(sender, message)
            if message.kind == Kind.INIT and message.round == 0:
                self.offers[sender] = self._decode(only_value(message))
        elif message.kind == Kind.DONE:
            self._done.add(sender)
        elif message.kind == Kind.VOUCH:
            self._record_vouch(sender, message)
        else:
            raise Misbehaviour(FaultKind.MALFORMED)

    def _record_vouch(self, sender: int, message: Message) -> None:
        """A VOUCH names whose decision it is, which holds a sender to n of them across restarts."""
        vector = self._decode(only_value(message))
        if len(message.origins) != 1 or message.origins[0] >= self.parameters.nodes or not message.round:
            raise Misbehaviour(FaultKind.MALFORMED)
        if self._seconded.setdefault((sender, message.origins[0]), vector) != vector:
            raise Misbehaviour(FaultKind.EQUIVOCATION)
        self._vouchers.setdefault(vector, {}).setdefault(sender, message.round)
        if sender == message.origins[0] == self.me:
            self.decision = Decision(vector, message.round)

    def _act(self, now: float, connected: set[int]) -> None:
        if self.input is not None:
            self._round(0).offer(encode(self.input))
        for number in sorted(self._rounds):
            self._relay(number)
        self._vouch(self._finals())
        self._leave()
        if self.decision is None:
            self._start_rounds(now, connected)

    def _relay(self, number: int) -> None:
        broadcasts, values, earlier = self._rounds[number], self._values[number], self._values.get(number - 1)

        def held(value: bytes) -> bool:
            return number == 0 or (earlier is not None and all(member in earlier for member in value))

        broadcasts.relay(held)
        for origin, value in broadcasts.delivered.items():
            if origin in values or not held(value):
                continue
            if number == 0:
                values[origin] = self.inputs[origin] = self._decode(value)
            elif (combined := self._combine(number, value)) is not None:
                values[origin] = self._combined[number, value] = combined
                if origin == self.me:
                    self.trace[number] = rounded(combined)

    def _combine(self, number: int, members: bytes) -> ExactVector | None:
        if (number, members) in self._combined:
            return self._combined[number, members]
        if number == 1:
            return self._solve(safe_point_job(self.parameters, [self.inputs[m] for m in members]))
        named = [self._values[number - 1][member] for member in members]
        if number <= LAST_SNAPPING_ROUND:
            commonest, count = Counter(named).most_common(1)[0]
            if len(named) - count <= self.parameters.faults:
                return commonest
        return mean(named)

    def _finals(self) -> dict[Vector, int]:
        """Each final value with its round, earliest first."""
        finals: dict[Vector, int] = {}
        for number, values in sorted(self._values.items()):
            if number == 0 or not values:
                continue
            if number >= self._first_final_round():
                for value in values.values():
                    finals.setdefault(rounded(value), number)
            elif number < LAST_SNAPPING_ROUND and len(values) >= self.quorums.available:
                commonest, count = Counter(values.values()).most_common(1)[0]
                if count >= self.quorums.available:
                    finals.setdefault(rounded(commonest), number)
        for vector, vouchers in self._vouchers.items():
            if len(vouchers) >= self.quorums.one_honest:
                finals.setdefault(vector, min(vouchers.values()))
        return finals

    def _first_final_round(self) -> int:
        if self._final_from[0] != len(self.inputs):
            # Each input still unseen may be one of the f extremes, so one fewer can be trimmed.
            trim = len(self.inputs) - self.quorums.available
            columns = map(sorted, zip(*self.inputs.values(), strict=True))
            width = max(Fraction(column[-1 - trim]) - Fraction(column[trim]) for column in columns)
            p = self.parameters
            self._final_from = (
                len(self.inputs),
                first_final_round(p.nodes, p.faults, width, p.agreed_epsilon),
            )
        return self._final_from[1]

    def _vouch(self, finals: dict[Vector, int]) -> None:
        if self.decision is None and finals:
            vector, number = next(iter(finals.items()))
            self.say(Message(Kind.VOUCH, number, bytes([self.me]), (encode(vector),)))
        for (sender, origin), vector in list(self._seconded.items()):
            fresh = (self.me, origin) not in self._seconded and self.me not in self._vouchers[vector]
            if sender == origin and fresh and vector in finals:
                self.say(Message(Kind.VOUCH, finals[vector], bytes([origin]), (encode(vector),)))

    def _leave(self) -> None:
        vouched = any(len(vouchers) >= self.quorums.honest_majority for vouchers in self._vouchers.values())
        if self.me not in self._done and (vouched or len(self._done) >= self.quorums.one_honest):
            self.say(Message(Kind.DONE, 0))
        self.finished = self.decision is not None and len(self._done) >= self.quorums.honest_majority

    def _start_rounds(self, now: float, connected: set[int]) -> None:
        for number, values in sorted(self._values.items()):
            if len(values) < self.quorums.available or number == self.parameters.rounds:
                continue
            if self.me in self._round(number + 1).offered:
                continue
            expected = connected | {self.me} if number or self.input is not None else connected
            due = self._waiting_since.setdefault(number, now) + (self.parameters.grace_seconds or 0.0)
            if number < LAST_SNAPPING_ROUND and now < due and not expected <= values.keys():
                self.deadline = due if self.deadline is None else min(self.deadline, due)
            else:
                self._round(number + 1).offer(encode_set(values))
