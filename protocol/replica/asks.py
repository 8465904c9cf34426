"""The instances in which one peer is to repeat itself. One Ask is out on a link at a time.

Only instances in memory or in the lobby are named here, so the list is bounded. It needs no saving: an
instance that leaves memory with its Ask unanswered says so in its record, and a restart asks again.
"""

from collections.abc import Collection
from itertools import islice

from .frames import MAX_ITEMS, Ask


class Asks:
    def __init__(self) -> None:
        self.due = False
        """If False, `next` has nothing to give."""
        self._wanted: dict[str, None] = {}
        self._probes: dict[int, Collection[str]] = {}
        """For each other peer, the unopened instances of its page. They take turns."""
        self._asked: dict[str, None] | None = None
        self._asked_for: int | None = None

    @property
    def unanswered(self) -> bool:
        return self._asked is not None

    def ask(self, instance: str) -> None:
        self._wanted[instance], self.due = None, True

    def awaits(self, instance: str) -> bool:
        return instance in self._wanted or (self._asked is not None and instance in self._asked)

    def forget(self, instance: str) -> None:
        self._wanted.pop(instance, None)
        if self._asked:
            self._asked.pop(instance, None)

    def probe(self, speaker: int, instances: Collection[str]) -> None:
        """Find out whether this peer has spoken where `speaker` has."""
        self._probes[speaker], self.due = instances, True

    def is_probing(self, speaker: int) -> bool:
        return speaker in self._probes or speaker == self._asked_for

    def stop_probing(self, speaker: int) -> None:
        self._probes.pop(speaker, None)
        if speaker == self._asked_for:
            self._asked_for = None

    def next(self) -> Ask | None:
        self.due = False
        if self._asked is not None or not (self._wanted or self._probes):
            return None
        speaker = next(iter(self._probes), None)
        probed = dict.fromkeys(() if speaker is None else self._probes.pop(speaker))
        asked = dict.fromkeys(islice(self._wanted, MAX_ITEMS - len(probed)))
        for instance in asked:
            del self._wanted[instance]
        if not asked and not probed:
            return self.next()
        self._asked, self._asked_for = asked, speaker
        return Ask(tuple(asked | probed))

    def answered(self) -> None:
        self._asked = self._asked_for = None
        self.due = True

    def unlinked(self) -> None:
        """The Ask or its answer may have been lost."""
        self._wanted, self._probes = (self._asked or {}) | self._wanted, {}
        self.answered()
