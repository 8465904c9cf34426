"""Bracha's reliable broadcast, for all the origins of one round at once.

With n > 3f: an honest origin's value is delivered everywhere, and whatever one honest node delivers for
an origin, all deliver. Only values that some honest node checked and echoed can be delivered.
"""

from collections import Counter
from collections.abc import Callable

from ..faults import FaultKind, Misbehaviour
from ..machine import Machine
from ..messages import Kind, Message, only_value

KINDS = (Kind.INIT, Kind.ECHO, Kind.READY)


class Broadcasts:
    def __init__(self, machine: Machine, number: int, check: Callable[[bytes], object], longest: int) -> None:
        self.offered: dict[int, bytes] = {}
        self.delivered: dict[int, bytes] = {}
        self._machine = machine
        self._number = number
        self._check = check
        self._longest_bytes = longest
        self._votes: dict[tuple[int, int], dict[int, bytes]] = {}
        self._counts: dict[int, Counter[tuple[int, bytes]]] = {Kind.ECHO: Counter(), Kind.READY: Counter()}
        self._due: dict[int, dict[int, bytes]] = {Kind.ECHO: {}, Kind.READY: {}}

    def offer(self, value: bytes) -> None:
        me = self._machine.me
        if me not in self.offered:
            self._machine.say(Message(Kind.INIT, self._number, bytes([me]), (value,)))

    def record(self, sender: int, message: Message) -> None:
        if message.kind == Kind.INIT:
            self._record_offer(sender, message)
        else:
            self._record_votes(sender, message)

    def relay(self, may_echo: Callable[[bytes], bool] = bool) -> None:
        for kind, due in self._due.items():
            mine = self._votes.get((kind, self._machine.me), {})
            votes = {o: value for o, value in due.items() if kind == Kind.READY or may_echo(value)}
            for origin in votes:
                del due[origin]
            if fresh := {origin: value for origin, value in votes.items() if origin not in mine}:
                self._machine.say(Message(kind, self._number, bytes(fresh), tuple(fresh.values())))

    def _record_offer(self, sender: int, message: Message) -> None:
        value = only_value(message)
        if message.origins != bytes([sender]):
            raise Misbehaviour(FaultKind.WRONG_SENDER)
        self._check(value)
        if self.offered.setdefault(sender, value) != value:
            raise Misbehaviour(FaultKind.EQUIVOCATION)
        self._due[Kind.ECHO][sender] = value

    def _record_votes(self, sender: int, message: Message) -> None:
        kind, _, origins, values = message
        nodes, quorums = self._machine.parameters.nodes, self._machine.quorums
        if not values or len(origins) != len(values) or max(origins) >= nodes:
            raise Misbehaviour(FaultKind.MALFORMED)
        if max(map(len, values)) > self._longest_bytes:
            raise Misbehaviour(FaultKind.BAD_VALUE)
        votes, counts = self._votes.setdefault((kind, sender), {}), self._counts[kind]
        to_ready = quorums.intersecting if kind == Kind.ECHO else quorums.one_honest
        for vote in zip(origins, values, strict=True):
            origin, value = vote
            if origin in votes:
                if votes[origin] != value:
                    raise Misbehaviour(FaultKind.EQUIVOCATION)
                continue
            votes[origin] = value
            count = counts[vote] = counts[vote] + 1
            if count == quorums.one_honest and self.offered.get(origin, value) != value:
                self._machine.blame(origin, FaultKind.EQUIVOCATION)
            if count == to_ready:
                self._due[Kind.READY].setdefault(origin, value)
            if kind == Kind.READY and count == quorums.honest_majority:
                self.delivered.setdefault(origin, value)
