"""Who keeps missing instances, and so is not worth waiting for."""

import math
from collections.abc import Container, Iterable

# A node that missed this many instances in a row, although they waited for it, is given a rest.
_STRIKES = 3
# After a rest it is waited for again, so an absent node costs about one part in this many of the time.
REST_WAITS = 20


class Attendance:
    def __init__(self, nodes: int) -> None:
        self._strikes = [0] * nodes
        self._resting_until: dict[int, float] = {}
        self._last_attended = [-math.inf] * nodes
        """When the latest instance that each node attended was opened."""

    def resting(self, now: float) -> list[int]:
        return [node for node, until in self._resting_until.items() if now < until]

    def take(
        self, nodes: Iterable[int], present: Container[int], opened_at: float, wait_seconds: float, now: float
    ) -> None:
        """Note which of the nodes had done their part by the end of an instance.

        "In a row" goes by when instances were opened, since a liar can choose when old ones end.
        """
        for node in nodes:
            if node in present:
                if opened_at > self._last_attended[node]:
                    self._last_attended[node] = opened_at
                if self._strikes[node]:
                    self.attended(node)
            elif opened_at >= max(self._last_attended[node], self._resting_until.get(node, opened_at)):
                self._strikes[node] += 1
                if self._strikes[node] >= _STRIKES:
                    self._resting_until[node] = now + REST_WAITS * wait_seconds

    def excuse(self, node: int, until: float) -> None:
        """No instance that was opened before then is held against it."""
        self._last_attended[node] = until

    def attended(self, node: int) -> None:
        self._strikes[node] = 0
        self._resting_until.pop(node, None)
