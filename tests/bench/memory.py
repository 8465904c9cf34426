"""Memory over a long run, and beside a peer that abuses its links."""

from statistics import median

from .daemons import DEAD, running
from .load import LANES, default_batch, drive, pipelined, warm_up
from .speed import unit_square
from .tables import figure, row, table, verdict

# The load generator keeps its inputs until it has checked them, so a long run goes in parts.
_PART_INSTANCES = 10_000
_TURNS = 5


def memory(options):
    table("Memory of `fast` at n=5", "faulty node", "measure", "measured", "result", "target", "")
    parts = max(2, options.instances // _PART_INSTANCES)
    for fault in (None, DEAD):
        with running(unit_square(5), fault) as daemons:
            sizes = []
            for _ in range(parts):
                drive(
                    daemons, batch=default_batch(daemons.parameters), lanes=LANES, instances=_PART_INSTANCES
                )
                sizes.append(daemons.rss_megabytes())
            row(
                fault or "none",
                "peak RSS",
                "",
                *verdict(daemons.rss_megabytes(peak=True), most=150, unit=" MB"),
            )
        row(
            fault or "none",
            f"RSS after {_PART_INSTANCES:,} and {parts * _PART_INSTANCES:,} instances",
            f"{figure(sizes[0])} MB, {figure(sizes[-1])} MB",
            *verdict(abs(sizes[-1] / sizes[0] - 1) * 100, most=10, unit="%"),
        )


def abuse(options):
    table("An abusive peer at n=5", "faulty node", "measure", "measured", "result", "target", "")
    runs = {fault: [] for fault in (None, "flood", "garbage")}
    # A machine's speed drifts within a minute, so the clusters take turns.
    for _ in range(_TURNS):
        for fault, results in runs.items():
            results.append(_under_load(fault, 2 * options.seconds))
    usual_rates, usual_sizes = zip(*runs.pop(None), strict=True)
    for fault, results in runs.items():
        rates, sizes = zip(*results, strict=True)
        size, usual_size, rate, usual_rate = max(sizes), min(usual_sizes), median(rates), median(usual_rates)
        both = f"{figure(size)} MB against {figure(usual_size)} MB"
        row(fault, "growth of peak RSS", both, *verdict(size - usual_size, most=50, unit=" MB"))
        both = f"{figure(rate)}/s against {figure(usual_rate)}/s"
        row(fault, f"throughput, median of {_TURNS}", both, *verdict(rate / usual_rate, least=0.5))


def _under_load(fault, seconds):
    with running(unit_square(5), fault) as daemons:
        warm_up(daemons)
        return pipelined(daemons, seconds).per_second, daemons.rss_megabytes(peak=True)
