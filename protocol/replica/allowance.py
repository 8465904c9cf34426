"""One peer's shares of the work that it causes here after its frame has been read.

A daemon times the reading of each frame, and slows a link that takes too much. The rest is done later, among
other work. It is priced by estimates that a simulation can replay, and put off while its share is spent.
"""

from ..parameters import Parameters

# Prices, in seconds of CPU, as measured on SQLite and rounded up.
FRAME_SECONDS = 5e-5
QUERY_SECONDS = 1.5e-5
ROW_SECONDS = 5e-6
BYTE_SECONDS = 1e-8

# All f liars together can make a node waste one part in this many of a core, on each share.
WASTE_RATIO = 20
# What a peer that has been quiet may waste at once.
BURST_SECONDS = 0.05


class Allowance:
    """Work is paid for in waiting. Work that every honest peer needs once is cheaper than work done again."""

    def __init__(self, parameters: Parameters, now: float) -> None:
        self._price = parameters.nodes - 1
        self._waste_price = max(self._price, WASTE_RATIO * parameters.faults)
        self._credit_seconds = BURST_SECONDS * self._waste_price
        self.free_at = now - self._credit_seconds
        """From this time on, more may be done for the peer."""

    @property
    def spare_at(self) -> float:
        """Work that is in no hurry waits for this time, which leaves half the burst for the rest."""
        return self.free_at + self._credit_seconds / 2

    def spend(self, seconds: float, now: float, *, wasted: bool = True) -> None:
        price = self._waste_price if wasted else self._price
        self.free_at = max(self.free_at, now - self._credit_seconds) + seconds * price

    def excuses(self, seconds: float, now: float) -> bool:
        """Pay for waste that cannot be put off. If False, the link must pay instead, by a pause."""
        if affordable := now >= self.free_at:
            self.spend(seconds, now)
        return affordable
