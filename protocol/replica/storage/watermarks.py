"""What a store keeps of each feed for ever, in place of a tombstone for each tick.

An id up to the feed's mark that has no record counts as pruned. One that has a record keeps it until
retention takes it as usual, so a mark ends no instance. A record is deleted outright only at or below the
mark, and the mark never falls, so a node cannot speak twice.
"""

from collections.abc import Iterable
from typing import NamedTuple

from ...ticks import feed_of


class Kept(NamedTuple):
    """Two ids of one feed. Each is empty until there is one."""

    mark: str = ""
    value: str = ""
    """The newest decided tick that the node has shown. It is never pruned."""


class Watermarks:
    def __init__(self, kept: Iterable[tuple[str, Kept]] = ()) -> None:
        self._kept = dict(kept)
        self._changed: set[str] = set()

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, feed: str) -> Kept:
        return self._kept.get(feed, Kept())

    def covers(self, instance: str) -> bool:
        return bool(self._kept) and instance <= self._of(instance).mark

    def is_value(self, instance: str) -> bool:
        return instance == self._of(instance).value

    def newest(self, most: int) -> tuple[str, ...]:
        marks = [kept.mark for kept in self._kept.values() if kept.mark]
        return tuple(sorted(marks, key=lambda mark: mark.partition(":")[2], reverse=True)[:most])

    def lift(self, *, marks: Iterable[str] = (), values: Iterable[str] = ()) -> None:
        for tick in marks:
            self._lift(Kept(mark=tick))
        for tick in values:
            self._lift(Kept(value=tick))

    def pruned_decisions(self, instances: Iterable[str]) -> set[str]:
        """The marks that these reach. A tick past the value was far ahead of the clock, and moves none."""
        ticks = [instance for instance in instances if instance < self._of(instance).value]
        self.lift(marks=ticks)
        return {self._of(tick).mark for tick in ticks}

    def take_changed(self) -> dict[str, Kept]:
        changed, self._changed = self._changed, set()
        return {feed: self._kept[feed] for feed in sorted(changed)}

    def _of(self, instance: str) -> Kept:
        return self[feed_of(instance) or ""]

    def _lift(self, least: Kept) -> None:
        feed = max(least).partition(":")[0]
        if (kept := Kept(*map(max, self[feed], least))) != self[feed]:
            self._kept[feed] = kept
            self._changed.add(feed)
