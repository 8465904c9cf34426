"""The evicted instances that are loaded on one peer's account, and those that wait to be."""

from typing import NamedTuple

from ..limits import REMEMBERED_IDS, USEFUL_LOADS
from ..recent import Recent


class Deferred(NamedTuple):
    useful: bool
    spoke_at: float


class Loads:
    """The peer has a room of its own in memory, so that no peer can crowd out another's instances."""

    def __init__(self, room: int) -> None:
        self.room, self.hosted = room, 0
        self.deferred: dict[str, Deferred] = {}
        """Where it has lately spoken and could not be heard."""
        self.search_after: str | None = None
        """How far the store has been searched for the instances that await it. None if no search is due."""
        self._search_again = False
        self._counts = Recent(REMEMBERED_IDS)

    def is_useful(self, instance: str, *, cheap: bool) -> bool:
        """Counts the load, unless it is one that was deferred."""
        if instance in self.deferred:
            return self.deferred[instance].useful
        return self._counts.add(instance) <= USEFUL_LOADS and cheap

    def defer(self, instance: str, now: float, *, useful: bool) -> None:
        """One that is forgotten here still awaits the peer in its record, and a search finds it."""
        self.deferred[instance] = Deferred(useful, now)
        if len(self.deferred) > REMEMBERED_IDS:
            del self.deferred[next(iter(self.deferred))]

    def want_search(self) -> None:
        """One that is under way may have passed the new id, and so is followed by another."""
        if self.search_after is None:
            self.search_after = ""
        else:
            self._search_again = True

    def searched(self, upto: str | None) -> None:
        """None means to the end."""
        if upto is None and self._search_again:
            upto, self._search_again = "", False
        self.search_after = upto
