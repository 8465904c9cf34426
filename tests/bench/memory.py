"""Memory over a long run. A dead node makes it the harder case, since its peers owe it every message."""

import math

from .daemons import DEAD, running, unit_square
from .load import pipelined
from .tables import megabytes, row, table, verdict

# The load generator keeps its requests and answers until it has checked them, so a long run goes in parts.
_PARTS = 10


def memory(options):
    """Memory of `fast` at n=5, with a dead node"""
    table("measure", "measured", "result", "target", "")
    with running(unit_square(5), DEAD) as daemons:
        load, sizes = pipelined(daemons), []
        for _ in range(_PARTS):
            load.run(math.ceil(options.instances / _PARTS / load.batch))
            sizes.append(daemons.rss_bytes())
        row("peak RSS", "", *verdict(daemons.rss_bytes(peak=True) / 1e6, most=150, unit=" MB"))
    row(
        f"RSS after {load.proposed // _PARTS:,} and {load.proposed:,} instances",
        f"{megabytes(sizes[0])}, {megabytes(sizes[-1])}",
        *verdict((sizes[-1] / sizes[0] - 1) * 100, most=10, unit="%"),
    )
