"""A store in memory, for the simulator and for tests."""

from bisect import bisect_left, bisect_right
from operator import attrgetter

from ...ticks import time_of
from .interface import Batch, Identity, LogEntry, Position, Pruning, Record, Recovered
from .watermarks import Watermarks

_SEQUENCE = attrgetter("sequence")


class MemoryStorage:
    def __init__(self, store: int = 0) -> None:
        self.identity = Identity(store)
        self.last_pruned_entry = 0
        self.feeds = Watermarks()
        self._records: dict[str, Record] = {}
        self._log: list[LogEntry] = []
        self._by_instance: dict[str, list[LogEntry]] = {}
        self._echoes: dict[str, dict[tuple[int, int], bytes]] = {}
        self._last_sequence = 0
        self._positions: dict[int, Position] = {}

    def begin(self) -> Identity:
        self.identity = self.identity._replace(start=self.identity.start + 1)
        return self.identity

    def rejoin(self, at: int, store: int | None = None) -> None:
        """It has no clock and draws nothing, so the caller gives the time, and may give the new id."""
        self._last_sequence = max(at, self._last_sequence + 1)
        self.identity = Identity(
            store or self.identity.store, self._last_sequence, self.identity.start, "rejoining"
        )

    def recover(self) -> Recovered:
        opened = [record for record in self._records.values() if record.life == "open"]
        return Recovered(self._last_sequence, opened, dict(self._positions))

    def commit(self, batch: Batch) -> None:
        self._last_sequence = max(self._last_sequence, batch.skip_to)
        self._records.update(batch.records)
        for instance, record in batch.evicted.items():
            if (old := self._records.get(instance)) and old.life == "asleep":
                self._records[instance] = record
        for sequence in batch.erased:
            self._erase(sequence)
        for entry in batch.entries:
            self._log.append(entry)
            self._by_instance.setdefault(entry.instance, []).append(entry)
            self._last_sequence = max(self._last_sequence, entry.sequence)
        for instance, number, origin, chunk in batch.echoes:
            self._echoes.setdefault(instance, {})[number, origin] = chunk
        for instance in batch.unechoed:
            self._echoes.pop(instance, None)
        self._positions.update(batch.positions)
        self.identity = batch.identity or self.identity
        self.feeds.lift(marks=batch.marks, values=batch.values)

    def prune_idle(self, before: float) -> Pruning:
        """It has no clock, so all that is not open is old enough."""
        idle = [name for name, r in self._records.items() if r.life != "open" and r.status != "pruned"]
        idle = [name for name in idle if not self.feeds.is_value(name)]
        for name in idle:
            self.prune(name)
        return Pruning(idle, more=False)

    def prune(self, instance: str) -> None:
        if (old := self._records.pop(instance, None)) and old.status == "decided":
            self.feeds.pruned_decisions([instance])
        if not self.feeds.covers(instance):
            self._records[instance] = Record(instance, "closed", "pruned")
        self._echoes.pop(instance, None)
        for entry in list(self._by_instance.get(instance, ())):
            self.last_pruned_entry = max(self.last_pruned_entry, entry.sequence)
            self._erase(entry.sequence)

    def record(self, instance: str) -> Record | None:
        record = self._records.get(instance)
        return Record(instance, "closed", "pruned") if not record and self.feeds.covers(instance) else record

    def newest_decided_tick(self, after: str, upto: str) -> str | None:
        decided = (name for name, record in self._records.items() if record.status == "decided")
        return max((name for name in decided if after < name <= upto and time_of(name)), default=None)

    def log(self, after: int, limit: int, max_bytes: int, instance: str | None = None) -> list[LogEntry]:
        entries = self._log if instance is None else self._by_instance.get(instance, [])
        start, page = bisect_right(entries, after, key=_SEQUENCE), []
        for entry in entries[start : start + limit]:
            page.append(entry)
            if (max_bytes := max_bytes - len(entry.chunk)) <= 0:
                break
        return page

    def echoes(self, instance: str, only: tuple[int, int] | None = None) -> list[bytes]:
        return [chunk for key, chunk in sorted(self._echoes.get(instance, {}).items()) if only in (None, key)]

    def awaiting(self, peer: int, after: str, limit: int) -> list[str]:
        evicted = (record for record in self._records.values() if record.life == "asleep")
        return sorted(r.instance for r in evicted if peer in r.awaiting and r.instance > after)[:limit]

    def ids(self, after: str, limit: int) -> list[tuple[str, bool]]:
        later = sorted(instance for instance in self._records if instance > after)[:limit]
        return [(instance, self._records[instance].is_known_pruned) for instance in later]

    def _erase(self, sequence: int) -> None:
        at = bisect_left(self._log, sequence, key=_SEQUENCE)
        if at < len(self._log) and self._log[at].sequence == sequence:
            entry = self._log.pop(at)
            self._by_instance[entry.instance].remove(entry)
