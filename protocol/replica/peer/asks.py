"""The instances in which one peer is to repeat itself or give values. One Ask is out on a link at a time.

An Ask is short, so that an urgent id never waits long. It has a part each for the instances that were
proposed here, for the rest, and for a probe, in that order. So none of the three can starve another.

Only instances in memory or in a page are named here, so the list is bounded. It needs no saving: an
instance that leaves memory with its Ask unanswered says so in its record, and a restart asks again.
"""

from collections import OrderedDict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

from ...parameters import Parameters
from .. import limits
from ..frames import Ask
from ..settings import Settings

_Echoes = dict[str, set[tuple[int, int]]]
"""For each instance, the rounds and origins of some values."""


@dataclass(slots=True)
class _Probe:
    unopened: Collection[str]
    """The ids of another peer's page. It shrinks as they are settled."""
    unasked: list[str]
    since: float
    """When it began, or a part of it was last answered."""


class Asks:
    def __init__(self, parameters: Parameters, settings: Settings) -> None:
        self.due = False
        """If False, `next` has nothing to give."""
        self._most = limits.ids_per_ask(parameters)
        self._patience_seconds = limits.reply_seconds(settings)
        """How long the peer has to answer. It only grows, so no liar can keep it short of an honest reply."""
        self._longest_seconds = limits.longest_reply_seconds(settings)
        self._missed_probe = False
        """A page has gone without its answer. The next that comes shows that another pass is worth while."""
        self._urgent: dict[str, None] = {}
        self._wanted: OrderedDict[str, None] = OrderedDict()
        self._wanted_echoes: _Echoes = {}
        self._probes: dict[int, _Probe] = {}
        """By the owner of the page, or by its complement for a page of tombstones. They take turns."""
        self._asked: dict[str, None] | None = None
        self._asked_echoes: _Echoes = {}
        self._asked_probe: _Probe | None = None
        self._asked_at = 0.0

    @property
    def unanswered(self) -> bool:
        return self._asked is not None

    def outstanding(self) -> list[str]:
        return [*(self._asked or ()), *self._urgent, *self._wanted]

    def overdue_at(self, now: float) -> float:
        """When the Ask that is out, or one that goes now, is no longer worth waiting for."""
        return (self._asked_at if self.unanswered else now) + self._patience_seconds

    def ask(self, instance: str) -> None:
        if instance not in self._urgent:
            self._wanted[instance], self.due = None, True

    def hurry(self, instance: str, *, proposed: bool) -> None:
        """If the instance is still in the queue, it moves up."""
        if instance in self._wanted and proposed:
            self._urgent[instance] = self._wanted.pop(instance)
        elif instance in self._wanted:
            self._wanted.move_to_end(instance, last=False)

    def fetch(self, instance: str, number: int, origin: int) -> None:
        self._wanted_echoes.setdefault(instance, set()).add((number, origin))
        self.due = True

    def awaits(self, instance: str) -> bool:
        lists = self._urgent, self._wanted, self._asked or (), self._wanted_echoes, self._asked_echoes
        return any(instance in each for each in lists)

    def forget(self, instance: str) -> None:
        if self._urgent or self._wanted or self._asked:
            for each in (self._urgent, self._wanted, self._asked or {}):
                each.pop(instance, None)
        if self._wanted_echoes or self._asked_echoes:
            self._wanted_echoes.pop(instance, None)
            self._asked_echoes.pop(instance, None)

    def probe(self, owner: int, unopened: Collection[str], now: float) -> None:
        """Find out whether this peer has spoken where the page's owner has."""
        self._probes[owner], self.due = _Probe(unopened, list(unopened), now), True

    def probe_deadline(self, owner: int, now: float) -> float | None:
        """Until when the page should wait for this peer. None if it has answered."""
        probe = self._probes.get(owner)
        if probe is None or not (probe.unasked or probe is self._asked_probe):
            return None
        return min(probe.since + self._patience_seconds, self.overdue_at(now))

    def stop_probing(self, owner: int, *, needed: bool, now: float) -> bool:
        """True if an answer that is still needed is lacking, and none is on its way to say so."""
        if missed := needed and self.probe_deadline(owner, now) is not None:
            self._missed_probe = self.unanswered
        self._probes.pop(owner, None)
        return missed and not self.unanswered

    def next(self, now: float) -> Ask | None:
        self.due = False
        if self.unanswered:
            return None
        echoes = tuple(islice(_listed(self._wanted_echoes), self._most))
        for instance, number, origin in echoes:
            self._asked_echoes.setdefault(instance, set()).add((number, origin))
            self._wanted_echoes[instance].remove((number, origin))
            if not self._wanted_echoes[instance]:
                del self._wanted_echoes[instance]
        asked, probed = dict[str, None](), self._next_probed()
        for queue in (self._urgent, self._wanted):
            for instance in list(islice(queue, self._most)):
                asked[instance] = queue.pop(instance)
        if not (asked or probed or echoes):
            return None
        self._asked, self._asked_at = asked, now
        return Ask(tuple(asked | probed), echoes)

    def answered(self, now: float) -> tuple[Collection[str], bool]:
        if self._missed_probe or now > self.overdue_at(now):
            self._patience_seconds = min(2 * self._patience_seconds, self._longest_seconds)
        if self._asked_probe:
            self._asked_probe.since = now
        asked, missed, self._missed_probe = self._asked or (), self._missed_probe, False
        self._asked, self._asked_probe, self._asked_echoes, self.due = None, None, {}, True
        return asked, missed

    def unlinked(self) -> None:
        """The Ask or its answer may have been lost. The new link is itself a cause to probe again."""
        self._urgent |= self._asked or {}
        for echo in _listed(self._asked_echoes):
            self.fetch(*echo)
        self._probes.clear()
        self._asked, self._asked_probe, self._asked_echoes, self.due = None, None, {}, True

    def _next_probed(self) -> dict[str, None]:
        for owner, probe in self._probes.items():
            unasked = [instance for instance in probe.unasked if instance in probe.unopened]
            probe.unasked = unasked[self._most :]
            if unasked:
                self._asked_probe = self._probes[owner] = self._probes.pop(owner)
                return dict.fromkeys(unasked[: self._most])
        return {}


def _listed(echoes: _Echoes) -> Iterator[tuple[str, int, int]]:
    return ((instance, *echo) for instance, some in echoes.items() for echo in sorted(some))
