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

from .accuracy import accuracy
from .algorithms import algorithms
from .catching_up import catching_up
from .counts import counts
from .dashboard import dashboard
from .feeds import feeds
from .history import history
from .identical import identical
from .latency import latency
from .liars import liars, liars_beside_release
from .reading import reading
from .release import release
from .scaling import crowd, scaling, wide
from .shares import shares
from .topics import topics
from .tuning import profile, speed
from .wide_area import wide_area

# A section is a function of the options that prints tables. Its docstring is its heading.
REPORT = (
    release,
    latency,
    counts,
    wide,
    shares,
    identical,
    algorithms,
    liars,
    scaling,
    crowd,
    feeds,
    history,
    topics,
    catching_up,
    dashboard,
    wide_area,
)
EXTRA = (liars_beside_release, accuracy, reading, speed, profile)
SECTIONS = {section.__name__.replace("_", "-"): section for section in (*REPORT, *EXTRA)}


def parse_options():
    parser = argparse.ArgumentParser(prog="python -m tests.bench", description=__doc__)
    names = f"any of {', '.join(SECTIONS)}; by default all but the last five"
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=names)
    parser.add_argument("--only", metavar="ROW", help="one part of a section; an unknown name lists them")
    parser.add_argument(
        "--forecasts", type=Path, metavar="FILE", help="real probability vectors, for `accuracy`"
    )
    sizes = parser.add_argument_group("sizes")
    sizes.add_argument("--seconds", type=float, default=1.0, help="the length of a spell")
    sizes.add_argument("--spells", type=int, default=5, help="how many turns a comparison has")
    sizes.add_argument("--instances", type=int, default=100_000, help="for `catching-up` and `feeds`")
    sizes.add_argument("--rows", type=int, default=200_000, help="the size of `reading`: a multiple of 200")
    cluster = parser.add_argument_group("the cluster of speed and profile")
    cluster.add_argument("--nodes", type=int, help="5 unless given; also of liars and liars-beside-release")
    cluster.add_argument("--algorithm", default="fast")
    for name in ("faults", "dim"):
        cluster.add_argument(f"--{name}", type=int)
    cluster.add_argument("--rule")
    cluster.add_argument("--validity")
    cluster.add_argument("--block", type=int, help="the size of each block")
    cluster.add_argument("--fault", help="a behaviour for f nodes, or dead")
    cluster.add_argument("--batch", type=int, help="instances in a request; 1 is one at a time")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}: choose {names}")
    if options.spells < 1:
        parser.error("--spells must be at least 1")
    options.sections = options.sections or list(SECTIONS)[: len(REPORT)]
    options.given = [
        f"--{name} {getattr(options, name)}"
        for name in ("only", "seconds", "spells", "instances", "rows")
        if getattr(options, name) != parser.get_default(name)
    ]
    return options


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"Measured on {len(os.sched_getaffinity(0))} cores ({model[1] if model else platform.machine()}), "
        f"Linux {platform.release().partition('-')[0]}, Python {platform.python_version()}."
    )


def run(name, options):
    section, started = SECTIONS[name], time.monotonic()
    print(f"\n### {section.__doc__}", flush=True)
    section(options)
    print(f"\n`{' '.join([name, *options.given])}` took {time.monotonic() - started:.0f} s.")


def main():
    """A missed target is a result. A wrong or missing decision ends its section, and fails the run."""
    options, code = parse_options(), 0
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    print(machine())
    for name in options.sections:
        try:
            run(name, options)
        except (OperationError, UsageError, OSError) as error:
            print(f"\n**{name} failed:** {error}")
            code = 1
    return code


if __name__ == "__main__":
    sys.exit(main())
