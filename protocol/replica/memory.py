"""A store in memory, for the simulator and for tests."""

from bisect import bisect_right
from itertools import islice

from .storage import Batch, Position, Record, Recovered, Said


class MemoryStorage:
    def __init__(self) -> None:
        self.last_pruned_entry = 0
        self._records: dict[str, Record] = {}
        self._log: list[Said] = []
        self._last_sequence = 0
        self._positions: dict[int, Position] = {}

    def recover(self) -> Recovered:
        opened = [record for record in self._records.values() if record.life == "open"]
        return Recovered(self._last_sequence, opened, dict(self._positions))

    def commit(self, batch: Batch) -> None:
        self._records.update(batch.records)
        self._records.update(
            item for item in batch.sleepers.items() if self._records[item[0]].life == "asleep"
        )
        if erased := set(batch.erased):
            self._log = [said for said in self._log if said.sequence not in erased]
        if batch.said:
            self._log += batch.said
            self._last_sequence = batch.said[-1].sequence
        self._positions.update(batch.positions)

    def prune(self, instance: str) -> None:
        self._records[instance] = Record(instance, "closed", "pruned")
        gone = [said.sequence for said in self._log if said.instance == instance]
        self.last_pruned_entry = max([self.last_pruned_entry, *gone])
        self._log = [said for said in self._log if said.instance != instance]

    def record(self, instance: str) -> Record | None:
        return self._records.get(instance)

    def log(self, after: int, limit: int, max_bytes: int, instance: str | None = None) -> list[Said]:
        page: list[Said] = []
        for said in islice(self._log, bisect_right(self._log, after, key=lambda said: said.sequence), None):
            if instance is None or said.instance == instance:
                page.append(said)
                max_bytes -= len(said.chunk)
                if len(page) == limit or max_bytes <= 0:
                    break
        return page

    def awaiting(self, peer: int, after: str, limit: int) -> list[str]:
        asleep = (record for record in self._records.values() if record.life == "asleep")
        return sorted(r.instance for r in asleep if peer in r.awaiting and r.instance > after)[:limit]
