"""For tuning: the speed of any one cluster, and where its honest daemons spend their CPU time."""

import json
import signal
import sys
import time
from collections import Counter

from bvc.protocol.blocks import even_blocks

from . import sampled
from .algorithms import COLUMNS, costs
from .daemons import running, unit_square
from .load import Load, pipelined
from .tables import ms, row, table

_ROWS = 40


def speed(options):
    """One cluster"""
    table(*COLUMNS)
    with _cluster(options) as daemons:
        row(*costs(daemons, options.seconds, options.batch)[0])


def profile(options):
    """CPU time, in which the event loop's own falls to the callback that it runs"""
    with _cluster(options, command=(sys.executable, "-m", sampled.__name__)) as daemons:
        load = (Load(daemons) if options.batch == 1 else pipelined(daemons, options.batch)).warm_up()
        _signal(daemons, signal.SIGRTMIN)
        sample = load.spell(4 * options.seconds)
        _signal(daemons, signal.SIGRTMAX)
        paths = [daemons.homes[node] / sampled.PROFILE_FILE for node in daemons.honest]
        while not all(path.exists() for path in paths):
            daemons.check()
            time.sleep(0.05)
        stacks = [stack for path in paths for stack in json.loads(path.read_text())]
    files, lines, functions = Counter(), Counter(), Counter()
    for count, line, names in stacks:
        files[names[0].split()[0]] += count
        lines[f"{names[0]}:{line}"] += count
        functions.update(dict.fromkeys(names, count))
    total = files.total()
    print(f"\n{total:,} samples; {ms(sample.each.cpu_seconds)} of CPU for each node and decision.")
    for title, counts in (("by file", files), ("with callees", functions), ("by line", lines)):
        table("share", title)
        for name, count in [each for each in counts.most_common() if 0.005 < each[1] / total < 0.99][:_ROWS]:
            row(f"{count / total:5.1%}", name)


def _cluster(options, **how):
    names = ("algorithm", "faults", "rule", "dim", "validity")
    fields = {name: value for name in names if (value := getattr(options, name)) is not None}
    if options.block:
        fields["blocks"] = even_blocks(options.dim or 2, options.block)
    return running(unit_square(options.nodes or 5, **fields), options.fault, **how)


def _signal(daemons, number):
    for node in daemons.honest:
        daemons.processes[node].send_signal(number)
