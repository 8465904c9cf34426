"""A store in memory, for the simulator and for tests."""

from bisect import bisect_right
from itertools import islice

from .storage import Batch, Record, Recovered, Said


class MemoryStorage:
    def __init__(self) -> None:
        self._records: dict[str, Record] = {}
        self._log: list[Said] = []
        self._last_sequence = 0
        self._cursors: dict[int, int] = {}
        self._lobby: dict[str, int] = {}

    def recover(self) -> Recovered:
        opened = [record for record in self._records.values() if record.life == "open"]
        return Recovered(self._last_sequence, opened, dict(self._cursors), dict(self._lobby))

    def commit(self, batch: Batch) -> None:
        self._records.update(batch.records)
        if erased := set(batch.erased):
            self._log = [said for said in self._log if said.sequence not in erased]
        if batch.said:
            self._log += batch.said
            self._last_sequence = batch.said[-1].sequence
        self._cursors.update(batch.cursors)
        for instance, peer in batch.lobby.items():
            if peer is None:
                self._lobby.pop(instance, None)
            else:
                self._lobby[instance] = peer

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
