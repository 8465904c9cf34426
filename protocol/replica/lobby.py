"""Instances that peers have spoken of, and that are not in memory: new ones, and sleepers."""

from collections import Counter
from dataclasses import dataclass, field

from .settings import Settings

# What holding a chunk costs beyond its bytes.
_CHUNK_OVERHEAD_BYTES = 128
# Other peers' messages about an entry this old may have been dropped, or forgotten in a restart.
_PROBE_SECONDS = 1.0


@dataclass(slots=True)
class Waiting:
    sponsor: int
    since: float
    asleep: bool
    """It has a record, so one peer is enough to open it."""
    heard: tuple[int, ...] = ()
    dropped: tuple[int, ...] = ()
    chunks: list[tuple[int, bytes]] = field(default_factory=list)


class Lobby:
    """An entry is charged to its first speaker alone, so a full quota never blocks an admission."""

    def __init__(self, settings: Settings) -> None:
        self.entries: dict[str, Waiting] = {}
        self._settings = settings
        self._sponsored: Counter[int] = Counter()
        self._bytes: Counter[int] = Counter()
        self._unprobed: dict[str, Waiting] = {}
        self._unsaved: dict[str, int | None] = {}

    @property
    def settled(self) -> bool:
        """Whether time alone would change nothing here."""
        return not self._unprobed and not self._unsaved and all(map(self.has_room, self._sponsored))

    def restore(self, instance: str, waiting: Waiting) -> None:
        self._add(instance, waiting)
        del self._unsaved[instance]

    def enter(self, instance: str, sponsor: int, now: float, *, asleep: bool) -> Waiting | None:
        """None if the sponsor's quota is full."""
        if self._sponsored[sponsor] >= self._settings.quota_instances:
            return None
        return self._add(instance, Waiting(sponsor, now, asleep))

    def hear(self, waiting: Waiting, peer: int, chunk: bytes) -> None:
        if peer not in waiting.heard:
            waiting.heard += (peer,)
        if chunk and self._bytes[peer] + len(chunk) <= self._settings.quota_bytes:
            self._bytes[peer] += len(chunk) + _CHUNK_OVERHEAD_BYTES
            waiting.chunks.append((peer, chunk))
        elif peer not in waiting.dropped:
            waiting.dropped += (peer,)

    def remove(self, instance: str) -> Waiting | None:
        if (waiting := self.entries.pop(instance, None)) is None:
            return None
        self._sponsored[waiting.sponsor] -= 1
        for peer, chunk in waiting.chunks:
            self._bytes[peer] -= len(chunk) + _CHUNK_OVERHEAD_BYTES
        self._unprobed.pop(instance, None)
        # Deleting a row that was never written is harmless, but would cost every instance a write.
        if self._unsaved.pop(instance, None) is None:
            self._unsaved[instance] = None
        return waiting

    def has_room(self, peer: int) -> bool:
        return 2 * self._sponsored[peer] <= self._settings.quota_instances

    def to_probe(self, now: float) -> list[tuple[str, Waiting]]:
        """Each entry comes up once."""
        due = [item for item in self._unprobed.items() if now - item[1].since >= _PROBE_SECONDS]
        for instance, _ in due:
            del self._unprobed[instance]
        return due

    def stale(self, now: float) -> list[str]:
        """The entries of crowded sponsors that too few peers have backed in time."""
        stale: list[str] = []
        for instance, waiting in self.entries.items():
            if now - waiting.since <= self._settings.expiry_seconds:
                break
            if not self.has_room(waiting.sponsor) and not waiting.asleep:
                stale.append(instance)
        return stale

    def unsaved(self) -> dict[str, int | None]:
        changes, self._unsaved = self._unsaved, {}
        return changes

    def _add(self, instance: str, waiting: Waiting) -> Waiting:
        self.entries[instance] = self._unprobed[instance] = waiting
        self._sponsored[waiting.sponsor] += 1
        self._unsaved[instance] = waiting.sponsor
        return waiting
