"""Measures real daemons, and prints Markdown: `python -m tests.bench [SECTION ...]`. It needs Linux."""

import argparse
import os
import platform
import re
import signal
import sys
import time
from pathlib import Path

from bvc.protocol import OperationError, UsageError

from .feeds import feeds
from .identical import identical
from .liars import liars
from .memory import memory
from .profiles import profile
from .reading import reading
from .release import release
from .scaling import scaling
from .speed import TARGETS, algorithms, latency, targets, throughput
from .wide_area import wide_area

REPORT = (targets, release, identical, algorithms, scaling, memory, feeds, liars, wide_area, reading)
SECTIONS = {
    section.__name__.replace("_", "-"): section for section in (*REPORT, latency, throughput, profile)
}


def parse_options():
    parser = argparse.ArgumentParser(prog="python -m tests.bench", description=__doc__)
    names = f"any of {', '.join(SECTIONS)}; by default all but the last three"
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=names)
    parser.add_argument("--seconds", type=float, default=4.0, help="the length of one measurement")
    parser.add_argument("--instances", type=int, default=100_000, help="the length of `memory` and `feeds`")
    parser.add_argument("--rows", type=int, default=200_000, help="the size of `reading`: a multiple of 200")
    cluster = parser.add_argument_group("the cluster of latency, throughput and profile")
    cluster.add_argument("--nodes", type=int, help="5 by default; also narrows `targets`")
    cluster.add_argument("--algorithm", help="fast by default; also narrows `algorithms`")
    cluster.add_argument("--rule")
    cluster.add_argument("--dim", type=int)
    cluster.add_argument("--validity")
    cluster.add_argument("--fault", help="a behaviour for f nodes, or dead")
    cluster.add_argument("--batch", type=int, help="instances in a request; 1 profiles one at a time")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}: choose {names}")
    options.sections = [SECTIONS[name] for name in options.sections] or REPORT
    if targets in options.sections and options.nodes not in (None, *TARGETS):
        parser.error(f"there are targets only for --nodes {' and '.join(map(str, TARGETS))}")
    return options


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"Measured on {len(os.sched_getaffinity(0))} cores ({model[1] if model else platform.machine()}), "
        f"Linux {platform.release().partition('-')[0]}, Python {platform.python_version()}."
    )


def main():
    """A missed target is a result. A wrong or missing decision ends its section, and fails the run."""
    options, code = parse_options(), 0
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    print(machine())
    for section in options.sections:
        started = time.monotonic()
        try:
            section(options)
        except (OperationError, UsageError, OSError) as error:
            print(f"\n**{section.__name__} failed:** {error}")
            code = 1
        if not sys.stdout.isatty():
            print(f"{section.__name__} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    return code


if __name__ == "__main__":
    sys.exit(main())
