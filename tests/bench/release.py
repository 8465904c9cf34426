"""Today's code beside the last release."""

from functools import partial
from statistics import mean

from bvc.protocol.vectors import COORDINATE_BYTES
from tests.releases import RELEASES

from .daemons import running, unit_square
from .load import Load, pipelined
from .spells import COLUMNS, alternate, latencies, ratio_cells
from .tables import chosen, figure, ms, row, table, verdict

LAST = list(RELEASES)[-1]

_BLOCKS = unit_square(5, dim=2000, blocks=(2,) * 1000)
_BOX = unit_square(10, faults=3, dim=20_000, validity="box")
# The words, the cluster and the load.
_ROWS = {
    "one": ("one instance at a time, n=5, d=2", unit_square(5), Load),
    "batches": ("batches of 500, n=5, d=2", unit_square(5), partial(Load, batch=500)),
    "blocks": ("1,000 blocks of two, n=5", _BLOCKS, Load),
    "box": ("`box`, d=20,000, n=10, f=3", _BOX, Load),
    "one-13": ("one instance at a time, n=13, d=2", unit_square(13), Load),
    "pipelined-13": ("pipelined, for each decision, n=13, d=2", unit_square(13), pipelined),
}
_MOST_TIME = 1.1
"""As a multiple of the release's."""
_MOST_COPIES = 2.1


def release(options):
    """Beside the release"""
    rows, copies = chosen(_ROWS, options), None
    table("measure", "CPU today", f"CPU of {LAST}", "time today", f"time of {LAST}", *COLUMNS)
    for words, parameters, make_load in rows:
        with running(parameters) as ours, running(parameters, release=LAST) as theirs:
            loads = make_load(ours), make_load(theirs)
            pairs = alternate(*loads, options.seconds, options.spells)
            cpu = [ms(mean(each.each.cpu_seconds for each in side)) for side in zip(*pairs, strict=True)]
            times = [[1 / each.per_second for each in pair] for pair in pairs]
            row(
                words,
                *cpu,
                *ratio_cells(times if loads[0].lanes > 1 else latencies(pairs), ms, most=_MOST_TIME),
            )
            if parameters is _BOX:
                copies = list(map(_copies, loads))
    if copies:
        table("sent to a peer under that `box`, in vectors", LAST, "today", "target", "")
        for words, over in (("the mean of all links", mean), ("the busiest link", max)):
            row(words, figure(over(copies[1])), *verdict(over(copies[0]), most=_MOST_COPIES))


def _copies(load):
    """All that each link has carried in one direction, over the bytes of one vector for each instance."""
    [sent] = load.daemons.metric("bvc_peer_sent_bytes_total")
    return [each / (load.proposed * load.daemons.parameters.dim * COORDINATE_BYTES) for each in sent]
