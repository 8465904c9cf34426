"""A peer's share of this node's CPU."""

import gc
import threading
import time
from collections.abc import Callable

from ...protocol.rate_limit import RateLimit
from ..limits import BURST_SECONDS, MAX_PAUSE_SECONDS, MIN_PAUSE_SECONDS


class _WorkClock(threading.local):
    """This thread's CPU time, less its garbage collection.

    A collection falls on whichever peer is being read, and would earn it a pause many times as long.
    """

    _collected_seconds = 0.0
    _collecting_since = 0.0

    def seconds(self) -> float:
        return time.thread_time() - self._collected_seconds

    def on_collection(self, phase: str, _: object) -> None:
        if phase == "start":
            self._collecting_since = time.thread_time()
        else:
            self._collected_seconds += time.thread_time() - self._collecting_since


_CLOCK = _WorkClock()
gc.callbacks.append(_CLOCK.on_collection)
work_seconds = _CLOCK.seconds


class Budget:
    """A rate limit on the time that some work is measured to take, times the `weight` of the moment."""

    def __init__(
        self,
        price: float,
        waste_price: float,
        burst_seconds: float = BURST_SECONDS,
        weight: Callable[[], float] = lambda: 1,
    ) -> None:
        self.paused_seconds = 0.0
        self._weight = weight
        self._limit = RateLimit(
            price, waste_price, burst_seconds * price, time.monotonic(), MAX_PAUSE_SECONDS
        )
        self._last_cpu_seconds = 0.0

    def charge(self, cpu_seconds: float, *, useful: bool = True) -> None:
        self._limit.charge(cpu_seconds * self._weight(), time.monotonic(), wasted=not useful)
        if useful:
            self._last_cpu_seconds += cpu_seconds

    def end_turn(self, *, blamed: bool) -> None:
        """Blame comes after the frames that earned it, and turns their cost into waste."""
        cpu_seconds, self._last_cpu_seconds = self._last_cpu_seconds, 0.0
        if blamed:
            self.charge(cpu_seconds, useful=False)

    def pause_seconds(self) -> float:
        owed = self._limit.ready_at - time.monotonic()
        return max(owed, MIN_PAUSE_SECONDS) if owed > 0 else 0.0
