"""Bracha's reliable broadcast, for all the origins of one round at once.

With n > 3f: an honest origin's value is delivered everywhere, and whatever one honest node delivers for
an origin, all deliver. Only values that some honest node checked and echoed can be delivered.

A value that all n nodes echo is delivered at once: every honest node will see the n−f honest ECHOs among
them, so all will send READY for it.
"""

from collections.abc import Callable
from typing import Generic, TypeVar

from ..faults import FaultKind, Misbehaviour
from ..machine import Machine
from ..messages import Kind, Message, only_value

KINDS = (Kind.INIT, Kind.ECHO, Kind.READY)

_Value = TypeVar("_Value")


class _Ballot:
    """The ECHOs, or the READYs, of one round. A group of nodes is a bit mask."""

    __slots__ = ("backers", "due", "first", "rivals", "voters")

    def __init__(self, nodes: int) -> None:
        self.voters = [0] * nodes
        self.first: list[bytes | None] = [None] * nodes
        """For each origin, the first value voted for. Unless someone lies, it is the only one."""
        self.backers = [0] * nodes
        self.rivals: dict[tuple[int, bytes], int] = {}
        self.due: dict[int, bytes] = {}


class Broadcasts(Generic[_Value]):
    """`parse` raises Misbehaviour for a value that no honest node would offer."""

    __slots__ = ("_ballots", "_machine", "_number", "_offers", "_parse", "delivered", "offered")

    def __init__(self, machine: Machine, number: int, parse: Callable[[bytes], _Value]) -> None:
        self.offered: dict[int, _Value] = {}
        self.delivered: dict[int, _Value] = {}
        """In the order of delivery."""
        self._machine = machine
        self._number = number
        self._parse = parse
        self._offers: dict[int, bytes] = {}
        nodes = machine.parameters.nodes
        self._ballots: dict[int, _Ballot] = {Kind.ECHO: _Ballot(nodes), Kind.READY: _Ballot(nodes)}

    def offer(self, value: bytes) -> None:
        me = self._machine.me
        if me not in self.offered:
            self._machine.say(Message(Kind.INIT, self._number, bytes([me]), (value,)))

    def record(self, sender: int, message: Message) -> None:
        if message.kind == Kind.INIT:
            self._record_offer(sender, message)
        else:
            self._record_votes(sender, message)

    def due(self, kind: Kind) -> dict[int, bytes]:
        """The votes that this node owes, by origin."""
        return self._ballots[kind].due

    def covered(self, kind: Kind, votes: dict[int, bytes]) -> set[int]:
        """The origins that this node will have voted on, once it has cast these votes."""
        bit = 1 << self._machine.me
        return {origin for origin, voters in enumerate(self._ballots[kind].voters) if voters & bit}.union(
            votes
        )

    def vote(self, kind: Kind, votes: dict[int, bytes]) -> None:
        if votes:
            self._machine.say(Message(kind, self._number, bytes(votes), tuple(votes.values())))

    def _owe(self, kind: Kind, origin: int, value: bytes) -> None:
        ballot = self._ballots[kind]
        if not ballot.voters[origin] >> self._machine.me & 1:
            ballot.due.setdefault(origin, value)

    def _record_offer(self, sender: int, message: Message) -> None:
        value = only_value(message)
        if message.origins != bytes([sender]):
            raise Misbehaviour(FaultKind.WRONG_SENDER)
        if sender not in self._offers:
            self.offered[sender], self._offers[sender] = self._parse(value), value
            self._owe(Kind.ECHO, sender, value)
        elif self._offers[sender] != value:
            raise Misbehaviour(FaultKind.EQUIVOCATION)

    def _record_votes(self, sender: int, message: Message) -> None:
        kind, _, origins, values = message
        nodes, quorums = self._machine.parameters.nodes, self._machine.quorums
        if not values or len(origins) != len(values) or max(origins) >= nodes:
            raise Misbehaviour(FaultKind.MALFORMED)
        ballot, bit = self._ballots[kind], 1 << sender
        if sender == self._machine.me:
            ballot.due = {origin: value for origin, value in ballot.due.items() if origin not in origins}
        if kind == Kind.ECHO:
            to_ready, to_deliver = quorums.intersecting, nodes
        elif len(self.delivered) < nodes or sender == self._machine.me:
            to_ready, to_deliver = quorums.one_honest, quorums.honest_majority
        else:
            return
        voters, first, first_backers, offers = ballot.voters, ballot.first, ballot.backers, self._offers
        for origin, value in zip(origins, values, strict=True):
            if first[origin] is None:
                first[origin] = self._checked(origin, value)
            usual = value == first[origin]
            backers = first_backers[origin] if usual else ballot.rivals.get((origin, value), 0)
            if voters[origin] & bit:
                if backers & bit:
                    continue
                raise Misbehaviour(FaultKind.EQUIVOCATION)
            if usual:
                first_backers[origin] = backers | bit
            else:
                ballot.rivals[origin, value if backers else self._checked(origin, value)] = backers | bit
            voters[origin] |= bit
            count = backers.bit_count() + 1
            if count == quorums.one_honest and offers.get(origin, value) != value:
                self._machine.blame(origin, FaultKind.EQUIVOCATION)
            if count == to_ready:
                self._owe(Kind.READY, origin, value)
            if count == to_deliver and origin not in self.delivered:
                seen = offers.get(origin) == value
                self.delivered[origin] = self.offered[origin] if seen else self._parse(value)

    def _checked(self, origin: int, value: bytes) -> bytes:
        """The offer's own bytes if they are the same, so that one copy serves all the votes."""
        if self._offers.get(origin) == value:
            return self._offers[origin]
        self._parse(value)
        return value
