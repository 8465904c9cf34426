"""The latest bulletin of each peer: its clock, its feeds, and for which of them it has a reading.

Bulletins explain a stale feed, and spare a node ticks that cannot be decided. No value rests on them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..quorums import Quorums
from ..replica.frames import Bulletin
from .declaration import Feed

BULLETIN_SECONDS = 1.0
# A peer that has sent none for this long is taken to have no readings.
_SILENCE_SECONDS = 5 * BULLETIN_SECONDS
# A peer's clock that has not been set back is taken to lose at most this share of the time.
_DRIFT = 0.01


class _Posted(NamedTuple):
    at: float
    clock_seconds: float
    """As the bulletin gave it."""
    offset_seconds: float
    """How far the peer's clock is ahead of this node's monotonic one."""
    feeds: dict[str, tuple[str, int, int, bool]]


class PeerReports:
    def __init__(self, quorums: Quorums) -> None:
        self._witnesses = max(quorums.one_honest, quorums.available - 1)
        self._posted: dict[int, _Posted] = {}

    def record(self, peer: int, bulletin: Bulletin, now: float) -> None:
        """A bulletin that was long on its way must not pass for a slow clock, so the promptest counts."""
        clock, last = bulletin.clock_ms / 1000, self._posted.get(peer)
        offset = clock - now
        if last and clock >= last.clock_seconds:
            offset = max(offset, last.offset_seconds - _DRIFT * (now - last.at))
        self._posted[peer] = _Posted(now, clock, offset, {row[0]: row for row in bulletin.feeds})

    def greeted(self, peer: int) -> None:
        """Its clock may have been set back, unseen, while there was no link."""
        if last := self._posted.get(peer):
            self._posted[peer] = last._replace(clock_seconds=math.inf)

    def clock_error_seconds(self, now: float, wall: float) -> float:
        """How far this clock is ahead of at least n−f−1 peers' clocks, or if negative, behind.

        Theirs are carried forward on the monotonic clock, so a jump of this one shows at once.
        """
        leads = sorted(wall - now - each.offset_seconds for each in self._posted.values())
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
