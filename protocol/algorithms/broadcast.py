"""Bracha's reliable broadcast, for all the origins of one round at once.

With n > 3f: an honest origin's value is delivered everywhere, and whatever one honest node delivers for
an origin, all deliver. Only values that some honest node checked and echoed can be delivered.

A value that all n nodes echo is delivered at once: every honest node will see the n−f honest ECHOs among
them, so one that needs READYs will send its own, and be answered by all.
"""

from collections.abc import Callable, Set

from ..faults import FaultKind, Misbehaviour
from ..machine import Machine
from ..messages import Kind, Message, is_set, only_value
from ..quorums import is_unanimous

VOTES = (Kind.ECHO, Kind.READY)
KINDS = (Kind.INIT, *VOTES)

_NOBODY = frozenset[int]()


class _Ballot:
    """The ECHOs, or the READYs, of one round. A group of nodes is a bit mask."""

    __slots__ = ("backers", "due", "first", "rivals", "slate", "slate_voters", "voters")

    def __init__(self, nodes: int) -> None:
        self.voters = [0] * nodes
        self.first: list[bytes | None] = [None] * nodes
        """For each origin, the first value voted for. Unless someone lies, it is the only one."""
        self.backers = [0] * nodes
        self.rivals: dict[tuple[int, bytes], int] = {}
        self.due: dict[int, bytes] = {}
        self.slate: Message | None = None
        """A message that all who have voted on its origins have sent, if there is one."""
        self.slate_voters = 0


class Broadcasts:
    """`check` raises Misbehaviour for a value that no honest node would offer.

    Votes give a value's *name*. Here that is the value itself, and `digests` has shorter ones.
    """

    __slots__ = ("_ballots", "_check", "_machine", "_names", "_number", "cast", "delivered", "offered")

    def __init__(self, machine: Machine, number: int, check: Callable[[bytes], bytes]) -> None:
        self.offered: dict[int, bytes] = {}
        self.delivered: dict[int, bytes] = {}
        """In the order of delivery."""
        self.cast: set[int] = set()
        """The kinds of vote that anyone has cast."""
        self._machine = machine
        self._number = number
        self._check = check
        self._names: dict[int, bytes] = {}
        """Of the values offered."""
        nodes = machine.parameters.nodes
        self._ballots: dict[int, _Ballot] = {Kind.ECHO: _Ballot(nodes), Kind.READY: _Ballot(nodes)}

    def unanimous(self) -> bytes | None:
        """The value that all n nodes have offered, if there is one."""
        offers, machine = self.offered, self._machine
        return offers[machine.me] if is_unanimous(offers, machine.parameters.nodes) else None

    def offer(self, value: bytes) -> None:
        me = self._machine.me
        if me not in self.offered:
            self._machine.say(Message(Kind.INIT, self._number, bytes([me]), (value,)))

    def record(self, sender: int, message: Message) -> None:
        if message.kind == Kind.INIT:
            self._record_offer(sender, message)
            return
        self.cast.add(message.kind)
        self._record_votes(sender, message)

    def owes_votes(self) -> bool:
        echoes, readies = self._ballots.values()
        return bool(echoes.due or readies.due)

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
            origins, values = zip(*sorted(votes.items()), strict=True)
            self._machine.say(Message(kind, self._number, bytes(origins), values))

    def echoed_by(self, node: int) -> int:
        """How many of the delivered origins it has echoed."""
        ballot = self._ballots[Kind.ECHO]
        slated = ballot.slate.origins if ballot.slate and ballot.slate_voters >> node & 1 else b""
        return sum([origin in slated or ballot.voters[origin] >> node & 1 for origin in self.delivered])

    def all_delivered(self) -> bool:
        return len(self.delivered) == self._machine.parameters.nodes

    def lacking(self) -> Set[int]:
        """The origins whose values this node needs, and knows only by name."""
        return _NOBODY

    def fetch(self) -> None:
        """Ask for those values."""

    def _owe(self, kind: Kind, origin: int, value: bytes) -> None:
        ballot = self._ballots[kind]
        if not ballot.voters[origin] >> self._machine.me & 1:
            ballot.due.setdefault(origin, value)

    def _record_offer(self, sender: int, message: Message) -> None:
        value = only_value(message)
        if message.origins != bytes([sender]):
            raise Misbehaviour(FaultKind.WRONG_SENDER)
        if sender not in self.offered:
            self.offered[sender] = self._check(value)
            self._names[sender] = name = self._name_offer(value)
            self._owe(Kind.ECHO, sender, name)
        elif self.offered[sender] != value:
            raise Misbehaviour(FaultKind.EQUIVOCATION)

    def _record_votes(self, sender: int, message: Message) -> None:
        """While every node sends the same votes, they are counted together, when that makes a difference.

        The invariant: all who have voted on an origin of the slate have sent the slate, and they were last
        counted no fewer than the highest threshold that they have reached. Any other vote on one of its
        origins first has them all counted, and ends the slate.
        """
        ballot, bit, mine = self._ballots[message.kind], 1 << sender, sender == self._machine.me
        if mine:
            ballot.due = {o: value for o, value in ballot.due.items() if o not in message.origins}
        if message == ballot.slate:
            ballot.slate_voters |= bit
            if mine or ballot.slate_voters.bit_count() in self._thresholds(message.kind):
                self._count(message, ballot.slate_voters)
            return
        origins, nodes = message.origins, self._machine.parameters.nodes
        if not origins or len(origins) != len(message.values) or origins[-1] >= nodes or not is_set(origins):
            raise Misbehaviour(FaultKind.MALFORMED)
        opening = not any(map(ballot.voters.__getitem__, origins))
        if (slate := ballot.slate) is not None:
            apart = not any(map(slate.origins.__contains__, origins))
            opening = opening and len(origins) > len(slate.origins)
            if opening or not apart:
                ballot.slate = None
                self._count(slate, ballot.slate_voters)
        self._count(message, bit)
        if opening:
            ballot.slate, ballot.slate_voters = message, bit

    def _thresholds(self, kind: int) -> tuple[int, int, int]:
        """The votes that prove an origin sent the value, that earn it a READY, and that deliver it."""
        quorums = self._machine.quorums
        if kind == Kind.ECHO:
            return quorums.one_honest, quorums.intersecting, self._machine.parameters.nodes
        return quorums.one_honest, quorums.one_honest, quorums.honest_majority

    def _count(self, message: Message, senders: int) -> None:
        ballot, offers = self._ballots[message.kind], self._names
        to_prove, to_ready, to_deliver = self._thresholds(message.kind)
        voters, first, first_backers = ballot.voters, ballot.first, ballot.backers
        for origin, value in zip(message.origins, message.values, strict=True):
            if first[origin] is None:
                first[origin] = self._checked(origin, value)
            usual = value == first[origin]
            backers = first_backers[origin] if usual else ballot.rivals.get((origin, value), 0)
            if voters[origin] & senders & ~backers:
                raise Misbehaviour(FaultKind.EQUIVOCATION)
            if usual:
                first_backers[origin] = backers | senders
            else:
                ballot.rivals[origin, value if backers else self._checked(origin, value)] = backers | senders
            voters[origin] |= senders
            before, after = backers.bit_count(), (backers | senders).bit_count()
            if before < to_prove <= after and offers.get(origin, value) != value:
                self._machine.blame(origin, FaultKind.EQUIVOCATION)
            if before < to_ready <= after:
                self._owe(Kind.READY, origin, value)
            if to_deliver <= after and origin not in self.delivered:
                self._deliver(origin, value)

    def _checked(self, origin: int, value: bytes) -> bytes:
        """The offer's own bytes if they are the same, so that one copy serves all the votes."""
        return self._names[origin] if self._names.get(origin) == value else self._check_name(value)

    def _echoers_of(self, origin: int, name: bytes) -> int:
        ballot = self._ballots[Kind.ECHO]
        nodes = (
            ballot.backers[origin] if ballot.first[origin] == name else ballot.rivals.get((origin, name), 0)
        )
        if ballot.slate and (origin, name) in zip(ballot.slate.origins, ballot.slate.values, strict=True):
            nodes |= ballot.slate_voters
        return nodes

    def _name_offer(self, value: bytes) -> bytes:
        return value

    def _check_name(self, name: bytes) -> bytes:
        return self._check(name)

    def _deliver(self, origin: int, name: bytes) -> None:
        self.delivered[origin] = name
