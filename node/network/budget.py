"""A peer's share of this node's CPU."""

import gc
import threading
import time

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
    """Work is paid for in waiting: `price` seconds for each second, or `waste_price` if it was no use."""

    def __init__(self, price: float, waste_price: float, burst_seconds: float = BURST_SECONDS) -> None:
        self.paused_seconds = 0.0
        self._price = price
        self._waste_price = max(price, waste_price)
        self._credit_seconds = burst_seconds * price
        self._paid_at = -self._credit_seconds
        self._last_cpu_seconds = 0.0

    def charge(self, cpu_seconds: float, *, useful: bool = True) -> None:
        now = time.monotonic()
        cost = cpu_seconds * (self._price if useful else self._waste_price)
        self._paid_at = min(max(self._paid_at, now - self._credit_seconds) + cost, now + MAX_PAUSE_SECONDS)
        if useful:
            self._last_cpu_seconds += cpu_seconds

    def end_turn(self, *, blamed: bool) -> None:
        """Blame comes after the frames that earned it, and turns their cost into waste."""
        cpu_seconds, self._last_cpu_seconds = self._last_cpu_seconds, 0.0
        if blamed:
            self.charge(cpu_seconds, useful=False)

    def pause_seconds(self) -> float:
        owed = self._paid_at - time.monotonic()
        return max(owed, MIN_PAUSE_SECONDS) if owed > 0 else 0.0
