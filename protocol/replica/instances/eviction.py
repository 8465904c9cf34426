"""Which instances stay in memory. An idle one is evicted, which frees memory and does nothing else.

The store keeps an evicted instance's record and this node's own messages. Loading it asks every peer to
repeat theirs, and the record names the peers that have yet to. There is a common room for the instances that
f+1 peers or a client have spoken in, and each peer has a small room for those that it alone keeps in memory.
"""

from collections.abc import Iterable, Mapping

from ...parameters import Parameters
from .. import limits, prices
from ..peer import Peer
from ..settings import Settings
from ..storage import Record
from ..storage.writes import WriteBatch
from .instance import Instance
from .phases import Phase
from .scheduler import Scheduler
from .table import Table


class Eviction:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        writes: WriteBatch,
        peers: Mapping[int, Peer],
        scheduler: Scheduler,
        table: Table,
    ) -> None:
        self._parameters, self._settings, self._writes = parameters, settings, writes
        self._peers, self._scheduler, self._table = peers, scheduler, table
        self._common_room = limits.common_room(settings)
        self._longest_wait_seconds = max(settings.expiry_seconds, 2 * limits.reply_seconds(settings))
        """How long an idle instance may stay for a peer's answer."""
        self._newly_awaited: set[int] = set()
        """The peers that a record awaits in the batch that is not yet committed."""
        self._retrying = False
        """Whether some peer has a useful load that was deferred."""

    @property
    def has_room(self) -> bool:
        """Whether f+1 peers may bring one more instance into memory."""
        return len(self._table.in_memory) - self._table.hosted < self._common_room

    @property
    def has_loads_waiting(self) -> bool:
        """Whether time alone may load an instance."""
        return self._retrying or any(peer.wants_search for peer in self._peers.values())

    def sweep(self, room_wanted: int, now: float) -> None:
        """Evict the idle instances, and up to `room_wanted` more that nobody here has a stake in."""
        for name, instance in list(self._table.in_memory.items()):
            idle_seconds = now - instance.active_at
            if self._scheduler.expects(name) or instance.machine.solving:
                self._free_room(instance, now)
                continue
            if idle_seconds < self._stay_seconds(instance):
                self._ask_if_stalled(instance, idle_seconds)
                if not (room_wanted and instance.is_spare and idle_seconds >= limits.LEAST_STAY_SECONDS):
                    continue
                room_wanted -= instance.host is None
            awaited = [index for index, peer in self._peers.items() if peer.is_asked_about(name)]
            if idle_seconds >= self._longest_wait_seconds or not self._may_wait(instance, awaited, now):
                self._evict(instance, set(awaited), now)
        if self._retrying:
            self._load_deferred(now)

    def spoke(self, speaker: int, record: Record, now: float) -> Instance | None:
        """A peer has spoken in an evicted instance. Load it now if its share allows, and otherwise later."""
        peer, name = self._peers[speaker], record.instance
        useful = peer.spoke_in_evicted(name, cheap=self._table.is_cheap_to_load(record))
        if peer.may_load(now, useful=useful):
            return self._load(speaker, record, now, useful=useful)
        peer.load_deferred(name, now, useful=useful)
        # One of f+1 is honest, and has said something new. So no share keeps us from a live instance.
        speakers = sum(each.is_deferred(name) for each in self._peers.values())
        if speakers >= self._parameters.quorums.one_honest and self.has_room:
            return self._table.load(record, now)
        self._retrying |= useful
        if speaker not in record.awaiting:
            self._table.await_peer(record, speaker)
            self.await_peers([speaker])
        return None

    def await_peers(self, peers: Iterable[int]) -> None:
        """Some record in the next commit awaits these."""
        self._newly_awaited.update(peers)

    def committed(self) -> None:
        while self._newly_awaited:
            self._peers[self._newly_awaited.pop()].awaited()

    def search(self, now: float) -> None:
        """Load some of the instances whose records await a peer that can now answer."""
        for index, peer in self._peers.items():
            if search := peer.next_search(now):
                after, most = search
                found = self._writes.awaiting(index, after, most)
                for name in found:
                    if record := self._evicted(name):
                        self._load(index, record, now, useful=False).found_by_search = True
                peer.searched(found[-1] if len(found) == most else None)

    def _stay_seconds(self, instance: Instance) -> float:
        """How long an instance may be idle."""
        settings = self._settings
        if instance.loaded_in_vain:
            return 0.0
        if instance.record.status == "decided":
            return settings.linger_seconds
        if instance.host is not None or instance.phase is Phase.LOADED or instance.is_past_retention:
            return min(settings.linger_seconds, settings.expiry_seconds)
        return settings.expiry_seconds

    def _free_room(self, instance: Instance, now: float) -> None:
        """Only honest messages start a long wait, and a liar can prolong it. So it burdens no one peer."""
        waited = instance.host is not None and now >= instance.opened_at + limits.LEAST_STAY_SECONDS
        if waited and 2 * (len(self._table.in_memory) - self._table.hosted) < self._common_room:
            self._table.move_to_room(instance, None)

    def _ask_if_stalled(self, instance: Instance, idle_seconds: float) -> None:
        if 2 * idle_seconds >= self._settings.expiry_seconds and not instance.asked_all:
            instance.asked_all = True
            for peer in self._peers.values():
                peer.instance_stalled(instance.name)

    def _may_wait(self, instance: Instance, awaited: list[int], now: float) -> bool:
        """Whether it can stay in memory for the peers that have yet to answer. It may move to one's room."""
        peers = self._peers
        linked = [index for index in awaited if peers[index].is_linked]
        if instance.host in linked:
            return True
        # A new load has a moment for its answers in the room that it came to, before it burdens another.
        hopeful = instance.host is not None and any(now < peers[index].overdue_at(now) for index in linked)
        if hopeful and now < instance.opened_at + limits.LEAST_STAY_SECONDS:
            return True
        if (host := next((index for index in linked if peers[index].has_room_for_guests), None)) is not None:
            self._table.move_to_room(instance, host)
            return True
        # What a search has loaded must get every answer at last, and takes no room from a live message.
        return hopeful and instance.found_by_search

    def _evict(self, instance: Instance, awaited: set[int], now: float) -> None:
        if instance.loaded_by is not None and instance.loaded_in_vain:
            self._charge_vain_load(instance, self._peers[instance.loaded_by], now)
        # A machine that was never stepped has acted on nothing that it has heard.
        held = self._scheduler.is_held(instance.name)
        awaited |= set(self._peers) if held else self._scheduler.put_off_by(instance.name)
        self.await_peers(awaited)
        self._table.evict(instance, awaited)

    def _charge_vain_load(self, instance: Instance, peer: Peer, now: float) -> None:
        solved = len(instance.machine.geometry) - instance.recalled_geometry
        seconds = solved * self._parameters.round_geometry_seconds
        if instance.load_was_paid:
            peer.charge_foreground(seconds, now, wasted=False)
        else:
            peer.charge_background(seconds + self._load_seconds(instance), now)

    def _load(self, peer: int, record: Record, now: float, *, useful: bool) -> Instance:
        """A useful load is paid for at once. Any other is free, unless it turns out to be in vain."""
        instance = self._table.load(record, now)
        instance.loaded_by, instance.load_was_paid = peer, useful
        self._table.move_to_room(instance, peer)
        if useful:
            self._peers[peer].charge_foreground(self._load_seconds(instance), now, wasted=False)
        return instance

    def _load_deferred(self, now: float) -> None:
        self._retrying = False
        for index, peer in self._peers.items():
            while (name := peer.next_deferred()) is not None:
                if not peer.may_load(now, useful=True):
                    self._retrying = True
                    break
                if record := self._evicted(name):
                    self._load(index, record, now, useful=True)
                peer.load_dropped(name)

    def _evicted(self, name: str) -> Record | None:
        record = None if name in self._table.in_memory else self._writes.record(name)
        return record if record and record.life == "asleep" else None

    def _load_seconds(self, instance: Instance) -> float:
        """Every peer repeats about as much as this node had said, and may have an input where it had none."""
        vector_seconds = prices.vector_seconds(self._parameters)
        each = (1 + instance.replayed) * prices.FRAME_SECONDS
        each += max(instance.replayed_bytes * prices.BYTE_SECONDS, vector_seconds)
        return each * self._parameters.nodes + instance.echoes * vector_seconds
