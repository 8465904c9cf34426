"""What an open page costs a node, and whether the dashboard's memory grows.

A thread stands in for the browser, and asks for what the page's script does, as often.
"""

import math
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from random import Random
from statistics import median

from bvc.deploy.dashboard.survey import DRAWN_FEEDS
from bvc.protocol import OperationError
from tests.deploy.dashboard.pages import Page, page_with

from .daemons import running, unit_square
from .load import pipelined
from .tables import chosen, figure, megabytes, row, table, verdict

# A spell must hold several of the page's refreshes.
_SPELL_FACTOR = 5
_PARTS = 10
_TOPICS = (None, "second", "third")


def dashboard(options):
    """An open dashboard"""
    parts = chosen({"cpu": _cpu, "memory": _memory}, options)
    for part in parts:
        part(options)


def _cpu(options):
    table(
        "n=5",
        "a node, with no page",
        "the dashboard",
        "added to a node",
        "target",
        "",
    )
    for label, parameters, feeds in (
        ("1 feed at 1 s, d=2", unit_square(5), 1),
        ("4 feeds at 1 s and 96 at 5 s, in 3 topics, d=2", unit_square(5), 100),
        ("4 feeds at 1 s, in 3 topics, d=1,000", unit_square(5, dim=1000, validity="box"), 4),
    ):
        with _with_feeds(parameters, feeds) as daemons, _serving(daemons) as (pid, url):
            page_with(url, "5 nodes agree", "fresh", "The spread is")
            closed, added, own = [], [], []
            for _ in range(options.spells):
                with _open(url):
                    node, itself = _shares_of_core(daemons, pid, options)
                closed.append(_shares_of_core(daemons, pid, options)[0])
                added.append(node - closed[-1])
                own.append(itself)
        shares = (f"{figure(median(each))}%" for each in (closed, own))
        row(label, *shares, *verdict(median(added), most=5, unit="% of a core"))


def _memory(options):
    table("measure", "measured", "result", "target", "")
    with running(unit_square(5)) as daemons, _serving(daemons) as (pid, url), _open(url):
        load, sizes = pipelined(daemons), []
        for _ in range(_PARTS):
            load.run(math.ceil(options.instances / _PARTS / load.batch))
            page_with(url, "5 nodes agree", "Honest hull")
            sizes.append(int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024)
    row(
        f"the dashboard's RSS after {load.proposed // _PARTS:,} and {load.proposed:,} decisions",
        f"{megabytes(sizes[0])}, {megabytes(sizes[-1])}",
        *verdict((sizes[-1] / sizes[0] - 1) * 100, most=10, unit="%"),
    )


def _shares_of_core(daemons, pid, options):
    """In percent, over one spell: the mean of the nodes', and the dashboard's."""

    def used():
        seconds = [time.clock_gettime(~each << 3 | 2) for each in (*daemons.pids, pid)]
        return sum(seconds[:-1]) / len(daemons.pids), seconds[-1]

    before, started = used(), time.monotonic()
    time.sleep(max(1, round(_SPELL_FACTOR * options.seconds)))
    return [100 * (new - old) / (time.monotonic() - started) for old, new in zip(before, used(), strict=True)]


@contextmanager
def _with_feeds(parameters, count):
    """Those that are drawn tick each second. With all at that rate, the nodes would fill two cores."""
    topics, random = _TOPICS[:count], Random(0)
    feeds = {
        f"feed{k}": {"every_seconds": 1 if k < DRAWN_FEEDS else _SPELL_FACTOR, "max_age_seconds": 3600}
        | ({"topic": topic} if topic else {})
        for k in range(count)
        for topic in [topics[k % len(topics)]]
    }
    with running(
        parameters, settings={"feeds": feeds}, topics=dict.fromkeys(topics[1:], parameters)
    ) as daemons:
        for client in daemons.clients.values():
            for feed in feeds:
                client.push(feed, [random.random() for _ in range(parameters.dim)])
        yield daemons


@contextmanager
def _serving(daemons):
    command = [sys.executable, "-m", "bvc.cli", "dashboard", daemons.homes[0].parent]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not (url := process.stdout.readline().strip()):
                raise OperationError("the dashboard did not start")
            yield process.pid, url
        finally:
            process.kill()


@contextmanager
def _open(url):
    def watch():
        while Page(url) and not closed.wait(1):
            pass

    closed = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        watching = thread.submit(watch)
        try:
            yield
        finally:
            closed.set()
        watching.result()
