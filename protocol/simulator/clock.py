"""Virtual time, in whole ticks."""

import heapq
import math
from collections.abc import Callable
from typing import Any


class Clock:
    def __init__(self, tick_seconds: float) -> None:
        self.now = 0.0
        self.tick_seconds = tick_seconds
        self._tick = 0
        self._ticks: list[int] = []
        self._events: dict[int, list[tuple[Callable[..., object], tuple[Any, ...]]]] = {}

    def call_at(self, seconds: float, action: Callable[..., object], *arguments: Any) -> None:
        """Never in the present tick, so time always moves. The calls of one tick keep their order."""
        tick = max(self._tick + 1, math.ceil(seconds / self.tick_seconds))
        if tick not in self._events:
            self._events[tick] = []
            heapq.heappush(self._ticks, tick)
        self._events[tick].append((action, arguments))

    def run_next_tick(self) -> None:
        self._tick = heapq.heappop(self._ticks)
        self.now = self._tick * self.tick_seconds
        for action, arguments in self._events.pop(self._tick):
            action(*arguments)
