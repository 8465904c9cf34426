"""What each algorithm costs, with and without a faulty node."""

from bvc.protocol.bounds import nodes_needed

from .daemons import DEAD, running, unit_square
from .load import Load, pipelined
from .tables import chosen, figure, kilobytes, megabytes, ms, row, table

# Each algorithm's fields, and the faults to try. `identical` has a section of its own.
_ROWS = {
    "fast": ({}, (None, DEAD, "equivocate")),
    "exact": ({}, (None, DEAD, "equivocate")),
    "witness": ({}, (None,)),
    # A dead node makes it wait out 3δ in each of its 44 rounds: 33 s at the default δ.
    "simple-sync": ({"delta_seconds": 0.05}, (None, DEAD)),
    "simple-async": ({}, (None,)),
    "reports": ({"algorithm": "witness", "rule": "reports"}, (None,)),
}
COLUMNS = ("median latency", "timed", "decisions/s", "CPU", "sent", "RSS")


def algorithms(options):
    """The algorithms, with f=1"""
    rows = chosen(
        {name: ({"algorithm": name} | own, faults) for name, (own, faults) in _ROWS.items()}, options
    )
    table("algorithm", "n", "faulty node", *COLUMNS)
    for fields, faults in rows:
        parameters = unit_square(max(5, nodes_needed(fields["algorithm"], 2, 1)), faults=1, **fields)
        name = " with ".join(f"`{fields[each]}`" for each in ("algorithm", "rule") if each in fields)
        for fault in faults:
            with running(parameters, fault) as daemons:
                # These take seconds for each decision, beside which a first import is nothing.
                slow = "rule" in fields or (fault == DEAD and parameters.synchronous)
                row(
                    name,
                    parameters.nodes,
                    fault or "none",
                    *costs(daemons, options.seconds, warm=not slow)[0],
                )


def costs(daemons, seconds, batch=None, *, warm=True):
    """The cells of `COLUMNS`, and the pipelined sample."""
    loads = Load(daemons), pipelined(daemons, batch)
    single, piped = [(load.warm_up() if warm else load).spell(seconds) for load in loads]
    failed = single.failed + piped.failed
    rate = figure(piped.per_second) + (f" ({failed} failed)" if failed else "")
    used = (
        ms(piped.each.cpu_seconds),
        kilobytes(piped.each.sent_bytes),
        megabytes(daemons.rss_bytes(peak=True)),
    )
    return (ms(single.median), len(single.latencies), rate, *used), piped
