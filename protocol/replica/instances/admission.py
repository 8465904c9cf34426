"""Where each of a peer's messages goes, and which new instances a node opens for its peers.

A new instance takes f+1 peers, so liars alone cannot make a node speak.
"""

from collections import OrderedDict
from collections.abc import Collection, Iterable, Mapping, Sequence

from ...parameters import Parameters
from ..frames import Entry
from ..peer import Peer
from ..recovery import Recovery
from ..recovery.learners import is_unsettled
from ..storage import Record
from ..storage.writes import WriteBatch
from .eviction import Eviction
from .instance import Instance
from .machines import Machines
from .pending import PendingBuffers
from .table import Table


class Admission:
    def __init__(
        self,
        parameters: Parameters,
        writes: WriteBatch,
        peers: Mapping[int, Peer],
        recovery: Recovery,
        table: Table,
        machines: Machines,
        eviction: Eviction,
        pending: PendingBuffers,
    ) -> None:
        self._writes, self._peers, self._recovery = writes, peers, recovery
        self._table, self._machines, self._eviction, self._pending = table, machines, eviction, pending
        self._one_honest = parameters.quorums.one_honest
        self._backed: OrderedDict[str, None] = OrderedDict()
        """The unopened ids that have f+1 speakers, and lack only room in memory."""

    @property
    def waiting_for_room(self) -> Collection[str]:
        return self._backed

    def hear(self, peer: int, entries: Sequence[Entry], position: int, now: float, *, fetched: bool) -> int:
        """Take entries that are read for the first time, and count those whose steps were put off."""
        if self._recovery.rejoining:
            self._note_begun(peer, dict(entries), now)
        in_memory, machines, pending, put_off = self._table.in_memory, self._machines, self._pending, 0
        for name, chunk in entries:
            if (instance := in_memory.get(name)) is not None:
                put_off += not machines.deliver(instance, peer, chunk, now)
            elif self._writes.recently_closed(name):
                continue
            elif name in pending or (record := self._writes.record(name)) is None:
                pending.hold(peer, name, position, chunk, fetched=fetched)
                self._note_speaker(peer, name, now)
            elif record.life == "asleep" and (instance := self._eviction.spoke(peer, record, now)):
                machines.deliver(instance, peer, chunk, now)
        return put_off

    def hear_again(self, peer: int, names: Collection[str], position: int, now: float) -> None:
        """The ids of a pass. An instance that was opened after the drop has asked for itself."""
        if self._recovery.rejoining:
            self._note_begun(peer, names, now)
        for name in names:
            if name in self._pending or self._table.record(name) is None:
                self._pending.hold(peer, name, position, None, fetched=True)
                self._note_speaker(peer, name, now)

    def hear_answer(self, peer: int, entries: Sequence[Entry], now: float) -> int:
        if self._recovery.rejoining:
            self._note_begun(peer, dict(entries), now)
        in_memory, put_off = self._table.in_memory, 0
        for name, chunk in entries:
            if name in self._pending:
                self._note_speaker(peer, name, now)
            if (instance := in_memory.get(name)) is not None:
                put_off += not self._machines.deliver(instance, peer, chunk, now, again=True)
        return put_off

    def open(self, name: str, now: float) -> Instance:
        """With all that the buffers have of it. The peers are asked for whatever it may lack."""
        record, buffered = Record(name), self._pending.take(name)
        if self._recovery.rejoining:
            record = self._recovery.learners.heard(record, buffered) or record
        instance = self._table.open(record, now)
        self._backed.pop(name, None)
        for peer in self._peers.values():
            peer.instance_opened(name)
        for peer, chunks in buffered.items():
            if chunks is None:
                self._peers[peer].messages_lost(name)
            for chunk in chunks or ():
                self._machines.deliver(instance, peer, chunk, now)
        return instance

    def open_waiting(self, now: float) -> None:
        while self._backed and self._eviction.has_room:
            self._open_backed(next(iter(self._backed)), now)

    def trim(self, peer: int, now: float, *, first_read: bool) -> int:
        """Drop the peer's oldest ids beyond its quota, to be read again, and say how many there were."""
        dropped = self._pending.trim(peer)
        for name, position in dropped:
            self._peers[peer].dropped(position, now, first_read=first_read)
            if name not in self._pending:
                self._backed.pop(name, None)
        return len(dropped)

    def ended_elsewhere(self, name: str, now: float, *, pruned: bool) -> None:
        """After a rejoin: f+1 peers have pruned the instance or, unless `pruned`, have pruned or taken part.

        What this node already holds of it stays.
        """
        record, recovery = self._table.record(name), self._recovery
        # Once the node is ready, a liar's list and one quick peer must not keep it out of a live instance.
        only_learn = pruned or recovery.rejoining
        if record is None:
            self._dismiss(name)
        if record is None and pruned:
            self._table.adopt_tombstone(name)
        elif record is None:
            # It may yet be learnt, so the record awaits what was dismissed.
            record = Record(name, awaiting=bytes(self._peers))
            self._table.update_stored(recovery.learners.ended_elsewhere(record, only_learn=only_learn))
            self._eviction.await_peers(self._peers)
        elif only_learn and is_unsettled(record):
            self._table.only_learn(recovery.learners.ended_elsewhere(record, only_learn=True), now)
        elif self._shows_nothing(record):
            # A liar can have opened it, and with no messages this node would show the next one nothing.
            record = recovery.learners.ended_elsewhere(record, only_learn=False)
            if instance := self._table.in_memory.get(name):
                self._table.update(instance, record)
                self._writes.hurry()
            else:
                self._table.update_stored(record)

    def adopt_marks(self, marks: list[str], now: float) -> None:
        """The same for all the ticks up to these. An evicted one is dealt with when it is loaded."""
        if marks:
            self._writes.lift_marks(marks)
            for name in filter(self._writes.is_marked, list(self._table.in_memory)):
                self.ended_elsewhere(name, now, pruned=True)

    def _shows_nothing(self, record: Record) -> bool:
        if record.life == "closed" or record.is_known_pruned or record.input is not None:
            return False
        return not self._writes.entries(record.instance)

    def _note_begun(self, peer: int, names: Iterable[str], now: float) -> None:
        """While this node rejoins, before a peer's messages go to instances that it has records of."""
        for name in names:
            record = None if name in self._pending else self._table.record(name)
            if record and (learner := self._recovery.learners.heard(record, [peer])):
                self._table.only_learn(learner, now)

    def _note_speaker(self, peer: int, name: str, now: float) -> None:
        if self._pending.spoke(peer, name) < self._one_honest:
            return
        if self._eviction.has_room and not self._backed:
            self._open_backed(name, now)
        else:
            self._backed[name] = None

    def _open_backed(self, name: str, now: float) -> None:
        """A feed's watermark may have passed the id while it was pending."""
        if self._writes.is_marked(name):
            self._dismiss(name)
        else:
            self.open(name, now)
            self._machines.output.opened.append(name)

    def _dismiss(self, name: str) -> None:
        """Its messages need not be read again, since it gets a tombstone, or a record that awaits them."""
        self._backed.pop(name, None)
        self._pending.take(name)
