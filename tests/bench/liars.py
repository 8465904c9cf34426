"""What f liars of each kind cost the honest nodes."""

from statistics import mean

from bvc.protocol.behaviours import BEHAVIOURS

from .daemons import running
from .load import pipelined, warm_up
from .speed import TARGETS, unit_square
from .tables import figure, row, table, verdict


def liars(options):
    columns = ("decisions/s", "without liars", "ratio", "target", "", "more RSS", "target", "")
    table("f liars of one kind, under `fast`", "n, f", "behaviour", *columns)
    for nodes in [options.nodes] if options.nodes else TARGETS:
        parameters = unit_square(nodes)
        with running(parameters) as sound:
            warm_up(sound)
            # A machine's speed drifts, and some liars are never idle. So each has the machine to itself,
            # between two spells of the sound cluster.
            usual = [pipelined(sound, options.seconds).per_second]
            usual_megabytes = sound.rss_megabytes(peak=True)
            for behaviour in [options.fault] if options.fault else BEHAVIOURS:
                rate, megabytes = _beside(parameters, behaviour, options.seconds)
                usual = [usual[-1], pipelined(sound, options.seconds).per_second]
                row(
                    f"{nodes}, {parameters.faults}",
                    f"`{behaviour}`",
                    figure(rate),
                    figure(mean(usual)),
                    *verdict(rate / mean(usual), least=0.5),
                    *verdict(megabytes - usual_megabytes, most=50, unit=" MB"),
                )


def _beside(parameters, behaviour, seconds):
    with running(parameters, behaviour) as daemons:
        # This takes the first waits for a withheld input, after which the liar is rested.
        warm_up(daemons), pipelined(daemons, 0)
        return pipelined(daemons, 2 * seconds).per_second, daemons.rss_megabytes(peak=True)
