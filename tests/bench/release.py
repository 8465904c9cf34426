"""Today's code beside the last release, in alternating spells."""

from tests.releases import RELEASES

from .daemons import running
from .load import one_at_a_time, pipelined, warm_up
from .speed import SPELLS, TARGETS, ratio_cells, unit_square
from .tables import ms, row, table


def release(options):
    last = list(RELEASES)[-1]
    table(
        f"Beside release {last}, under `fast`",
        "n, f",
        "measure",
        "today",
        last,
        "range",
        "ratio",
        "target",
        "",
    )
    loads = {
        "median latency": lambda daemons: one_at_a_time(daemons, options.seconds).median,
        "time per decision, pipelined": lambda daemons: 1 / pipelined(daemons, options.seconds).per_second,
    }
    for nodes in [options.nodes] if options.nodes else TARGETS:
        parameters = unit_square(nodes)
        with running(parameters) as ours, running(parameters, release=last) as theirs:
            warm_up(ours), warm_up(theirs)
            for measure, load in loads.items():
                pairs = [(load(ours), load(theirs)) for _ in range(SPELLS)]
                row(f"{nodes}, {parameters.faults}", measure, *ratio_cells(pairs, ms, most=1.1))
