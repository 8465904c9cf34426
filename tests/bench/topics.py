"""What other topics cost the default one: idle ones, and ones that a liar has overrun."""

import signal
import sys
from contextlib import contextmanager
from dataclasses import replace

from bvc.node.limits import MAX_TOPICS
from bvc.protocol import OperationError
from bvc.protocol.behaviours import BEHAVIOURS

from .daemons import running, unit_square
from .load import Load, pipelined
from .spells import COLUMNS, ratio_cells
from .tables import chosen, figure, ms, row, table, verdict

_FIVE = unit_square(5)
_IDLE = {f"idle{number}": _FIVE for number in range(MAX_TOPICS)}
_WEAK = {f"weak{number}": replace(_FIVE, faults=0) for number in range(4)}
# The liar lies in the weak topics alone, so that the default topic is sound in both clusters.
_ONLY_IN_TOPICS = """
import sys, bvc.cli, bvc.node.topic as module
from dataclasses import replace
honest = module._participant
def participant(config, *others):
    lie = {behaviour!r} if config.topic and config.me == 4 else ""
    return honest(replace(config, settings=config.settings.model_copy(update={{"byzantine": lie}})), *others)
module._participant = participant
bvc.cli.main()
"""


def topics(options):
    """Other topics beside the default one, at n=5 and d=2"""
    parts = chosen({name: name for name in ("idle", *BEHAVIOURS)}, options)
    if "idle" in parts:
        with running(_FIVE, topics=_IDLE) as many, running(_FIVE) as none:
            pairs = _in_turn(Load(many), Load(none), options)
            table("measure", f"{MAX_TOPICS} idle topics", "none", *COLUMNS)
            row(
                "a lone decision",
                *ratio_cells([[each.median for each in pair] for pair in pairs], ms, most=1.1),
            )
            table("measure", "added", "target", "")
            added = (many.rss_bytes() - none.rss_bytes()) / 1e6
            row("the memory of a node", *verdict(added, most=100, unit=" MB"))
    if liars := [part for part in parts if part != "idle"]:
        table("liar in four topics with f=0", "decisions a second", "with no such topics", *COLUMNS)
        with running(_FIVE) as sound:
            for liar in liars:
                command = (sys.executable, "-c", _ONLY_IN_TOPICS.format(behaviour=liar))
                with running(_FIVE, topics=_WEAK, command=command) as overrun:
                    # Some liars speak only of ids that they hear of.
                    for client in overrun.clients.values():
                        client.topic("weak0").propose_many({f"w{n}": (n, 0) for n in range(100)})
                    pairs = _in_turn(pipelined(overrun), pipelined(sound), options)
                    rates = [[each.per_second for each in pair] for pair in pairs]
                    row(f"`{liar}`", *ratio_cells(rates, figure, least=0.5))
                    if not all(client.ready() for client in overrun.clients.values()):
                        raise OperationError(f"beside {liar}, a node is not ready")


def _in_turn(first, second, options):
    """Each cluster is frozen during the other's spell, so that its background work counts against itself."""
    pairs = []
    for _ in range(options.spells + 1):
        pairs.append([])
        for load, other in ((first, second), (second, first)):
            with _frozen(other.daemons):
                pairs[-1].append(load.spell(options.seconds) if pairs[1:] else load.warm_up())
    return pairs[1:]


@contextmanager
def _frozen(daemons):
    daemons.signal(signal.SIGSTOP)
    try:
        yield
    finally:
        daemons.signal(signal.SIGCONT)
