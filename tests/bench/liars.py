"""What f liars of each kind cost the honest nodes."""

from statistics import mean

from bvc.protocol.behaviours import BEHAVIOURS

from .daemons import running, unit_square
from .load import pipelined
from .tables import chosen, figure, row, table, verdict


def liars(options):
    """f liars of one kind, under `fast`"""
    behaviours = chosen({name: name for name in BEHAVIOURS}, options)
    table(
        "n, f", "behaviour", "decisions/s", "without liars", "ratio", "target", "", "more RSS", "target", ""
    )
    for parameters in map(unit_square, (5, 13)):
        with running(parameters) as daemons:
            # A machine's speed drifts, and some liars are never idle. So each has the machine to itself,
            # between two spells of the sound cluster.
            sound = pipelined(daemons).warm_up()
            usual, usual_bytes = [sound.spell(options.seconds).per_second], daemons.rss_bytes(peak=True)
            for behaviour in behaviours:
                rate, rss_bytes = _beside(parameters, behaviour, options.seconds)
                usual = [usual[-1], sound.spell(options.seconds).per_second]
                row(
                    f"{parameters.nodes}, {parameters.faults}",
                    f"`{behaviour}`",
                    figure(rate),
                    figure(mean(usual)),
                    *verdict(rate / mean(usual), least=0.5),
                    *verdict((rss_bytes - usual_bytes) / 1e6, most=50, unit=" MB"),
                )


def _beside(parameters, behaviour, seconds):
    with running(parameters, behaviour) as daemons:
        # Warming up takes the first waits for a withheld input, after which the liar is rested.
        return pipelined(daemons).warm_up().spell(seconds).per_second, daemons.rss_bytes(peak=True)
