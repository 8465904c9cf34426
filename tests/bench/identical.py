"""`identical` beside `fast`, and what a certificate adds to a decision."""

import time
from statistics import median

from bvc.node import Cluster, verify

from .daemons import DEAD, running
from .load import each_instance, one_at_a_time, warm_up
from .speed import SPELLS, TARGETS, ratio_cells, unit_square
from .tables import ms, row, table


def identical(options):
    columns = ("measured", "against", "range", "ratio", "target", "")
    table("`identical`, and certificates", "n, f", "measure", *columns)
    for nodes in [options.nodes] if options.nodes else TARGETS:
        shape = f"{nodes}, {unit_square(nodes).faults}"
        for fault, words, most in ((None, "", 1.1), (DEAD, " with f dead", 2)):
            with (
                running(unit_square(nodes, "identical"), fault) as ours,
                running(unit_square(nodes), fault) as fast,
            ):
                warm_up(ours), warm_up(fast)
                pairs = [
                    [one_at_a_time(each, options.seconds).median for each in (ours, fast)]
                    for _ in range(SPELLS)
                ]
                row(shape, f"median latency{words}, against `fast`", *ratio_cells(pairs, ms, most=most))
                if not fault:
                    pairs = [_certificates(ours, options.seconds / 4) for _ in range(SPELLS)]
                    row(shape, "a certificate, against its decision", *ratio_cells(pairs, ms, most=0.5))


def _certificates(daemons, seconds):
    """The median time for one node to certify a decision that has just been made, and to make it."""
    client, cluster, times = daemons.clients[0], Cluster.load(daemons.homes[0]), []
    for name, decision_seconds in each_instance(daemons, seconds):
        started = time.perf_counter()
        certificate = client.certificate(name, wait=60)
        times.append((time.perf_counter() - started, decision_seconds))
        assert verify(certificate, cluster).instance == name
    return [median(column) for column in zip(*times, strict=True)]
