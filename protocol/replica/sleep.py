"""Which instances stay in memory. One that is idle sleeps on disk, which frees memory and does nothing else.

A sleeper keeps this node's own words. On waking it asks every peer to repeat theirs, and its record names
the peers that have yet to. There is a common room for new instances, and each peer has a small room for the
ones that are in memory only on its account, so that no peer can crowd out another's.
"""

from collections import Counter

from ..parameters import Parameters
from ..vectors import COORDINATE_BYTES
from .allowance import BYTE_SECONDS, FRAME_SECONDS, QUERY_SECONDS
from .channel import Channel
from .instance import OpenInstance
from .instances import Instances
from .ledger import Ledger
from .settings import Settings, reply_seconds
from .storage import Record

# A sleeper may have a long history to rebuild, so a peer's room holds at most this many.
_MOST_PER_PEER = 256
# An instance that must give up its room has first had this long to get going.
_LEAST_STAY_SECONDS = 0.5
# Looking for the sleepers that await a peer passes over those that await others.
_SEARCH_SECONDS = 20 * QUERY_SECONDS


class Sleep:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        ledger: Ledger,
        channels: dict[int, Channel],
        instances: Instances,
    ) -> None:
        self.room_per_peer = max(1, min(_MOST_PER_PEER, settings.max_open_instances // parameters.nodes))
        self._settings, self._ledger, self._channels, self._instances = settings, ledger, channels, instances
        self._parameters, self._retrying = parameters, False
        self._hosts: dict[str, int] = {}
        """The instances that are in a peer's room, and whose."""
        self._guests: Counter[int] = Counter()
        self._searches: dict[int, str] = {}
        """For each peer, how far the sleepers that await it have been woken."""
        self._search_again: set[int] = set()
        self._unsaved: set[int] = set()
        """The peers that a sleeper awaits in a record that is not yet committed."""

    @property
    def has_room(self) -> bool:
        """Whether peers may open one more new instance."""
        return len(self._instances.open) - len(self._hosts) < 2 * self._settings.max_open_instances

    @property
    def searching(self) -> bool:
        """Whether time alone may wake a sleeper."""
        return self._retrying or any(map(self._may_search, self._searches))

    def linked(self, peer: int) -> None:
        self._search(peer)

    def committed(self) -> None:
        while self._unsaved:
            self._search(self._unsaved.pop())

    def vacate(self, instance: str) -> None:
        """The instance has left memory, or is now there on this node's own account."""
        if (peer := self._hosts.pop(instance, None)) is not None:
            self._guests[peer] -= 1

    def disturb(self, peer: int, record: Record, now: float) -> OpenInstance | None:
        """A peer has spoken in a sleeper. Wake it now if the peer's share allows, and otherwise later."""
        channel, instance = self._channels[peer], record.instance
        free = channel.deferred.get(instance)
        if free is None:
            free = channel.loads.add(instance) <= 3 and self._instances.is_cheap_to_wake(record)
        if self._has_room(peer) and now >= (channel.foreground if free else channel.background).free_at:
            return self._wake(peer, record, now, free=free)
        channel.deferred[instance] = free
        if len(channel.deferred) > 1024:
            del channel.deferred[next(iter(channel.deferred))]
        speakers = sum(instance in each.deferred for each in self._channels.values())
        if speakers >= self._parameters.quorums.one_honest and self.has_room:
            return self._instances.wake(record, None, now)
        self._retrying |= free
        if peer not in record.awaiting:
            self._ledger.set_awaiting(record, {peer, *record.awaiting})
            self._unsaved.add(peer)
        return None

    def _retry(self, now: float) -> None:
        self._retrying = False
        for peer, channel in self._channels.items():
            for instance in [instance for instance, free in channel.deferred.items() if free]:
                if not (self._has_room(peer) and now >= channel.foreground.free_at):
                    self._retrying = True
                    break
                del channel.deferred[instance]
                if (record := self._ledger.record(instance)) and record.life == "asleep":
                    self._wake(peer, record, now, free=True)

    def _price(self, entry: OpenInstance) -> float:
        vector_seconds = self._parameters.dim * COORDINATE_BYTES * BYTE_SECONDS
        # Every peer repeats about as much as this node had said, and may have an input where it had none.
        each = (1 + entry.replayed) * FRAME_SECONDS + max(entry.replayed_bytes * BYTE_SECONDS, vector_seconds)
        return each * self._parameters.nodes + entry.echoes * vector_seconds

    def advance(self, now: float) -> None:
        for peer, after in list(self._searches.items()):
            # Half of the room and of the allowance is left for the sleepers that the peer speaks in now.
            room = (self.room_per_peer + 1) // 2 - self._guests[peer]
            if room > 0 and self._may_search(peer) and now >= self._channels[peer].background.free_at:
                self._wake_next(peer, after, room, now)

    def sweep(self, wanted: int, now: float) -> None:
        """Put idle instances to sleep, and up to `wanted` more that nobody here has a stake in."""
        settings, instances = self._settings, self._instances
        longest_wait = max(settings.expiry_seconds, 2 * reply_seconds(settings))
        for instance, entry in list(instances.open.items()):
            idle_seconds = now - entry.active_at
            if instances.turns.expects(instance) or entry.machine.solving:
                continue
            if idle_seconds < self._stay_seconds(entry):
                if 2 * idle_seconds >= settings.expiry_seconds and not entry.asked_all:
                    # The peers may have pruned it, and then a lack of inputs would be a false reason.
                    instances.ask_all(entry)
                if not (wanted and entry.is_spare and idle_seconds >= _LEAST_STAY_SECONDS):
                    continue
                wanted -= instance not in self._hosts
            self._rehouse(instance, entry, may_wait=idle_seconds < longest_wait, now=now)
        if self._retrying:
            self._retry(now)

    def _stay_seconds(self, entry: OpenInstance) -> float:
        """How long an instance may be idle."""
        settings = self._settings
        if entry.woken_in_vain:
            return 0.0
        if entry.record.status == "decided":
            return settings.linger_seconds
        if entry.record.instance in self._hosts or entry.is_past_retention:
            return min(settings.linger_seconds, settings.expiry_seconds)
        return settings.expiry_seconds

    def _rehouse(self, instance: str, entry: OpenInstance, *, may_wait: bool, now: float) -> None:
        """Move an instance to the room of a peer that has yet to answer, or else to disk."""
        channels, instances = self._channels, self._instances
        awaited = {peer for peer, channel in channels.items() if channel.asks.awaits(instance)}
        linked = [peer for peer in sorted(awaited) if channels[peer].linked and may_wait]
        if self._hosts.get(instance) in linked:
            return
        self.vacate(instance)
        for peer in filter(self._has_room, linked):
            self._host(peer, instance)
            return
        if entry.woken_by is not None and entry.woken_in_vain:
            solved = len(entry.machine.geometry) - entry.recalled
            seconds, channel = solved * self._parameters.round_geometry_seconds, channels[entry.woken_by]
            if entry.prepaid:
                channel.foreground.spend(seconds, now, wasted=False)
            else:
                channel.background.spend(seconds + self._price(entry), now)
        # One that was held has acted on nothing that it has heard.
        awaited |= set(channels) if instance in instances.held else instances.turns.put_off_by(instance)
        self._unsaved |= awaited
        instances.put_to_sleep(entry, awaited)

    def _host(self, peer: int, instance: str) -> None:
        self._hosts[instance] = peer
        self._guests[peer] += 1

    def _has_room(self, peer: int) -> bool:
        return self._guests[peer] < self.room_per_peer

    def _wake(self, peer: int, record: Record, now: float, *, free: bool = False) -> OpenInstance:
        self._host(peer, record.instance)
        entry = self._instances.wake(record, peer, now)
        if free:
            entry.prepaid = True
            self._channels[peer].foreground.spend(self._price(entry), now, wasted=False)
        return entry

    def _search(self, peer: int) -> None:
        if peer in self._searches:
            self._search_again.add(peer)
        self._searches.setdefault(peer, "")

    def _may_search(self, peer: int) -> bool:
        """A peer that cannot be asked, or does not answer, would only let the sleepers drop off again."""
        return self._channels[peer].writable and not self._channels[peer].asks.unanswered

    def _wake_next(self, peer: int, after: str, room: int, now: float) -> None:
        found = self._ledger.awaiting(peer, after, room)
        self._channels[peer].background.spend(_SEARCH_SECONDS, now)
        for instance in found:
            record = None if instance in self._instances.open else self._ledger.record(instance)
            if record and record.life == "asleep":
                self._wake(peer, record, now)
        if len(found) == room:
            self._searches[peer] = found[-1]
        elif peer in self._search_again:
            self._search_again.remove(peer)
            self._searches[peer] = ""
        else:
            del self._searches[peer]
