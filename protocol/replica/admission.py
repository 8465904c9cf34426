"""Which instances a node opens for its peers, and when.

A new instance takes f+1 peers, so liars alone cannot make a node speak. One peer may wake a sleeper, within
a share of its own. Every message of an honest peer reaches the machine, waits in the lobby, or is asked for.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable

from ..parameters import Parameters
from .channel import Channel
from .frames import Entry
from .instance import OpenInstance
from .instances import Instances
from .lobby import Lobby, Waiting
from .settings import Settings
from .storage import Record, Storage

# A sleeper may have a long history to rebuild, so one peer can keep only this many awake.
_WOKEN_PER_PEER = 256
# A sleeper that was woken for nothing still takes up the peer's share for this part of `expiry_seconds`.
_FUTILE_WAKING_SHARE = 1 / 3


class Admission:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        storage: Storage,
        channels: dict[int, Channel],
        instances: Instances,
    ) -> None:
        self.lobby = Lobby(settings)
        self._settings, self._storage = settings, storage
        self._channels, self._instances = channels, instances
        self._backers = parameters.quorums.one_honest
        # All the liars together get less than the room that is kept for peers.
        self._share = max(1, min(_WOKEN_PER_PEER, settings.max_open_instances // self._backers))
        self._woken: Counter[int | None] = Counter()
        self._penalties: deque[tuple[float, int]] = deque()
        self._queues: defaultdict[int | None, dict[str, None]] = defaultdict(dict)
        """What lacks only room: for each peer, the sleepers that it wants; for None, what f+1 peers do."""

    @property
    def settled(self) -> bool:
        """Whether time alone would change nothing here."""
        waiting = self._penalties or any(map(_may_rouse, self._channels.values()))
        return not waiting and self.lobby.settled

    def restore(self, sponsors: dict[str, int], now: float) -> None:
        """Only the first speaker was saved, so any peer's messages may have been lost."""
        for instance, sponsor in sponsors.items():
            asleep = self._storage.record(instance) is not None
            waiting = Waiting(sponsor, now, asleep, (sponsor,), tuple(self._channels))
            self.lobby.restore(instance, waiting)
            if instance not in self._instances.open:
                self._consider(instance, waiting, sponsor, now)
            else:
                self.lobby.remove(instance)

    def hear(self, peer: int, entries: Iterable[Entry], now: float) -> bool:
        """False if any was dropped for lack of quota."""
        instances, taken = self._instances, True
        for instance, chunk in entries:
            if (entry := instances.open.get(instance)) is not None:
                instances.deliver(entry, peer, chunk)
            elif not instances.recently_closed(instance):
                taken &= self._hear_unopened(peer, instance, chunk, now)
        return taken

    def admit(self, instance: str, record: Record | None, now: float) -> OpenInstance:
        instances = self._instances
        entry = instances.load(instance, record, now)
        instances.ask(instance, self._stalled())
        if waiting := self._leave_lobby(instance):
            instances.ask(instance, waiting.dropped)
            for peer, chunk in waiting.chunks:
                instances.deliver(entry, peer, chunk)
        return entry

    def refill(self, unloaded: list[OpenInstance], now: float) -> None:
        """Give the room that these left to the instances that have waited longest."""
        for entry in unloaded:
            futile = entry.record.life == "asleep" and not entry.spoke
            if entry.woken_by is not None and futile:
                seconds = _FUTILE_WAKING_SHARE * self._settings.expiry_seconds
                self._penalties.append((now + seconds, entry.woken_by))
            elif entry.woken_by is not None:
                self._woken[entry.woken_by] -= 1
        for peer in sorted(self._queues, key=lambda peer: self._woken[peer]):
            queue = self._queues[peer]
            while queue and self._has_room(peer):
                self._open_for(peer, next(iter(queue)), now)
            if not queue:
                del self._queues[peer]

    def sweep(self, now: float) -> None:
        while self._penalties and self._penalties[0][0] <= now:
            self._woken[self._penalties.popleft()[1]] -= 1
        for peer, channel in self._channels.items():
            if _may_rouse(channel) and self.lobby.has_room(peer):
                self._rouse(peer, channel, now)
        backed = self._queues.get(None, {})
        for instance in self.lobby.stale(now):
            if instance not in backed:
                self._turn_away(instance)
        # Asking every peer would let one liar's invented ids cost the cluster n² reads each.
        stalled = self._stalled()
        for instance, waiting in self.lobby.to_probe(now):
            if instance not in backed and not waiting.asleep:
                self._instances.ask(instance, {*stalled, *waiting.dropped}.difference(waiting.heard))

    def _stalled(self) -> list[int]:
        return [peer for peer, channel in self._channels.items() if channel.stalled]

    def _hear_unopened(self, peer: int, instance: str, chunk: bytes, now: float) -> bool:
        if (waiting := self.lobby.entries.get(instance)) is None:
            record = self._instances.record(instance)
            if record and record.life == "closed":
                return True
            if (waiting := self.lobby.enter(instance, peer, now, asleep=record is not None)) is None:
                return False
        self.lobby.hear(waiting, peer, chunk)
        self._consider(instance, waiting, peer, now)
        return True

    def _consider(self, instance: str, waiting: Waiting, peer: int, now: float) -> None:
        backed = len(waiting.heard) >= self._backers
        if backed or waiting.asleep:
            payer = None if backed else peer
            if self._has_room(payer):
                self._open_for(payer, instance, now)
            else:
                self._queues[payer][instance] = None

    def _has_room(self, payer: int | None) -> bool:
        room = len(self._instances.open) < 2 * self._settings.max_open_instances
        return room and self._woken[payer] < self._share

    def _open_for(self, payer: int | None, instance: str, now: float) -> None:
        record = self._instances.record(instance) if self.lobby.entries[instance].asleep else None
        if record and record.life == "closed":
            self._turn_away(instance)
            return
        self.admit(instance, record, now).woken_by = payer
        self._woken[payer] += payer is not None

    def _leave_lobby(self, instance: str) -> Waiting | None:
        for queue in self._queues.values():
            queue.pop(instance, None)
        return self.lobby.remove(instance)

    def _turn_away(self, instance: str) -> None:
        self._leave_lobby(instance)
        self._instances.stop_asking(instance)

    def _rouse(self, peer: int, channel: Channel, now: float) -> None:
        """Wake the instances that fell asleep before this peer had repeated itself."""
        page = max(1, min(_WOKEN_PER_PEER, self._settings.quota_instances // 2))
        asleep = self._storage.awaiting(peer, channel.rousing or "", page)
        channel.rousing = asleep[-1] if len(asleep) == page else None
        for instance in asleep:
            if instance not in self._instances.open:
                self._hear_unopened(peer, instance, b"", now)


def _may_rouse(channel: Channel) -> bool:
    """A peer that leaves an Ask unanswered would only let the sleepers drop off again."""
    return channel.up and channel.rousing is not None and not channel.asking
