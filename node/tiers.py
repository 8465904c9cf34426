"""Sharing a node's time among its topics, so that liars who have overrun one cannot hold up the others.

A topic with more liars than its f has no defence of its own: they can open instances, and make every honest
node speak in them. They have then overrun every topic with that f, but perhaps none with a larger one. So the
topics that have one f form a *tier*, which gives way to the tiers above it.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from contextvars import Context

from ..protocol import Parameters
from ..protocol.rate_limit import WASTE_RATIO
from . import limits
from .driver import Driver
from .network.budget import Budget


class Tier:
    def __init__(self, faults: int, peers: Sequence[int]) -> None:
        self.budgets = {peer: Budget(len(peers), WASTE_RATIO * faults, weight=self._weight) for peer in peers}
        """For reading each peer's links, so that more topics do not give a liar more of the CPU."""
        self._faults, self._has_deadlines = faults, False
        self._above: list[Driver] = []
        self._turns = Budget(1, 1, limits.TIER_CREDIT_SECONDS, weight=self._weight)
        self._waiting: deque[Callable[[], None]] = deque()
        self._loop = asyncio.get_running_loop()

    def rank(self, topics: Collection[tuple[Parameters, Driver]]) -> None:
        """These are all that the node runs."""
        faults = self._faults
        self._above = [driver for shape, driver in topics if shape.faults > faults]
        # Past δ a synchronous topic would count honest nodes among its f. With f=0 it only fails.
        self._has_deadlines = any(shape.synchronous and shape.faults == faults > 0 for shape, _ in topics)

    def schedule(self, turn: Callable[[], None]) -> None:
        """Below the top, turns are taken in order, one for each pass of the loop, while the share lasts."""
        if not self._above:
            self._loop.call_soon(turn, context=Context())
            return
        self._waiting.append(turn)
        if len(self._waiting) == 1:
            self._plan()

    def _weight(self) -> float:
        if not self._above:
            return 1
        since = time.monotonic() - limits.TIER_BUSY_SECONDS
        busy = not self._has_deadlines and any(driver.committed_at > since for driver in self._above)
        return limits.TIER_RATIO_WHILE_BUSY if busy else limits.TIER_RATIO

    def _plan(self) -> None:
        self._loop.call_later(self._turns.pause_seconds(), self._take_turn, context=Context())

    def _take_turn(self) -> None:
        """It is charged by the clock, since a commit holds up the loop too."""
        started = time.monotonic()
        try:
            self._waiting[0]()
        finally:
            self._turns.charge(time.monotonic() - started)
            self._waiting.popleft()
            if self._waiting:
                self._plan()
