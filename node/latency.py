"""The times from a proposal to its decision, as a histogram.

Under a host's PROMETHEUS_MULTIPROC_DIR, the Prometheus library's own would write to the host's files.
"""

from bisect import bisect_left
from itertools import accumulate

_BOUNDS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class Latency:
    def __init__(self) -> None:
        self._counts, self.total_seconds = [0] * (len(_BOUNDS) + 1), 0.0

    @property
    def buckets(self) -> list[tuple[str, float]]:
        bounds = [*(str(float(bound)) for bound in _BOUNDS), "+Inf"]
        return list(zip(bounds, accumulate(self._counts), strict=True))

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_BOUNDS, seconds)] += 1
        self.total_seconds += seconds
