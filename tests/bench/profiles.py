"""Where the honest daemons spend their CPU time. The event loop's own falls to the callback that it runs."""

import json
import signal
import sys
import time
from collections import Counter

from . import sampled
from .load import one_at_a_time, pipelined, warm_up
from .speed import chosen_cluster
from .tables import ms, row, table

_ROWS = 40


def profile(options):
    with chosen_cluster(options, command=(sys.executable, "-m", sampled.__name__)) as daemons:
        warm_up(daemons)
        _signal(daemons, signal.SIGRTMIN)
        if options.batch == 1:
            sample = one_at_a_time(daemons, options.seconds)
        else:
            sample = pipelined(daemons, options.seconds, options.batch)
        _signal(daemons, signal.SIGRTMAX)
        paths = [daemons.homes[node] / sampled.PROFILE_FILE for node in daemons.honest]
        while not all(path.exists() for path in paths):
            daemons.wait_for_mesh()
            time.sleep(0.05)
        stacks = [stack for path in paths for stack in json.loads(path.read_text())]
    files, lines, functions = Counter(), Counter(), Counter()
    for count, line, names in stacks:
        files[names[0].split()[0]] += count
        lines[f"{names[0]}:{line}"] += count
        functions.update(dict.fromkeys(names, count))
    total = files.total()
    print(f"\n{total:,} samples; {ms(sample.each.cpu_seconds)} of CPU for each node and decision.")
    for title, counts in (("By file", files), ("With callees", functions), ("By line", lines)):
        table(title, "share", "where")
        for name, count in [each for each in counts.most_common() if 0.005 < each[1] / total < 0.99][:_ROWS]:
            row(f"{count / total:5.1%}", name)


def _signal(daemons, number):
    for node in daemons.honest:
        daemons.processes[node].send_signal(number)
