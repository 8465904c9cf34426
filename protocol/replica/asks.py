"""The instances in which one peer is to repeat itself or give values. One Ask is out on a link at a time.

Only instances in memory or in the lobby are named here, so the list is bounded. It needs no saving: an
instance that leaves memory with its Ask unanswered says so in its record, and a restart asks again.
"""

from collections.abc import Collection, Iterator
from itertools import islice

from .frames import MAX_ITEMS, Ask

_Echoes = dict[str, set[tuple[int, int]]]
"""For each instance, the rounds and origins of some values."""


class Asks:
    def __init__(self) -> None:
        self.due = False
        """If False, `next` has nothing to give."""
        self._wanted: dict[str, None] = {}
        self._wanted_echoes: _Echoes = {}
        self._probes: dict[int, Collection[str]] = {}
        """For each other peer, the unopened instances of its page. They take turns."""
        self._asked: dict[str, None] | None = None
        self._asked_echoes: _Echoes = {}
        self._asked_for: int | None = None

    @property
    def unanswered(self) -> bool:
        return self._asked is not None

    def ask(self, instance: str) -> None:
        self._wanted[instance], self.due = None, True

    def fetch(self, instance: str, number: int, origin: int) -> None:
        self._wanted_echoes.setdefault(instance, set()).add((number, origin))
        self.due = True

    def awaits(self, instance: str) -> bool:
        lists = self._wanted, self._asked or (), self._wanted_echoes, self._asked_echoes
        return any(instance in each for each in lists)

    def forget(self, instance: str) -> None:
        self._wanted.pop(instance, None)
        if self._asked:
            self._asked.pop(instance, None)
        if self._wanted_echoes or self._asked_echoes:
            self._wanted_echoes.pop(instance, None)
            self._asked_echoes.pop(instance, None)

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
        if self._asked is not None or not (self._wanted or self._wanted_echoes or self._probes):
            return None
        speaker = next(iter(self._probes), None)
        probed = dict.fromkeys(() if speaker is None else self._probes.pop(speaker))
        asked = dict.fromkeys(islice(self._wanted, MAX_ITEMS - len(probed)))
        for instance in asked:
            del self._wanted[instance]
        echoes = tuple(islice(_listed(self._wanted_echoes), MAX_ITEMS))
        if not asked and not probed and not echoes:
            return self.next()
        for instance, number, origin in echoes:
            self._asked_echoes.setdefault(instance, set()).add((number, origin))
            self._wanted_echoes[instance].remove((number, origin))
            if not self._wanted_echoes[instance]:
                del self._wanted_echoes[instance]
        self._asked, self._asked_for = asked, speaker
        return Ask(tuple(asked | probed), echoes)

    def answered(self) -> None:
        self._asked = self._asked_for = None
        self._asked_echoes, self.due = {}, True

    def unlinked(self) -> None:
        """The Ask or its answer may have been lost."""
        self._wanted, self._probes = (self._asked or {}) | self._wanted, {}
        for echo in _listed(self._asked_echoes):
            self.fetch(*echo)
        self.answered()


def _listed(echoes: _Echoes) -> Iterator[tuple[str, int, int]]:
    return ((instance, *echo) for instance, some in echoes.items() for echo in sorted(some))
