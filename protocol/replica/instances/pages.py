"""Fetched pages of the peers' logs, and the search for f+1 speakers among what the buffers have dropped.

The peers' messages in one instance may each be dropped before the next comes, and so never meet. So the
unopened ids of a page stay in its owner's buffer while every other peer with drops is *probed*: asked whether
it has spoken in them too. A log with drops is read again, in a *pass*, whenever that could open something.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ...faults import FaultKind, Misbehaviour
from ...parameters import Parameters
from .. import limits, prices
from ..frames import Page
from ..peer import Peer
from ..settings import Settings
from .admission import Admission
from .pending import PendingBuffers


class _Stay(NamedTuple):
    """A page's time in its owner's buffer."""

    came_at: float
    first_read: bool
    entries: int
    unopened: int
    probed: bool


class Pages:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        peers: Mapping[int, Peer],
        pending: PendingBuffers,
        admission: Admission,
    ) -> None:
        self.deadline: float | None = None
        self._parameters, self._peers, self._pending, self._admission = parameters, peers, pending, admission
        self._most_entries = limits.entries_per_page(settings)
        self._stays: dict[int, _Stay] = {}
        self._changed = False

    def came(self, owner: int, page: Page, now: float) -> bool | None:
        """Whether it is read for the first time, or None if it was not requested."""
        peer = self._peers[owner]
        if len(page.entries) > self._most_entries:
            raise Misbehaviour(FaultKind.MALFORMED)
        if (first_read := peer.page_came(page.after, page.upto)) is None:
            return None
        if first_read:
            self._admission.hear(owner, page.entries, page.after, now, fetched=True)
        else:
            names = dict.fromkeys(name for name, _ in page.entries)
            self._admission.hear_again(owner, names, page.after, now)
            peer.charge_background(len(names) * prices.QUERY_SECONDS, now)
        unopened = self._pending.page(owner)
        # Probes are background. A first reading is not, so it skips them rather than wait.
        probes = unopened and (not first_read or now >= peer.background_at)
        others = [other for other in self._others(owner) if probes and other.has_drops]
        for other in others:
            other.probe(owner, unopened, now)
        self._stays[owner] = _Stay(now, first_read, len(page.entries), len(unopened), bool(others))
        return first_read

    def peer_is_back(self) -> None:
        """It has a new link, or has answered after missing a probe. So a pass may find more than before."""
        self._changed = True

    def sweep(self) -> None:
        """Want a pass over each log with drops, if something has changed and f+1 peers may have spoken."""
        if self._pending.take_news() | self._changed:
            self._changed = False
            holders = sum(
                peer.has_drops or self._pending.usage(at)[0] > 0 for at, peer in self._peers.items()
            )
            for peer in self._peers.values() if holders >= self._parameters.quorums.one_honest else ():
                peer.drops_may_open()

    def advance(self, now: float) -> bool:
        """End the stays that are over, and say whether there were any."""
        self.deadline, ended = None, False
        for owner, stay in list(self._stays.items()):
            waiting = self._admission.waiting_for_room
            if waiting and any(name in waiting for name in self._pending.page(owner)):
                continue
            if (until := self._stays_until(owner, stay, now)) <= now:
                self._end(owner, self._stays.pop(owner), now)
                ended = True
            elif self.deadline is None or until < self.deadline:
                self.deadline = until
        return ended

    def _others(self, owner: int) -> list[Peer]:
        return [peer for index, peer in self._peers.items() if index != owner and peer.is_linked]

    def _stays_until(self, owner: int, stay: _Stay, now: float) -> float:
        if not self._pending.page(owner):
            return now
        others = self._others(owner)
        answered_at = max([other.probe_deadline(owner, now) or now for other in others], default=now)
        # Only a pass waits for all its answers, and only while the owner has nothing newer to be read.
        if not stay.first_read and self._peers[owner].is_rereading:
            return answered_at
        # Logs that are caught up on together keep in step, which spares dropping one and asking the other.
        in_step = not self._pending.has_room_for_page(owner) and any(other.is_catching_up for other in others)
        latest = stay.came_at + limits.PAGE_WAIT_SECONDS
        return latest if in_step else min(answered_at, latest)

    def _end(self, owner: int, stay: _Stay, now: float) -> None:
        peer, unopened = self._peers[owner], self._pending.page(owner)
        for other in self._peers.values():
            self._changed |= other.probe_ended(owner, needed=bool(unopened) and not stay.first_read, now=now)
        opened = len(unopened) < stay.unopened
        if stay.probed:
            answered = sum(self._pending.speakers(name) > 1 for name in unopened)
            peer.charge_background(prices.vain_probe_seconds(self._parameters, len(unopened), answered), now)
        self._pending.end_page(owner)
        self._admission.trim(owner, now, first_read=stay.first_read)
        peer.page_done(stay.entries, opened=opened, now=now)
