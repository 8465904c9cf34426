"""The instances in which one peer is to repeat itself. One Ask is out on a link at a time.

Only instances in memory or in the lobby are named here, so the list is bounded. It needs no saving: an
instance that leaves memory with its Ask unanswered says so in its record, and a restart asks again.
"""

from collections.abc import Collection
from itertools import islice

from .frames import MAX_ITEMS, Ask

_Echoes = tuple[tuple[int, int], ...]
"""The rounds and origins of the values to fetch in an instance."""


class Asks:
    def __init__(self) -> None:
        self.due = False
        """If False, `next` has nothing to give."""
        self._wanted: dict[str, _Echoes] = {}
        self._probes: dict[int, Collection[str]] = {}
        """For each other peer, the unopened instances of its page. They take turns."""
        self._asked: dict[str, _Echoes] | None = None
        self._asked_for: int | None = None

    @property
    def unanswered(self) -> bool:
        return self._asked is not None

    def ask(self, instance: str, echoes: _Echoes = ()) -> None:
        self._wanted[instance] = tuple(dict.fromkeys(self._wanted.get(instance, ()) + echoes))
        self.due = True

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
        asked = self._take_wanted(MAX_ITEMS - len(probed))
        if not asked and not probed:
            return self.next()
        self._asked, self._asked_for = asked, speaker
        echoes = tuple([(instance, *echo) for instance, echoes in asked.items() for echo in echoes])
        return Ask(tuple(asked | probed), echoes)

    def answered(self) -> None:
        self._asked = self._asked_for = None
        self.due = True

    def unlinked(self) -> None:
        """The Ask or its answer may have been lost."""
        later, self._wanted, self._probes = self._wanted, self._asked or {}, {}
        for instance, echoes in later.items():
            self.ask(instance, echoes)
        self.answered()

    def _take_wanted(self, most: int) -> dict[str, _Echoes]:
        """The echoes that do not fit stay wanted."""
        taken: dict[str, _Echoes] = {}
        room = MAX_ITEMS
        for instance in list(islice(self._wanted, most)):
            echoes = self._wanted.pop(instance)
            taken[instance], rest = echoes[:room], echoes[room:]
            room -= len(taken[instance])
            if rest:
                self._wanted[instance] = rest
        return taken
