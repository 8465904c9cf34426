"""A lone decision beside the floor, and beside a put to etcd."""

from .daemons import running, unit_square
from .etcd import puts
from .floor import floor
from .load import Load
from .spells import COLUMNS, alternate, latencies, ratio_cells
from .tables import chosen, ms, row, table

_MOST_FLOORS = {5: 1.8, 13: 2.5}


def latency(options):
    """A lone decision, beside the floor and etcd"""
    table("n", "against", "a decision", "the other", *COLUMNS)
    for nodes in chosen({str(nodes): nodes for nodes in _MOST_FLOORS}, options):
        with running(unit_square(nodes)) as daemons:
            with floor(nodes) as bare:
                pairs = latencies(alternate(Load(daemons), bare, options.seconds, options.spells))
                row(nodes, "the floor", *ratio_cells(pairs, ms, most=_MOST_FLOORS[nodes]))
            with puts(nodes) as (words, load):
                pairs = load and latencies(alternate(Load(daemons), load, options.seconds, options.spells))
                row(nodes, words, *(ratio_cells(pairs, ms) if pairs else ()))
