"""An honest node's store. It prunes as a daemon's does, counts its reads, and checks each write."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import deepcopy

from ..messages import Message
from ..replica.frames import decode_chunk
from ..replica.storage import Batch, LogEntry, Pruning, Record
from ..replica.storage.memory import MemoryStorage
from .clock import Clock
from .history import History
from .scenario import Retention


class Disk(MemoryStorage):
    """`wake` gives the node a step, after which it may prune."""

    def __init__(
        self,
        node: int,
        retention: Retention | None,
        history: History,
        clock: Clock,
        wake: Callable[[], object],
    ) -> None:
        super().__init__()
        self.reads = self.rows = 0
        self.words: dict[str, dict[int, Sequence[Message]]] = defaultdict(dict)
        """What the log still holds, by instance and sequence number."""
        self._node, self._history, self._clock, self._wake = node, history, clock, wake
        self._retention = retention if retention and node in retention.nodes else None
        self._prune_at: dict[str, float] = {}
        self._pruned: set[str] = set()
        self._positions_used: set[int] = set()
        """By all the stores that this node has had. A daemon's stream starts where its log does."""

    def copy(self) -> dict[str, object]:
        """A backup."""
        return deepcopy(
            {name: getattr(self, name) for name in (*vars(MemoryStorage()), "words", "_prune_at", "_pruned")}
        )

    def restore(self, backup: dict[str, object]) -> None:
        vars(self).update(backup)

    def peek(self, instance: str) -> Record | None:
        """For the checks, whose reads do not count."""
        return super().record(instance)

    def record(self, instance: str) -> Record | None:
        self.reads += 1
        return super().record(instance)

    def log(self, after: int, limit: int, max_bytes: int, instance: str | None = None) -> list[LogEntry]:
        self.reads += 1
        if instance is not None and instance not in self.words:
            return []
        entries = super().log(after, limit, max_bytes, instance)
        self.rows += len(entries)
        return entries

    def echoes(self, instance: str, only: tuple[int, int] | None = None) -> list[bytes]:
        self.reads += 1
        chunks = super().echoes(instance, only)
        self.rows += len(chunks)
        return chunks

    def awaiting(self, peer: int, after: str, limit: int) -> list[str]:
        self.reads += 1
        return super().awaiting(peer, after, limit)

    def commit(self, batch: Batch) -> None:
        spoken = dict.fromkeys(said.instance for said in batch.entries)
        for name in spoken | batch.records:
            self._check_write(name, batch.records.get(name), speaks=name in spoken)
        super().commit(batch)
        for sequence in batch.erased:
            for entries in self.words.values():
                entries.pop(sequence, None)
        for sequence, name, chunk in batch.entries:
            if sequence in self._positions_used and self._node not in self._history.careless:
                self._history.violated("rejoining", f"node {self._node} used position {sequence} twice")
            self._positions_used.add(sequence)
            messages = self.words[name][sequence] = decode_chunk(chunk)
            self._history.on_logged(name, self._node, messages)
        for name, record in (batch.records | batch.evicted).items():
            if record.life == "closed" and name in self._echoes:
                self._history.violated("memory", f"{name}: node {self._node} left, and kept its echoes")
        for name, record in batch.records.items():
            self._prune_at.pop(name, None)
            if self._retention and record.life != "open":
                self._prune_at[name] = self._clock.now + self._retention.seconds
                self._clock.call_at(self._prune_at[name], self._wake)

    def loaded(self, instance: str) -> None:
        if self._retention and self._retention.on_loading and instance in self._prune_at:
            self._prune_at[instance] = self._clock.now

    def has_pruned(self, instance: str) -> bool:
        return (record := self.peek(instance)) is not None and record.status == "pruned"

    def prune_idle(self, before: float) -> Pruning:
        due = [name for name, at in self._prune_at.items() if at <= before and not self.feeds.is_value(name)]
        for name in due:
            del self._prune_at[name]
            self.prune(name)
            self._pruned.add(name)
            self.words.pop(name, None)
            self._history.on_pruned(name, self._node)
        return Pruning(due, more=False)

    def _check_write(self, name: str, record: Record | None, *, speaks: bool) -> None:
        old = self._records.get(name)
        if name in self._pruned or (old and old.status == "pruned"):
            self._history.violated("pruning", f"{name}: node {self._node} took it up again after pruning it")
        elif old and old.life == "asleep" and record and record.life != "closed":
            # Each write of a record starts its time under retention again, so it needs a reason.
            has_news = speaks or record._replace(life="asleep", awaiting=old.awaiting) != old
            if not has_news:
                self._history.violated("pruning", f"{name}: node {self._node} put it off, with nothing new")
