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

    __slots__ = ("cast", "due", "tally", "voters")

    def __init__(self, nodes: int) -> None:
        self.voters = [0] * nodes
        self.tally: dict[tuple[int, bytes], int] = {}
        self.due: dict[int, bytes] = {}
        self.cast: set[int] = set()


class Broadcasts(Generic[_Value]):
    """`parse` raises Misbehaviour for a value that no honest node would offer."""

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

    def cast(self, kind: Kind) -> set[int]:
        """The origins that this node has voted on."""
        return self._ballots[kind].cast

    def vote(self, kind: Kind, votes: dict[int, bytes]) -> None:
        if votes:
            self._machine.say(Message(kind, self._number, bytes(votes), tuple(votes.values())))

    def _owe(self, kind: Kind, origin: int, value: bytes) -> None:
        ballot = self._ballots[kind]
        if origin not in ballot.cast:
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
            ballot.cast.update(origins)
            ballot.due = {origin: value for origin, value in ballot.due.items() if origin not in ballot.cast}
        if kind == Kind.ECHO:
            to_ready, to_deliver = quorums.intersecting, nodes
        elif len(self.delivered) < nodes:
            to_ready, to_deliver = quorums.one_honest, quorums.honest_majority
        else:
            return
        voters, tally, offers = ballot.voters, ballot.tally, self._offers
        for vote in zip(origins, values, strict=True):
            origin, value = vote
            backers = tally.get(vote, 0)
            if voters[origin] & bit:
                if backers & bit:
                    continue
                raise Misbehaviour(FaultKind.EQUIVOCATION)
            if not backers and offers.get(origin) != value:
                self._parse(value)
            voters[origin] |= bit
            tally[vote] = backers | bit
            count = backers.bit_count() + 1
            if count == quorums.one_honest and offers.get(origin, value) != value:
                self._machine.blame(origin, FaultKind.EQUIVOCATION)
            if count == to_ready:
                self._owe(Kind.READY, origin, value)
            if count == to_deliver and origin not in self.delivered:
                seen = offers.get(origin) == value
                self.delivered[origin] = self.offered[origin] if seen else self._parse(value)
