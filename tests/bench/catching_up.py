"""A node returns after a long absence. Its peers owe it every message, the worst case for their memory."""

import math
import time
from contextlib import closing
from itertools import islice

from bvc.protocol import OperationError

from .daemons import DEAD, running, unit_square
from .load import pipelined
from .tables import figure, megabytes, row, table, verdict

# The load generator keeps its requests and answers until it has checked them, so a long run goes in parts.
_PARTS = 10
_POLL_SECONDS = 0.1


def catching_up(options):
    """A long run with a dead node, at n=5, and that node's return"""
    table("measure", "measured", "result", "target", "")
    with running(unit_square(5), DEAD) as daemons:
        load, sizes, making_seconds = pipelined(daemons), [], 0.0
        for _ in range(_PARTS):
            making_seconds += load.run(math.ceil(options.instances / _PARTS / load.batch)).seconds
            sizes.append(daemons.rss_bytes())
        count = load.proposed
        row(
            f"RSS after {count // _PARTS:,} and {count:,} instances",
            f"{megabytes(sizes[0])}, {megabytes(sizes[-1])}",
            *verdict((sizes[-1] / sizes[0] - 1) * 100, most=10, unit="%"),
        )
        started = time.perf_counter()
        daemons.start([4])
        while daemons.clients[4].status()["last_sequence"] < count:
            daemons.check()
            time.sleep(_POLL_SECONDS)
        seconds = time.perf_counter() - started
        rates = f"{figure(count / seconds)} and {figure(count / making_seconds)} a second"
        row(
            "catching up from its start, against making them",
            rates,
            *verdict(making_seconds / seconds, least=3),
        )
        row("peak RSS of any node", "", *verdict(daemons.rss_bytes(peak=True) / 1e6, most=150, unit=" MB"))
        if _decisions(daemons.clients[4], count) != _decisions(daemons.clients[0], count):
            raise OperationError("the node that returned has other decisions than its peer")


def _decisions(client, count):
    """With a dead node all the others combine the same inputs, so their decisions are equal."""
    with closing(client.decisions()) as stream:
        return {each.instance: each.decision for each in islice(stream, count)}
