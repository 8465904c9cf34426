"""The replica itself, which hands each event to the part that owns it. `participant` has the interface."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice

from ..algorithms.catalog import MachineFactory, create_machine
from ..faults import Fault, Misbehaviour
from ..jobs import Work
from ..means import Exact
from ..pacing.pacer import Pacer
from ..parameters import Parameters
from ..signing import Signer
from .certificates import SignatureCollector
from .frames import (
    Answer,
    Ask,
    Bulletin,
    Frame,
    Hello,
    ListPruned,
    Log,
    Page,
    Ping,
    Pong,
    PrunedList,
    Resume,
    Sign,
    Signatures,
    decode_frame,
    encode_frame,
)
from .instances.admission import Admission
from .instances.eviction import Eviction
from .instances.machines import Machines
from .instances.pages import Pages
from .instances.pending import PendingBuffers
from .instances.proposals import Proposals
from .instances.scheduler import Scheduler
from .instances.table import Table
from .limits import PINGS_PER_SWEEP, SWEEP_SECONDS
from .participant import Certificate, Gap, Output, Shortfall
from .peer import Peer
from .prices import FRAME_SECONDS, QUERY_SECONDS
from .recovery import Recovery
from .recovery.tombstones import TombstoneLists
from .settings import Settings, fitted
from .storage import Position, Record, Storage
from .storage.writes import WriteBatch

_PING = encode_frame(Ping())


class Replica:
    heedless = False
    """Whether it speaks whatever its peers remember of it."""

    def __init__(
        self,
        parameters: Parameters,
        me: int,
        storage: Storage,
        signer: Signer,
        settings: Settings,
        now: float,
        machines: MachineFactory = create_machine,
    ) -> None:
        p, settings, recovered = parameters, fitted(settings, parameters), storage.recover()
        positions = {peer: recovered.positions.get(peer, Position()) for peer in range(p.nodes) if peer != me}
        self._writes = writes = WriteBatch(storage, recovered)
        self._peers = peers = {
            peer: Peer(p, settings, storage, writes.log, position, now)
            for peer, position in positions.items()
        }
        recovery = Recovery(p, me, writes, storage.begin(), peers, positions, heedless=self.heedless)
        self._recovery = recovery
        self._pacer = Pacer(p, me)
        self._scheduler = scheduler = Scheduler(p, peers)
        self._pending = pending = PendingBuffers(settings, peers)
        self._table = table = Table(
            p, writes, peers, scheduler, recovery.learners, lambda name: machines(p, me, name, signer)
        )
        self._machines = Machines(p, settings, writes, peers, scheduler, recovery, table, self._pacer)
        self._eviction = Eviction(p, settings, writes, peers, scheduler, table)
        self._admission = Admission(
            p, writes, peers, recovery, table, self._machines, self._eviction, pending
        )
        self._pages = Pages(p, settings, peers, pending, self._admission)
        self._proposals = Proposals(
            p, settings, writes, peers, scheduler, table, self._admission, recovery.learners
        )
        self._collector = SignatureCollector(p, me, storage, signer, peers)
        self._timed = (*peers.values(), writes.log, scheduler, self._pages, self._collector, recovery)
        self._peers_needed = p.quorums.available - 1
        self._behind = self._peers_needed > 0
        self._sweep_at: float | None = None
        self._stirred = True
        """Something has happened since the last sweep."""
        self._worked = False
        """An instance has been in memory since the last sweep."""
        self._unusual = True
        """Since the last turn, something else has come than a pushed log from a peer that is in sync."""
        self._to_ping: set[int] = set()
        self._ping_order = deque(peers)
        self._ping_order.rotate(-me)
        self._bulletin = b""
        for record in recovered.open:
            table.recover(record, now)

    @property
    def deadline(self) -> float | None:
        if self._writes.urgent:
            return 0.0
        first = self._sweep_at
        for part in self._timed:
            if (due := part.deadline) is not None and (first is None or due < first):
                first = due
        return first

    @property
    def open_instances(self) -> int:
        return len(self._table.in_memory)

    @property
    def behind(self) -> bool:
        return self._behind or self._recovery.rejoining

    @property
    def unread_peers(self) -> list[int]:
        return sorted(lists.unread) if (lists := self._recovery.lists) else []

    @property
    def needs_turn(self) -> bool:
        """While all is well, a pushed log matters only through the machines that it prompts."""
        if self._unusual or self._sweep_at is None or not self._scheduler.is_empty:
            return True
        return bool(self._machines.output.faults or self._machines.output.gaps)

    def propose(self, inputs: Mapping[str, Iterable[object]], now: float) -> None:
        self._proposals.take(inputs, now)

    def certify(self, instance: str, now: float) -> Certificate | Shortfall:
        return self._collector.certify(instance, now)

    def forget_signatures(self) -> None:
        self._collector.forget()

    def set_key_counts(self, node: int, counts: Sequence[int]) -> None:
        self._recovery.set_key_counts(node, counts)

    def prune_idle(self, before: float) -> bool:
        return self._table.prune(before)

    def post_bulletin(self, bulletin: Bulletin) -> None:
        self._bulletin = encode_frame(bulletin)

    def connected(self, peer: int) -> None:
        self._peers[peer].linked(hello := self._recovery.linked(peer))
        if hello.seen[:2] != self._writes.saved_position(peer).seen[:2]:
            # A crash must not bring back an incarnation that the peer has been told is superseded.
            self._save_position(peer)
            self._writes.hurry()
        self._collector.unlinked(peer)
        self._pacer.connected(peer)
        self._to_ping.add(peer)

    def disconnected(self, peer: int) -> None:
        self._peers[peer].unlinked()
        self._collector.unlinked(peer)
        self._pacer.disconnected(peer)
        if sum(each.is_linked for each in self._peers.values()) < self._peers_needed:
            self._behind = True

    def set_writable(self, peer: int, writable: bool) -> None:
        self._peers[peer].set_writable(writable)

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        if not (sender := self._peers[peer]).is_linked:
            return True
        faults = self._machines.output.faults
        known_faults, self._stirred = len(faults), True
        try:
            useful = self._take(peer, decoded := decode_frame(frame), now)
        except Misbehaviour as misbehaviour:
            faults.append(Fault(peer, misbehaviour.kind))
            return False
        if type(decoded) is not Log or not sender.is_synced:
            self._unusual = True
        # Opening an instance also reads what other peers had left in their buffers.
        return useful and (known_faults == len(faults) or all(f.node != peer for f in faults[known_faults:]))

    def solved(self, instance: str, job: Work, result: Exact) -> None:
        self._machines.solved(instance, job, result)

    def advance(self, now: float) -> Output:
        writes, recovery = self._writes, self._recovery
        self._worked |= bool(self._table.in_memory)
        self._pacer.begin_turn(now)
        self._machines.step(now)
        sweeping = self._sweep_at is not None and now >= self._sweep_at
        if sweeping:
            self._sweep(now)
        speaking = writes.log.is_due(now)
        saved = self._commit() if speaking or sweeping or writes.urgent else []
        if recovery.may_vote:
            self._eviction.search(now)
        self._admission.open_waiting(now)
        self._stirred |= self._pages.advance(now)
        requests = self._advance_rejoin(recovery.lists, now) if recovery.lists else []
        output = self._machines.take_output()
        output.saved, output.forgotten = saved, recovery.forgotten
        for fault in output.faults:
            self._pacer.blamed(fault.node, now)
        self._send(output, now, speaking=speaking)
        if self._behind and self._scheduler.idle:
            read = sum(peer.is_read_once for peer in self._peers.values())
            self._behind = read < self._peers_needed
        if requests:
            output.frames += requests
        if self._sweep_at is None and self._is_unsettled():
            self._sweep_at = now + SWEEP_SECONDS
        self._unusual = self._behind or not recovery.may_vote
        return output

    def _take(self, index: int, frame: Frame, now: float) -> bool:
        """False if the frame came out of turn, or its sender is past its share of discards."""
        peer, output = self._peers[index], self._machines.output
        match frame:
            case Log():
                return self._hear_log(index, frame, now)
            case Page():
                first_read = self._pages.came(index, frame, now)
                if first_read is not None and frame.pruned > frame.after:
                    output.gaps.append(Gap(index, unread=first_read))
                return first_read is not None
            case Answer():
                return peer.owes_answer and self._hear_answer(index, frame, now)
            case Resume() | Ask() | ListPruned():
                return peer.requested(frame)
            case Hello():
                return not peer.has_greeted and self._hear_hello(index, frame, now)
            case PrunedList():
                return self._hear_pruned(index, frame, now)
            case Sign():
                return self._collector.requested(index, frame)
            case Signatures():
                signed = self._collector.came(index, frame)
                output.signed += signed or ()
                return signed is not None
            case Bulletin():
                output.bulletins[index] = frame
                return peer.discarded(FRAME_SECONDS, now)
            case Ping():
                peer.pinged()
                return peer.discarded(FRAME_SECONDS, now)
            case Pong():
                return self._pacer.pings.answered(index, now)

    def _hear_log(self, index: int, log: Log, now: float) -> bool:
        discarded = self._admission.hear(index, log.entries, log.after, now, fetched=False)
        if self._pending.is_over_quota(index):
            discarded += self._admission.trim(index, now, first_read=True)
        self._peers[index].pushed(log.upto)
        self._recovery.pushed(index, log.upto)
        if log.pruned > log.after:
            self._machines.output.gaps.append(Gap(index, unread=True))
        return not discarded or self._peers[index].discarded(discarded * QUERY_SECONDS, now)

    def _hear_answer(self, index: int, answer: Answer, now: float) -> bool:
        peer, discarded = self._peers[index], self._admission.hear_answer(index, answer.entries, now)
        for name in answer.pruned:
            self._machines.pruned_by(name, index)
        if lists := self._recovery.lists:
            lists.answered(index, answer)
            self._adopt(lists, now)
        if answer.last:
            asked, was_late = peer.answered(now)
            self._machines.answered(index, asked)
            if was_late:
                self._pages.peer_is_back()
        return not discarded or peer.discarded(discarded * QUERY_SECONDS, now)

    def _hear_hello(self, index: int, hello: Hello, now: float) -> bool:
        could_learn = self._recovery.may_learn
        self._machines.output.doubts[index] = self._recovery.greeted(index, hello, now)
        self._pages.peer_is_back()
        if self._recovery.may_learn and not could_learn:
            self._scheduler.release_held()
        return True

    def _hear_pruned(self, index: int, page: PrunedList, now: float) -> bool:
        if not (lists := self._recovery.lists) or not lists.came(index, page, now):
            return False
        self._admission.adopt_marks(lists.take_marks(), now)
        self._adopt(lists, now)
        return True

    def _adopt(self, lists: TombstoneLists, now: float) -> None:
        for name, pruned in lists.take_ended():
            self._admission.ended_elsewhere(name, now, pruned=pruned)

    def _advance_rejoin(self, lists: TombstoneLists, now: float) -> list[tuple[int, bytes]]:
        recovery = self._recovery
        requests = lists.advance(now, rejoining=recovery.rejoining)
        self._adopt(lists, now)
        if self._scheduler.idle and not (self._admission.waiting_for_room or self._writes.urgent):
            could_vote = recovery.may_vote
            recovery.finish()
            self._stirred |= recovery.lists is None
            if recovery.may_vote and not could_vote:
                self._scheduler.release_held()
        return [(index, encode_frame(request)) for index, request in requests]

    def _is_unsettled(self) -> bool:
        """Whether a sweep could find anything to do. An idle replica has no timer at all."""
        busy = self._stirred or self._table.in_memory or self._writes.unsaved
        return bool(busy) or self._eviction.has_loads_waiting

    def _sweep(self, now: float) -> None:
        self._eviction.sweep(len(self._admission.waiting_for_room), now)
        self._pages.sweep()
        for index in self._peers:
            self._save_position(index)
        if self._worked:
            self._to_ping.update(islice(self._ping_order, PINGS_PER_SWEEP))
            self._ping_order.rotate(-PINGS_PER_SWEEP)
        self._sweep_at, self._stirred, self._worked = None, False, False

    def _save_position(self, index: int) -> None:
        position = self._peers[index].position(self._pending.earliest(index))
        self._writes.set_position(index, self._recovery.remembered(index, position))

    def _commit(self) -> list[Record]:
        saved = self._writes.commit()
        self._eviction.committed()
        return saved

    def _send(self, output: Output, now: float, *, speaking: bool) -> None:
        fresh = self._writes.log.release() if speaking else []
        for index, peer in self._peers.items():
            for frame in peer.frames(now, fresh):
                output.frames.append((index, frame))
        output.frames += self._collector.frames(now)
        if self._bulletin:
            output.frames += [(index, self._bulletin) for index, to in self._peers.items() if to.is_writable]
            self._bulletin = b""
        if self._to_ping:
            writable = [index for index in sorted(self._to_ping) if self._peers[index].is_writable]
            output.frames += [(index, _PING) for index in writable if self._pacer.pings.send(index, now)]
            self._to_ping.clear()
