"""Bracha's reliable broadcast, for all the origins of one round at once.

With n > 3f: an honest origin's value is delivered everywhere, and whatever one honest node delivers for
an origin, all deliver. Only values that some honest node checked and echoed can be delivered.

A value that all n nodes echo is delivered at once: every honest node will see the n−f honest ECHOs among
them, so one that needs READYs will send its own, and be answered by all.
"""

from collections.abc import Callable, Set

from ..faults import FaultKind, Misbehaviour
from ..machine import Machine
from ..messages import Kind, Message, only_value
from ..quorums import is_unanimous
from .ballot import Ballot

VOTES = (Kind.ECHO, Kind.READY)
KINDS = (Kind.INIT, *VOTES)

# Looking up an enum's member is slow.
_INIT, _ECHO, _READY = KINDS
_NOBODY = frozenset[int]()


class Broadcasts:
    """`check` raises Misbehaviour for a value that no honest node would offer.

    Votes give a value's *name*. Here that is the value itself, and `digests` has shorter ones.
    They take effect at the next `count`, so that all that came together are counted together.
    """

    __slots__ = (
        "_ballots",
        "_check",
        "_due",
        "_known",
        "_machine",
        "_names",
        "_number",
        "_uncounted",
        "delivered",
        "offered",
    )

    def __init__(self, machine: Machine, number: int, check: Callable[[bytes], bytes]) -> None:
        self.offered: dict[int, bytes] = {}
        self.delivered: dict[int, bytes] = {}
        """In the order of delivery."""
        self._machine, self._number, self._check = machine, number, check
        self._names: dict[int, bytes] = {}
        """Of the values offered."""
        self._known: dict[bytes, bytes] = {}
        """One copy of each name that has passed its check."""
        self._ballots: dict[int, Ballot] = {_ECHO: Ballot(), _READY: Ballot()}
        self._uncounted: set[int] = set()
        self._due: dict[int, dict[int, bytes]] = {_ECHO: {}, _READY: {}}

    def unanimous(self) -> bytes | None:
        """The value that all n nodes have offered, if there is one."""
        offers, machine = self.offered, self._machine
        return offers[machine.me] if is_unanimous(offers, machine.parameters.nodes) else None

    def offer(self, value: bytes) -> None:
        me = self._machine.me
        if me not in self.offered:
            self._machine.say(Message(_INIT, self._number, bytes([me]), (value,)))

    def record(self, sender: int, message: Message) -> None:
        kind, machine = message.kind, self._machine
        if kind == _INIT:
            self._record_offer(sender, message)
            return
        self._ballots[kind].add(sender, message, machine.parameters.nodes, self._checked_names)
        self._uncounted.add(kind)
        if sender == machine.me:
            self._due[kind] = {o: name for o, name in self._due[kind].items() if o not in message.origins}

    def count(self) -> None:
        """Owe the READYs, and deliver the values, that the votes recorded since the last call have earned."""
        if not self._uncounted:
            return
        machine, kinds, self._uncounted = self._machine, sorted(self._uncounted), set()
        readied, due = self._ballots[_READY].of(machine.me), self._due[_READY]
        offers, delivered = self._names, self.delivered
        for kind in kinds:
            to_prove, to_ready, to_deliver = self._thresholds(kind)
            for origin, name, before, after in self._ballots[kind].count(to_prove, to_ready, to_deliver):
                if before < to_prove and offers.get(origin, name) != name:
                    machine.blame(origin, FaultKind.EQUIVOCATION)
                if before < to_ready <= after and origin not in readied:
                    due.setdefault(origin, name)
                if to_deliver <= after and origin not in delivered:
                    self._deliver(origin, name)

    def is_cast(self, kind: Kind) -> bool:
        """Whether anyone has cast a vote of this kind."""
        return bool(self._ballots[kind].by_sender)

    def owes_votes(self) -> bool:
        return bool(self._due[_ECHO] or self._due[_READY])

    def due(self, kind: Kind) -> dict[int, bytes]:
        """The votes that this node owes, by origin."""
        return self._due[kind]

    def covered(self, kind: Kind, votes: dict[int, bytes]) -> Set[int]:
        """The origins that this node will have voted on, once it has cast these votes."""
        cast = self._ballots[kind].of(self._machine.me)
        return cast.keys() | votes.keys() if cast else votes.keys()

    def vote(self, kind: Kind, votes: dict[int, bytes]) -> None:
        if votes:
            origins = bytes(sorted(votes))
            self._machine.say(Message(kind, self._number, origins, tuple(map(votes.__getitem__, origins))))

    def unechoed_by(self, node: int) -> int:
        """How many of the delivered origins it has not echoed."""
        return len(self.delivered.keys() - self._ballots[_ECHO].of(node).keys())

    def all_delivered(self) -> bool:
        return len(self.delivered) == self._machine.parameters.nodes

    def lacking(self) -> Set[int]:
        """The origins whose values this node needs, and knows only by name."""
        return _NOBODY

    def fetch(self) -> None:
        """Ask for those values."""

    def _record_offer(self, sender: int, message: Message) -> None:
        value = only_value(message)
        if len(message.origins) != 1 or message.origins[0] != sender:
            raise Misbehaviour(FaultKind.WRONG_SENDER)
        if sender not in self.offered:
            self.offered[sender], name = self._take_offer(value)
            self._names[sender] = name
            if sender not in self._ballots[_ECHO].of(self._machine.me):
                self._due[_ECHO][sender] = name
        elif self.offered[sender] != value:
            raise Misbehaviour(FaultKind.EQUIVOCATION)

    def _thresholds(self, kind: int) -> tuple[int, int, int]:
        """The votes that prove an origin sent the value, that earn it a READY, and that deliver it."""
        quorums = self._machine.quorums
        if kind == _ECHO:
            return quorums.one_honest, quorums.intersecting, self._machine.parameters.nodes
        return quorums.one_honest, quorums.one_honest, quorums.honest_majority

    def _checked_names(self, message: Message) -> tuple[bytes, ...]:
        """None is remembered unless all pass."""
        known = self._known
        known |= {name: self._check_name(name) for name in set(message.values).difference(known)}
        return tuple(map(known.__getitem__, message.values))

    def _echoers_of(self, origin: int, name: bytes) -> Set[int]:
        return {node for node, votes in self._ballots[_ECHO].by_sender.items() if votes.get(origin) == name}

    def _take_offer(self, value: bytes) -> tuple[bytes, bytes]:
        """The value once it is checked, and its name."""
        if (known := self._known.get(value)) is None:
            known = self._known[value] = self._check(value)
        return known, known

    def _check_name(self, name: bytes) -> bytes:
        return self._check(name)

    def _deliver(self, origin: int, name: bytes) -> None:
        self.delivered[origin] = name
