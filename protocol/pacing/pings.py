"""How long messages have lately taken, by a measure that f liars cannot stretch."""

import math

# One quick answer does not undo a slow one: this share of the last measure is kept.
_MEMORY = 0.5


class Pings:
    """One ping is out on a link at a time."""

    def __init__(self, faults: int) -> None:
        self._faults = faults
        self._sent_at: dict[int, float] = {}
        self._seconds: dict[int, float] = {}

    def round_trip_seconds(self, now: float) -> float:
        """The (f+1)-th slowest, which is no slower than some honest peer's. Infinite while unknown."""
        known = dict(self._seconds)
        for peer, sent_at in self._sent_at.items():
            known[peer] = max(known.get(peer, 0.0), now - sent_at)
        return sorted(known.values())[-1 - self._faults] if len(known) > self._faults else math.inf

    def send(self, peer: int, now: float) -> bool:
        """False if the last one has not been answered."""
        if peer in self._sent_at:
            return False
        self._sent_at[peer] = now
        return True

    def answered(self, peer: int, now: float) -> bool:
        """False if none was out."""
        if (sent_at := self._sent_at.pop(peer, None)) is not None:
            self._seconds[peer] = max(now - sent_at, _MEMORY * self._seconds.get(peer, 0.0))
        return sent_at is not None

    def forget(self, peer: int) -> None:
        self._sent_at.pop(peer, None)
        self._seconds.pop(peer, None)
