"""What `shares` costs beside `box`, which agrees on as many coordinates and only takes their medians."""

from statistics import mean

from bvc.protocol import Parameters
from bvc.protocol.behaviours import BEHAVIOURS

from .daemons import running
from .load import Load
from .tables import chosen, figure, megabytes, ms, row, table, verdict

_DIM = 100_000
_GROWN = (20_000, 200_000)
# Ten times the work may cost this many times as much, and still count as linear.
_LINEAR = 12


def shares(options):
    """`shares` beside `box`, at n=4 and d=100,000"""
    parts = chosen({name: name for name in ("none", *BEHAVIOURS, "growth")}, options)
    if liars := [part for part in parts if part != "growth"]:
        table("liar", "`box`", "`shares`", "ratio", "target", "", "ratio of CPU")
    for liar in liars:
        box, ours = (
            _measured(validity, _DIM, None if liar == "none" else liar, options)[0]
            for validity in ("box", "shares")
        )
        times = ms(box.median), ms(ours.median), *verdict(ours.median / box.median, most=2)
        row(
            liar if liar == "none" else f"`{liar}`",
            *times,
            figure(ours.each.cpu_seconds / box.each.cpu_seconds),
        )
    if "growth" in parts:
        (short, short_bytes), (long, long_bytes) = (
            _measured("shares", dim, "outlier", options) for dim in _GROWN
        )
        table("`shares`, with an `outlier`", *(f"d={dim:,}" for dim in _GROWN), "ratio", "target", "")
        for name, show, small, large in (
            ("time", ms, short.median, long.median),
            ("CPU", ms, short.each.cpu_seconds, long.each.cpu_seconds),
            ("added memory", megabytes, short_bytes, long_bytes),
        ):
            row(name, show(small), show(large), *verdict(large / small, most=_LINEAR))


def _measured(validity, dim, liar, options):
    """A sample, and the memory that it added. Some liars are never idle, so one cluster runs at a time."""
    with running(Parameters(nodes=4, faults=1, dim=dim, validity=validity), liar) as daemons:
        idle, load = daemons.rss_bytes(over=mean), Load(daemons)
        load.run(1)
        sample = load.run(options.spells)
        return sample, daemons.rss_bytes(peak=True, over=mean) - idle
