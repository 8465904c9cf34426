"""How the cost of a decision grows with the coordinates, the nodes and the open instances."""

import time
from statistics import mean, median

from bvc.protocol.vectors import COORDINATE_BYTES

from .algorithms import COLUMNS, costs
from .daemons import running, unit_square
from .load import Load, default_batch
from .tables import chosen, figure, megabytes, ms, row, table, verdict

_DIMENSIONS = (2_000, 20_000, 200_000)
_NODES = (5, 13, 25)
_BATCH = 400
_LEAST_BATCH = 10
# Many daemons on few cores wait for each other longer than the default, and would then run extra rounds.
_GRACE_SECONDS = 60.0
# Ten times the work may cost this many times as much, and still count as linear.
_LINEAR = 12


def wide(options):
    """Wide vectors under `box`, at n=5"""
    dimensions, rows = chosen({str(dim): dim for dim in _DIMENSIONS}, options), {}
    table("d", "median latency", "CPU", "sent to a peer, in vectors", "RSS", "added memory")
    for dim in dimensions:
        with running(unit_square(5, dim=dim, validity="box", grace_seconds=_GRACE_SECONDS)) as daemons:
            idle, load = daemons.rss_bytes(over=mean), Load(daemons)
            # The same count at each size, since memory also holds the instances that have just been decided.
            load.run(1)
            sample = load.run(options.spells)
            added = daemons.rss_bytes(peak=True, over=mean) - idle
            copies = sample.each.sent_bytes / (4 * dim * COORDINATE_BYTES)
            used = ms(sample.each.cpu_seconds), figure(copies), megabytes(daemons.rss_bytes(peak=True))
            row(f"{dim:,}", ms(sample.median), *used, megabytes(added))
            rows[dim] = sample.median, added
    if len(rows) > 1:
        *_, low, high = rows
        _print_growth(_tenfold(f"d={low:,} to {high:,}", rows[low], rows[high]))


def scaling(options):
    """`fast`, by nodes and by open instances"""
    sizes, cpu = chosen({str(nodes): nodes for nodes in _NODES}, options), {}
    table("n, f", *COLUMNS)
    for nodes in sizes:
        with running(parameters := unit_square(nodes, grace_seconds=_GRACE_SECONDS)) as daemons:
            cells, piped = costs(daemons, options.seconds, max(_LEAST_BATCH, default_batch(parameters)))
            row(f"{nodes}, {parameters.faults}", *cells)
            cpu[nodes] = piped.each.cpu_seconds
    if len(cpu) > 1:
        low, *_, high = cpu
        by_nodes = f"CPU, n={low} to {high}", ms, cpu[low], cpu[high], (high / low) ** 2
        _print_growth([by_nodes, *_by_open_instances(min(options.spells, 3))])


def crowd(options):
    """100 nodes that start together: all sound, then with 24 dead, and then with 24 lying"""
    table("n, f", "faulty nodes", "linked after", "a lone decision", "its CPU", "decisions/s", "CPU", "RSS")
    cpu = {}
    for nodes in chosen({"50": 50, "100": 100}, options):
        parameters, started = unit_square(nodes, grace_seconds=_GRACE_SECONDS), time.monotonic()
        faulty = range(nodes - parameters.faults, nodes)
        with running(parameters) as daemons:
            cpu[nodes] = _crowd_row(daemons, "none", started)
            if nodes == 100:
                daemons.kill(faulty)
                _crowd_row(daemons, "dead", None)
                started = time.monotonic()
                daemons.start(faulty, behaviour := options.fault or "equivocate")
                daemons.wait_for_links()
                _crowd_row(daemons, f"`{behaviour}`", started)
    if len(cpu) > 1:
        names = "a lone decision's CPU", "CPU"
        _print_growth(
            [(f"{name}, n=50 to 100", ms, *pair, 5) for name, *pair in zip(names, *cpu.values(), strict=True)]
        )


def _crowd_row(daemons, words, started):
    """A node's CPU for a lone decision, and for one of a batch."""
    linked = "" if started is None else f"{figure(time.monotonic() - started)} s"
    Load(daemons).run(1)
    lone, batch = Load(daemons).run(3), Load(daemons, _LEAST_BATCH).run(1)
    shape = f"{daemons.parameters.nodes}, {daemons.parameters.faults}"
    times = ms(lone.median), ms(lone.each.cpu_seconds), figure(batch.per_second), ms(batch.each.cpu_seconds)
    row(shape, words, linked, *times, megabytes(daemons.rss_bytes(peak=True)))
    return lone.each.cpu_seconds, batch.each.cpu_seconds


def _by_open_instances(turns):
    """All are proposed at once. Memory is the rise of the peak over a warm daemon's."""
    with running(unit_square(5)) as few, running(unit_square(5)) as many:
        loads = Load(few, _BATCH), Load(many, _BATCH, lanes=10)
        for load in loads:
            Load(load.daemons, 5).run(60)
        before = [load.daemons.rss_bytes(peak=True, over=mean) for load in loads]
        times = map(median, zip(*[list(map(_burst, loads)) for _ in range(turns)], strict=True))
        small, large = [
            (seconds, load.daemons.rss_bytes(peak=True, over=mean) - warm)
            for seconds, load, warm in zip(times, loads, before, strict=True)
        ]
    return _tenfold(f"{_BATCH:,} to {10 * _BATCH:,} open instances", small, large)


def _burst(load):
    """The seconds to the last decision. It returns once the instances have left memory."""
    seconds = load.run(load.lanes).seconds
    while any(client.status()["open_instances"] for client in load.daemons.clients.values()):
        time.sleep(0.1)
    return seconds


def _tenfold(span, small, large):
    """`small` and `large` are each a time and a size in bytes."""
    measures = (f"time, {span}", f"added memory, {span}"), (ms, megabytes)
    return [(*each, _LINEAR) for each in zip(*measures, small, large, strict=True)]


def _print_growth(rows):
    table("growth", "from", "to", "ratio", "target", "")
    for measure, show, small, large, most in rows:
        row(measure, show(small), show(large), *verdict(large / small, most=most))
