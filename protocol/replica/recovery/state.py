"""Whether this node may speak, from what its peers remember of it, and when its rejoin is over."""

from collections.abc import Mapping, Sequence

from ...parameters import Parameters
from ..frames import Hello, Incarnation
from ..participant import Doubt
from ..peer import Peer
from ..storage import Identity, Position
from ..storage.writes import WriteBatch
from .incarnations import Finding, PeerMemory, compare, first_unused, is_same_store
from .learners import Learners
from .tombstones import TombstoneLists


class Recovery:
    """A `heedless` node speaks whatever its peers remember of it."""

    def __init__(
        self,
        parameters: Parameters,
        me: int,
        writes: WriteBatch,
        identity: Identity,
        peers: Mapping[int, Peer],
        saved: Mapping[int, Position],
        *,
        heedless: bool,
    ) -> None:
        self._identity, self._heedless, self._me = identity, heedless, me
        self._writes, self._peers, self._quorums = writes, peers, parameters.quorums
        self._own = Incarnation(identity.store, identity.rejoined_at, identity.start, writes.log.released)
        self._memories = {index: PeerMemory(position) for index, position in saved.items()}
        self._findings: dict[int, Finding | None] = {}
        """From each peer's latest hello."""
        self._old_lengths: dict[int, int] = {}
        """How long each peer says that this node's log was before its rejoin."""
        self._key_counts: dict[int, Sequence[int]] = {}
        self._settle()
        self.learners = Learners(self._quorums.one_honest, identity.rejoined_at, writes)
        unread = self.rejoining or any(each.listed != identity.rejoined_at for each in saved.values())
        self.lists = TombstoneLists(parameters, writes, peers) if identity.rejoined_at and unread else None
        """From a rejoin until every peer's list has been read. That may take several starts."""
        for index, peer in peers.items() if self.rejoining else ():
            peer.read_afresh()
            # A backup may hold a rejoin of the peer's that has since been superseded.
            self._memories[index].void_rejoins()

    @property
    def deadline(self) -> float | None:
        return self.lists.deadline if self.lists else None

    def set_key_counts(self, node: int, counts: Sequence[int]) -> None:
        self._key_counts[node] = counts
        for index, memory in self._memories.items() if node == self._me else ():
            memory.set_keys(counts[index])

    def linked(self, index: int) -> Hello:
        """Call this before the peer is told of its new link."""
        memory = self._memories[index]
        memory.shown = self._peers[index].shown_upto
        if self.lists:
            self.lists.linked(index)
        supersedes = self.rejoining or memory.accepted != self._own.rejoined_at
        return Hello(self._writes.log.released, self._own, supersedes, memory.seen)

    def greeted(self, index: int, hello: Hello, now: float) -> list[Doubt]:
        theirs, new_log = self._memories[index].greeted(hello)
        self._peers[index].greeted(hello.length, new_log=new_log)
        ours = None if self._heedless else self._judge(index, hello)
        self._findings[index] = ours
        if [*self._findings.values()].count("forgot") >= self._quorums.one_honest:
            self._save(self._identity._replace(condition="forgotten"))
        self._settle()
        if self.rejoining and self.may_learn:
            self._pass_old_positions(now)
        return [Doubt(f"{who}-{finding}") for who, finding in (("peer", theirs), ("node", ours)) if finding]

    def pushed(self, index: int, upto: int) -> None:
        self._memories[index].pushed(upto)

    def remembered(self, index: int, position: Position) -> Position:
        """The peer's position, with what must outlast a restart here."""
        memory, listed = self._memories[index], 0 if self.lists else self._own.rejoined_at
        return Position(position.cursor, position.dropped, memory.seen, memory.keys, memory.accepted, listed)

    def finish(self) -> None:
        """Call this only when the node has acted on all that it has read, and committed that."""
        if self.lists is None:
            return
        # A peer that knows a later key may be right, and then one of the others may be a thief of an old one.
        counted = [index for index in self.lists.complete if not self._knows_later_key(index)]
        if self.rejoining and len(counted) >= self._quorums.available - 1:
            self._save(self._identity._replace(condition="sound"))
            self._settle()
            self.learners.rejoined()
        if not self.rejoining and not self.lists.unread:
            self.lists = None

    def _judge(self, index: int, hello: Hello) -> Finding | None:
        """What the peer's memory shows of this node."""
        memory, own, seen = self._memories[index], self._own, hello.seen
        same_store = is_same_store(seen, own)
        if not same_store and self.rejoining:
            self._old_lengths.setdefault(index, seen.length)
        if not same_store and hello.rejoining and own.rejoined_at:
            # Under bvc 0.2.0, its backup may bring back an incarnation that it had seen superseded.
            memory.accepted = 0
        # A running node that was rolled back may have outgrown its loss, but not what it had sent this peer.
        same_start = same_store and seen.start == own.start
        finding = compare(own, memory.shown if same_start else self._writes.log.released, seen)
        if finding and not same_store and (self.rejoining or memory.accepted != own.rejoined_at):
            # It remembers an incarnation from before this node's rejoin, whatever the clocks said.
            return None
        memory.accepted = own.rejoined_at
        memory.saw_rollback |= same_start and finding == "forgot"
        return "forgot" if memory.saw_rollback else finding

    def _pass_old_positions(self, now: float) -> None:
        """Not before n−f−1 peers have greeted, since the skip makes every peer forget those positions."""
        last = self._writes.log.last_sequence
        if (position := first_unused(last, self._old_lengths.values(), self._quorums.one_honest)) > last:
            self._writes.skip_to(position, now)

    def _knows_later_key(self, index: int) -> bool:
        theirs, ours = self._key_counts.get(index, ()), self._key_counts.get(self._me, ())
        return any(its > own for its, own in zip(theirs, ours, strict=False))

    def _settle(self) -> None:
        self.forgotten = self._identity.condition == "forgotten"
        self.rejoining = self._identity.condition == "rejoining"
        greeted = len(self._findings) >= self._quorums.available - 1
        self.may_learn = (greeted or self._heedless) and not self.forgotten
        """Whether enough peers have said what they remember. Until then the log gets no entry."""
        self.may_vote = self.may_learn and not self.rejoining

    def _save(self, identity: Identity) -> None:
        if identity != self._identity:
            self._identity = identity
            self._writes.set_identity(identity)
