"""Latency between continents, in the simulator's virtual time."""

from bvc.protocol import OperationError
from bvc.protocol.simulator import Choices, Tally, simulate_many

from .tables import ms, row, table

# The algorithm, n, f, the behaviour of f nodes, and how many seeds a few seconds allow.
_CASES = (
    ("fast", 5, 1, None, 100),
    ("fast", 5, 1, "silent", 100),
    ("fast", 13, 3, None, 20),
    ("exact", 5, 1, None, 100),
    ("exact", 13, 3, None, 20),
    ("witness", 5, 1, None, 10),
)


def wide_area(_):
    """Simulated latency on a wide-area network"""
    table("algorithm", "n, f", "faulty nodes", "median", "slowest", "runs")
    for algorithm, nodes, faults, behaviour, seeds in _CASES:
        liars = dict.fromkeys(range(nodes - faults, nodes), behaviour) if behaviour else {}
        choices = Choices(
            scheduler="wide-area", algorithm=algorithm, nodes=nodes, faults=faults, byzantine=liars
        )
        total = Tally()
        for tally in simulate_many(range(seeds), choices):
            total.merge(tally)
        times = sorted(total.latencies_seconds)
        if total.failures or len(times) != seeds:
            raise OperationError(f"{len(times)} of {seeds} runs decided; violations: {total.failures}")
        row(
            f"`{algorithm}`",
            f"{nodes}, {faults}",
            behaviour or "none",
            ms(times[seeds // 2]),
            ms(times[-1]),
            seeds,
        )
