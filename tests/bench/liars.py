"""What f liars of each kind cost the honest nodes."""

import signal
import time
from contextlib import ExitStack, contextmanager
from statistics import mean

from bvc.node.api.liveness import _LOOK_SECONDS
from bvc.protocol import UsageError
from bvc.protocol.behaviours import BEHAVIOURS
from tests.releases.source import run_python

from .daemons import DEAD, running, unit_square
from .load import pipelined
from .release import LAST
from .spells import COLUMNS, alternate, ratio_cells
from .tables import chosen, figure, row, table, verdict

_LEAST_RATE = 0.9
"""As a multiple of the release's. The rest is left for noise."""
# A spell of four batches beside liars is mostly the filling and draining of the pipeline.
_LONGER = 3
_NEVER_IDLE = ("garbage", "flood", "pester")


def liars(options):
    """f dead nodes, or f liars of one kind, under `fast`"""
    behaviours = chosen({name: name for name in (DEAD, *BEHAVIOURS)}, options)
    seconds = _LONGER * options.seconds
    table(
        "n, f", "behaviour", "decisions/s", "without liars", "ratio", "target", "", "more RSS", "target", ""
    )
    for parameters in map(unit_square, [options.nodes] if options.nodes else (5, 13)):
        with running(parameters) as daemons:
            # A machine's speed drifts, and some liars are never idle. So each has the machine to itself,
            # between two spells of the sound cluster.
            sound = pipelined(daemons).warm_up()
            usual, usual_bytes = [sound.spell(seconds).per_second], daemons.rss_bytes(peak=True)
            for behaviour in behaviours:
                rate, rss_bytes = _beside(parameters, behaviour, seconds)
                usual = [usual[-1], sound.spell(seconds).per_second]
                row(
                    f"{parameters.nodes}, {parameters.faults}",
                    f"`{behaviour}`",
                    figure(rate),
                    figure(mean(usual)),
                    *verdict(rate / mean(usual), least=0.5),
                    *verdict((rss_bytes - usual_bytes) / 1e6, most=50, unit=" MB"),
                )


def liars_beside_release(options):
    """f liars of one kind, beside the release with the same"""
    known = run_python(
        LAST, "-c", "from bvc.protocol.behaviours import BEHAVIOURS; print(*BEHAVIOURS)"
    ).split()
    behaviours = chosen({"none": None} | {name: name for name in BEHAVIOURS if name in known}, options)
    parameters = unit_square(options.nodes or 5)
    if not parameters.faults:
        raise UsageError(f"{options.nodes} nodes have no room for a liar: give --nodes 5 or more")
    table("n, f", "behaviour", "decisions/s today", f"of {LAST}", *COLUMNS)
    for behaviour in behaviours:
        with ExitStack() as stack:
            loads = []
            for release in (None, LAST):
                daemons = stack.enter_context(running(parameters, behaviour, release=release))
                loads.append((_Alone if behaviour in _NEVER_IDLE else pipelined)(daemons))
            pairs = alternate(*loads, options.seconds, options.spells)
        rates = [[sample.per_second for sample in pair] for pair in pairs]
        words = f"`{behaviour}`" if behaviour else "none"
        row(f"{parameters.nodes}, {parameters.faults}", words, *ratio_cells(rates, figure, least=_LEAST_RATE))


class _Alone:
    """A pipelined load whose cluster is frozen between its spells.

    Liars that are never idle would take the cores from the other cluster's spell.
    """

    def __init__(self, daemons):
        self._daemons, self._load = daemons, pipelined(daemons)
        daemons.signal(signal.SIGSTOP)

    def warm_up(self):
        with self._thawed():
            self._load.warm_up()
        return self

    def spell(self, seconds):
        with self._thawed():
            # While they were frozen, timers came due and rate limits filled up. That is spent untimed.
            self._load.spell(seconds / 2)
            return self._load.spell(seconds)

    @contextmanager
    def _thawed(self):
        self._daemons.signal(signal.SIGCONT)
        # Until its next look, the thread that answers for a slow disk may still take new connections.
        time.sleep(_LOOK_SECONDS)
        yield
        self._daemons.signal(signal.SIGSTOP)


def _beside(parameters, behaviour, seconds):
    with running(parameters, behaviour) as daemons:
        # Warming up takes the first waits for a withheld input, after which the liar is rested.
        return pipelined(daemons).warm_up().spell(seconds).per_second, daemons.rss_bytes(peak=True)
