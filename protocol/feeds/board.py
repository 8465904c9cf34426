"""The latest bulletin of each peer: its clock, its feeds, and for which of them it has a reading.

Bulletins explain a stale feed, and spare a node ticks that cannot be decided. No value rests on them.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ..quorums import Quorums
from ..replica.frames import Bulletin
from .declaration import Feed

BULLETIN_SECONDS = 1.0
# A peer that has sent none for this long is taken to have no readings.
_SILENCE_SECONDS = 5 * BULLETIN_SECONDS


class _Posted(NamedTuple):
    at: float
    clock_seconds: float
    feeds: dict[str, tuple[str, int, int, bool]]


class Board:
    def __init__(self, quorums: Quorums) -> None:
        self._witnesses = max(quorums.one_honest, quorums.available - 1)
        self._posted: dict[int, _Posted] = {}

    def pin(self, peer: int, bulletin: Bulletin, now: float) -> None:
        self._posted[peer] = _Posted(now, bulletin.clock_ms / 1000, {row[0]: row for row in bulletin.feeds})

    def clock_error_seconds(self, now: float, wall: float) -> float:
        """How far this clock is ahead of at least n−f−1 peers' clocks, or if negative, behind.

        Theirs are carried forward on the monotonic clock, so a jump of this one shows at once.
        """
        leads = sorted(wall - (each.clock_seconds + now - each.at) for each in self._posted.values())
        if len(leads) < self._witnesses:
            return 0.0
        return max(0.0, leads[-self._witnesses]) + min(0.0, leads[self._witnesses - 1])

    def readers(self, feed: str, now: float) -> int:
        """How many peers say that they have a reading."""
        recent = (each.feeds.get(feed) for each in self._posted.values() if now - each.at < _SILENCE_SECONDS)
        return sum(row is not None and row[3] for row in recent)

    def dissenters(self, feed: Feed) -> Iterator[tuple[int, Feed | None]]:
        """The peers that declare it otherwise, or declare other feeds and not this one."""
        for peer in self._posted:
            if (theirs := self.declared(peer, feed.name)) != feed:
                yield peer, theirs

    def declared(self, peer: int, feed: str) -> Feed | None:
        row = self._posted[peer].feeds.get(feed)
        return row and Feed(*row[:3])
