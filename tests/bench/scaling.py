"""How the cost of a decision grows with the nodes, the coordinates and the open instances."""

import math
import time
from statistics import linear_regression, median

from .daemons import running
from .load import drive, one_at_a_time, pipelined, warm_up
from .speed import unit_square
from .tables import figure, ms, row, table, verdict

_NODES = (5, 13, 25, 50)
_DIMENSIONS = (1_000, 10_000)
_BATCH = 400
_REPEATS = 3


def scaling(options):
    growth = [*_by_nodes(options.seconds), *_by_dimension(options.seconds), *_by_open_instances()]
    table("Growth", "measure", "from", "to", "ratio", "target", "")
    for measure, show, small, large, most in growth:
        row(measure, show(small), show(large), *verdict(large / small, most=most))


def _by_nodes(seconds):
    table("`fast` by the number of nodes", "n, f", "median latency", "decisions/s", "CPU", "sent", "RSS")
    cpu = []
    for nodes in _NODES:
        with running(unit_square(nodes)) as daemons:
            warm_up(daemons)
            single, piped = one_at_a_time(daemons, seconds), pipelined(daemons, seconds)
            cpu.append(piped.each.cpu_seconds)
            row(
                f"{nodes}, {daemons.parameters.faults}",
                ms(single.median),
                figure(piped.per_second),
                ms(cpu[-1]),
                f"{figure(piped.each.sent_bytes / 1e3)} kB",
                f"{daemons.rss_megabytes(peak=True):.0f} MB",
            )
    print(f"\nFitted as a + b·n², the CPU is half votes and half fixed costs at n = {_crossover(cpu):.0f}.")
    yield f"CPU, n={_NODES[0]} to {_NODES[-1]}", ms, cpu[0], cpu[-1], (_NODES[-1] / _NODES[0]) ** 2


def _crossover(cpu):
    """Both sides are divided by n², so that the largest cluster does not decide the fit alone."""
    a, b = linear_regression(
        [n**-2 for n in _NODES], [each / n**2 for n, each in zip(_NODES, cpu, strict=True)]
    )
    return math.sqrt(max(a, 0) / b) if b > 0 else math.inf


def _by_dimension(seconds):
    cpu = []
    for dim in _DIMENSIONS:
        with running(unit_square(5, dim=dim, validity="box")) as daemons:
            warm_up(daemons)
            cpu.append(one_at_a_time(daemons, seconds / 2).each.cpu_seconds)
    low, high = _DIMENSIONS
    yield f"CPU under `box`, d={low:,} to {high:,}", ms, *cpu, high / low


def _by_open_instances():
    """All are proposed at once. Memory is the rise of the peak over a warm daemon's."""
    seconds, megabytes = [], []
    for lanes in (1, 10):
        with running(unit_square(5)) as daemons:
            drive(daemons, batch=5, lanes=1, instances=300)
            before, times = daemons.mean_peak_megabytes(), []
            for _ in range(_REPEATS):
                times.append(drive(daemons, batch=_BATCH, lanes=lanes, seconds=0).seconds)
                while any(client.status()["open_instances"] for client in daemons.clients.values()):
                    time.sleep(0.1)
            seconds.append(median(times))
            megabytes.append(daemons.mean_peak_megabytes() - before)
    span = f"{_BATCH:,} to {10 * _BATCH:,} open instances"
    yield f"time, {span}", ms, *seconds, 12
    yield f"added memory, {span}", lambda size: f"{figure(size)} MB", *megabytes, 12
