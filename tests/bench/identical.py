"""`identical` beside `fast`, and what a certificate adds to a decision."""

import json
import time
from statistics import median

from bvc.node import Cluster, verify
from bvc.protocol import OperationError

from .daemons import DEAD, running, unit_square
from .load import Load
from .spells import COLUMNS, alternate, latencies, ratio_cells
from .tables import chosen, ms, row, table


def identical(options):
    """`identical`, and certificates"""
    sizes = chosen({"5": 5, "13": 13}, options)
    table("n, f", "median latency", "measured", "against", *COLUMNS)
    for nodes in sizes:
        shape = f"{nodes}, {unit_square(nodes).faults}"
        for fault, words, most in ((None, "with no fault", 1.1), (DEAD, "with f dead", 2)):
            with (
                running(unit_square(nodes, "identical"), fault) as ours,
                running(unit_square(nodes), fault) as fast,
            ):
                load = Load(ours)
                pairs = latencies(alternate(load, Load(fast), options.seconds, options.spells))
                row(shape, f"{words}, against `fast`", *ratio_cells(pairs, ms, most=most))
                if not fault:
                    pairs = [_certificates(load, options.seconds / 2) for _ in range(options.spells)]
                    row(shape, "a certificate, against its decision", *ratio_cells(pairs, ms, most=0.5))


def _certificates(load, seconds):
    """The median time for one node to certify a decision that has just been made, and to make it."""
    answers, times = {}, []
    with load.daemons.connect(0) as connection:

        def certify(name):
            request = connection.encode("GET", f"/v1/instances/{name}/certificate?wait=60")
            started = time.perf_counter()
            answers[name] = connection.ask(request)
            times.append(time.perf_counter() - started)

        sample = load.spell(seconds, then=certify)
    cluster = Cluster.load(load.daemons.homes[0])
    if any(verify(json.loads(answer), cluster).instance != name for name, answer in answers.items()):
        raise OperationError("a certificate is for another instance")
    return median(times), sample.median
