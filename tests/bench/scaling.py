"""How the cost of a decision grows with the nodes, the coordinates and the open instances."""

import math
import time
from itertools import pairwise
from statistics import median

from .daemons import running
from .load import default_batch, drive, one_at_a_time, pipelined, warm_up
from .speed import SPELLS, unit_square
from .tables import figure, ms, row, table, verdict

_NODES = (5, 13, 25, 50)
_DIMENSIONS = (1_000, 10_000)
_BATCH = 400
_LEAST_BATCH = 10
# Many daemons on few cores wait for each other longer than the default, and would then run extra rounds.
_GRACE_SECONDS = 60.0


def scaling(options):
    growth = [*_by_nodes(options.seconds), *_by_dimension(options.seconds), *_by_open_instances()]
    table("Growth", "measure", "from", "to", "ratio", "target", "")
    for measure, show, small, large, most in growth:
        row(measure, show(small), show(large), *verdict(large / small, most=most))


def _by_nodes(seconds):
    columns = ("n, f", "median latency", "decisions/s", "CPU", "CPU grows as", "sent", "RSS")
    table("`fast` by the number of nodes", *columns)
    cpu = {}
    for smaller, nodes in pairwise((None, *_NODES)):
        with running(unit_square(nodes, grace_seconds=_GRACE_SECONDS)) as daemons:
            warm_up(daemons)
            single = one_at_a_time(daemons, seconds)
            piped = pipelined(daemons, seconds, max(_LEAST_BATCH, default_batch(daemons.parameters)))
            cpu[nodes] = piped.each.cpu_seconds
            row(
                f"{nodes}, {daemons.parameters.faults}",
                ms(single.median),
                figure(piped.per_second),
                ms(cpu[nodes]),
                f"n^{math.log(cpu[nodes] / cpu[smaller], nodes / smaller):.1f}" if smaller else "",
                f"{figure(piped.each.sent_bytes / 1e3)} kB",
                f"{daemons.rss_megabytes(peak=True):.0f} MB",
            )
    low, *_, high = _NODES
    yield f"CPU, n={low} to {high}", ms, cpu[low], cpu[high], (high / low) ** 2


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
    with running(unit_square(5)) as few, running(unit_square(5)) as many:
        for daemons in (few, many):
            drive(daemons, batch=5, lanes=1, instances=300)
        before = few.mean_peak_megabytes(), many.mean_peak_megabytes()
        times = [(_burst(few, 1), _burst(many, 10)) for _ in range(SPELLS)]
        megabytes = few.mean_peak_megabytes() - before[0], many.mean_peak_megabytes() - before[1]
    span = f"{_BATCH:,} to {10 * _BATCH:,} open instances"
    yield f"time, {span}", ms, *map(median, zip(*times, strict=True)), 12
    yield f"added memory, {span}", lambda size: f"{figure(size)} MB", *megabytes, 12


def _burst(daemons, lanes):
    """The seconds to the last decision. It returns once the instances have left memory."""
    seconds = drive(daemons, batch=_BATCH, lanes=lanes, seconds=0).seconds
    while any(client.status()["open_instances"] for client in daemons.clients.values()):
        time.sleep(0.1)
    return seconds
