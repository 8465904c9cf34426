"""What one node asks of the kernel for one decision, by the kernel's own counters. Tracing would slow it."""

import subprocess
from contextlib import ExitStack, contextmanager

from .daemons import running, unit_square
from .load import Load
from .release import LAST
from .tables import chosen, figure, ms, row, table

_ALL = "raw_syscalls:sys_enter"
_EVENTS = {
    "system calls": [_ALL],
    **{
        words: [f"syscalls:sys_enter_{call}" for call in calls.split()]
        for words, calls in {
            "of which reads": "read readv recvfrom recvmsg",
            "of which writes to sockets": "write writev sendto sendmsg",
            "of which reads and writes of the store": "pread64 pwrite64",
            "of which fsyncs": "fsync fdatasync",
            "of which polls, one for each turn of the loop": "epoll_pwait",
        }.items()
    },
}


def counts(options):
    """What a node does for one decision, at n=5"""
    releases, columns = chosen({"today": None, "release": LAST}, options), {}
    for release in releases:
        with running(unit_square(5), release=release) as daemons:
            for batch, words in ((1, "alone"), (500, "in a batch of 500")):
                load = Load(daemons, batch).warm_up()
                columns[f"{release or 'today'}, {words}"] = _column(load, 2 * options.seconds)
    table("", *columns)
    for words in (first := next(iter(columns.values()))):
        row(words, *(column.get(words, "–") for column in columns.values()))
    if "system calls" not in first:
        print("\nSystem calls were not counted: that needs `perf`, and the right to use its tracepoints.")


def _column(load, seconds):
    with _counting(load.daemons.pids) as totals:
        sample = load.spell(seconds)
    calls = {
        words: sum(totals[event] for event in events) / (sample.decided * len(load.daemons.pids))
        for words, events in _EVENTS.items()
        if totals.keys() >= set(events)
    }
    each = {"commits": sample.each.commits, "wake-ups": sample.each.sleeps, **calls}
    # In a batch, most of these are small fractions.
    cells = {words: figure(value) if value >= 1 else f"{value:.3f}" for words, value in each.items()}
    return {"CPU": ms(sample.each.cpu_seconds), **cells}


@contextmanager
def _counting(pids):
    """Gives a dictionary, which afterwards has the total of each event that `perf` could count."""
    events, totals = ",".join(event for each in _EVENTS.values() for event in each), {}
    command = [
        "perf",
        "stat",
        "-x,",
        "-e",
        events,
        "-p",
        ",".join(map(str, pids)),
        "--",
        "sh",
        "-c",
        "echo; cat",
    ]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with ExitStack() as stack:
        try:
            perf = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
        except FileNotFoundError:
            yield totals
            return
        # It counts from when it starts the shell until the shell's input ends.
        perf.stdout.readline()
        yield totals
        lines = [line.split(",") for line in perf.communicate()[1].splitlines()]
        totals |= {cells[2]: int(cells[0]) for cells in lines if len(cells) > 2 and cells[0].isdigit()}
