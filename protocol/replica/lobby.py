"""Instances that peers have spoken of, but too few for one of them to be surely honest."""

from collections import Counter
from dataclasses import dataclass, field

from .settings import Settings


@dataclass(slots=True)
class Waiting:
    sponsor: int
    since: float
    heard: set[int] = field(default_factory=set)
    dropped: set[int] = field(default_factory=set)
    chunks: list[tuple[int, bytes]] = field(default_factory=list)
    probed: bool = False


# What holding a chunk costs beyond its bytes.
_CHUNK_OVERHEAD_BYTES = 128


class Lobby:
    """An entry is charged to its first speaker alone, so a full quota never blocks an admission."""

    def __init__(self, settings: Settings, saved: dict[str, int], now: float) -> None:
        self.entries = {name: Waiting(peer, now, {peer}, {peer}) for name, peer in saved.items()}
        self.sponsored = Counter(saved.values())
        self._settings = settings
        self._bytes: Counter[int] = Counter()
        self._saved = saved

    def hear(self, peer: int, instance: str, chunk: bytes, now: float) -> Waiting | None:
        waiting = self.entries.get(instance)
        if waiting is None:
            if self.sponsored[peer] >= self._settings.quota_instances:
                return None
            waiting = self.entries[instance] = Waiting(peer, now)
            self.sponsored[peer] += 1
        waiting.heard.add(peer)
        if chunk and self._bytes[peer] + len(chunk) <= self._settings.quota_bytes:
            self._bytes[peer] += len(chunk) + _CHUNK_OVERHEAD_BYTES
            waiting.chunks.append((peer, chunk))
        else:
            waiting.dropped.add(peer)
        return waiting

    def remove(self, instance: str) -> Waiting | None:
        if (waiting := self.entries.pop(instance, None)) is not None:
            self.sponsored[waiting.sponsor] -= 1
            for peer, chunk in waiting.chunks:
                self._bytes[peer] -= len(chunk) + _CHUNK_OVERHEAD_BYTES
        return waiting

    def has_room(self, peer: int) -> bool:
        return 2 * self.sponsored[peer] <= self._settings.quota_instances

    def unsaved(self) -> dict[str, int | None]:
        old, self._saved = self._saved, {name: waiting.sponsor for name, waiting in self.entries.items()}
        added = {name: peer for name, peer in self._saved.items() if name not in old}
        return {**dict.fromkeys(old.keys() - self._saved.keys()), **added}
