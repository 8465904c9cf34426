"""The one kind of rate limit: a token bucket, whose tokens are seconds of CPU.

The daemon charges it with times that it has measured, and the replica with estimates.
"""

import math

# All f liars together can make a node waste one part in this many of a core, for each limit that a peer has.
WASTE_RATIO = 20


class RateLimit:
    """Work is paid for in waiting: `price` seconds for each second, or `waste_price` if it was of no use.

    One who has been quiet has `credit_seconds` of waiting in hand, and nobody owes more than `most_seconds`.
    """

    __slots__ = ("_credit_seconds", "_most_seconds", "_price", "_waste_price", "ready_at")

    def __init__(
        self,
        price: float,
        waste_price: float,
        credit_seconds: float,
        now: float,
        most_seconds: float = math.inf,
    ) -> None:
        self.ready_at = now - credit_seconds
        """From this time on, more work may be done."""
        self._price, self._waste_price = price, max(price, waste_price)
        self._credit_seconds, self._most_seconds = credit_seconds, most_seconds

    @property
    def spare_at(self) -> float:
        """Work that is in no hurry waits for this time, which leaves half the credit for the rest."""
        return self.ready_at + self._credit_seconds / 2

    def charge(self, seconds: float, now: float, *, wasted: bool) -> None:
        cost = seconds * (self._waste_price if wasted else self._price)
        self.ready_at = min(max(self.ready_at, now - self._credit_seconds) + cost, now + self._most_seconds)

    def admit_waste(self, seconds: float, now: float) -> bool:
        """Charge for it if the limit allows more work, and say whether it did."""
        if admitted := now >= self.ready_at:
            self.charge(seconds, now, wasted=True)
        return admitted
