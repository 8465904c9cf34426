"""The replica's view of its store: the writes that wait for the next commit, and reads that see them."""

from collections.abc import Iterable

from ...messages import Message
from ..frames import encode_chunks
from ..limits import RECENTLY_CLOSED
from ..recent import Recent
from .interface import Batch, Echo, Identity, LogEntry, Position, Pruning, Record, Recovered, Storage
from .log import OwnLog


class WriteBatch:
    def __init__(self, storage: Storage, recovered: Recovered) -> None:
        self.log = OwnLog(storage, recovered.last_sequence)
        self.urgent = False
        """Otherwise the writes wait for company. Losing them in a crash is like crashing a little earlier."""
        self._storage, self._batch = storage, Batch()
        self._positions = dict(recovered.positions)
        self._closed = Recent(RECENTLY_CLOSED)

    @property
    def unsaved(self) -> bool:
        return bool(self._batch)

    def record(self, instance: str) -> Record | None:
        record = self._batch.records.get(instance) or self._storage.record(instance)
        return self._batch.evicted.get(instance, record) if record and record.life == "asleep" else record

    def is_marked(self, instance: str) -> bool:
        return self._storage.feeds.covers(instance)

    def lift_marks(self, marks: list[str]) -> None:
        """It is committed at once and apart from the rest, so that the next read sees it."""
        self._storage.commit(Batch(marks=marks))

    def entries(self, instance: str) -> list[LogEntry]:
        return [*self.log.of(instance), *(each for each in self._batch.entries if each.instance == instance)]

    def awaiting(self, peer: int, after: str, limit: int) -> list[str]:
        """As committed."""
        return self._storage.awaiting(peer, after, limit)

    def recently_closed(self, instance: str) -> bool:
        return instance in self._closed

    def save(self, record: Record) -> None:
        self._batch.records[record.instance] = record
        self._batch.evicted.pop(record.instance, None)

    def set_awaiting(self, record: Record, peers: Iterable[int]) -> None:
        self._batch.evicted[record.instance] = record._replace(awaiting=bytes(sorted(peers)))

    def say(self, instance: str, messages: list[Message], due: float) -> list[int]:
        """The sequence numbers of the new entries."""
        entries = self.log.append(instance, messages, due)
        self._batch.entries += entries
        return [entry.sequence for entry in entries]

    def keep(self, instance: str, echoes: Iterable[Message]) -> None:
        """They are committed with the entries that name them by digest."""
        for echo in echoes:
            self._batch.echoes.append(Echo(instance, echo.round, echo.origins[0], *encode_chunks([echo])))

    def echoes(self, instance: str) -> list[bytes]:
        return self._storage.echoes(instance)

    def close(self, record: Record, needless_entries: list[int], *, has_echoes: bool) -> None:
        if record.life == "asleep":
            self._batch.evicted[record.instance] = record._replace(life="closed", awaiting=b"")
        else:
            self.save(record._replace(life="closed"))
        self._batch.erased += needless_entries
        if has_echoes:
            self._batch.unechoed.append(record.instance)
        self._closed.add(record.instance)

    def set_position(self, peer: int, position: Position) -> None:
        """It is committed with the records of all the instances that it has passed, or after them."""
        if self.saved_position(peer) != position:
            self._positions[peer] = self._batch.positions[peer] = position

    def saved_position(self, peer: int) -> Position:
        return self._positions.get(peer, Position())

    def skip_to(self, position: int, now: float) -> None:
        self._batch.skip_to = position
        self.log.skip_to(position, now)

    def prune(self, before: float) -> Pruning:
        """An urgent write may be what keeps an instance from being pruned, so that goes first."""
        if self.urgent:
            return Pruning([], more=True)
        pruning = self._storage.prune_idle(before)
        for instance in pruning.instances:
            self._batch.evicted.pop(instance, None)
        return pruning

    def set_identity(self, identity: Identity) -> None:
        self._batch.identity = identity
        self.hurry()

    def hurry(self) -> None:
        self.urgent = True

    def commit(self) -> list[Record]:
        """The records that changed."""
        batch, self._batch, self.urgent = self._batch, Batch(), False
        if batch:
            self._storage.commit(batch)
        return [*batch.records.values(), *(each for each in batch.evicted.values() if each.life == "closed")]
