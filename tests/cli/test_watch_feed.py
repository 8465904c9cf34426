"""What `bvc watch --feed --since` prints when ticks are decided faster than it asks."""

import json
from itertools import islice
from urllib.parse import parse_qsl

import pytest

from bvc.cli import feeds
from bvc.node import Unreachable
from bvc.node.client import calls
from bvc.node.client.answers import Answer
from bvc.node.instances import Instance, write_instance
from bvc.node.times import rfc_3339
from bvc.protocol.ticks import tick_id

FIRST_MS = 1_700_000_000_000


def tick(ms):
    return Instance(tick_id("room", FIRST_MS + ms), "decided", (1.0,), 1, time=rfc_3339(FIRST_MS + ms))


class Node:
    """It has a tick each millisecond, and `step` more for each value. Two requests for a page fail."""

    def __init__(self, step):
        self.newest, self.step, self.pages = 4, step, 0

    def latest(self, name, after, wait=0):
        self.newest += self.step
        return tick(self.newest)

    def _call(self, call):
        self.pages += 1
        if self.pages in (3, 9):
            raise Unreachable("no answer")
        query = dict(parse_qsl(call.path.partition("?")[2]))
        since, until = (round(1000 * float(query.get(*each))) for each in (("since", 0), ("until", 1e10)))
        found = [ms for ms in range(self.newest + 1) if since <= FIRST_MS + ms <= until]
        page = found[:2] if "since" in query else found[-1:]
        body = {"instances": [write_instance(tick(ms), list) for ms in page]}
        return Answer("node", 200, json.dumps(body).encode())


@pytest.mark.parametrize("step", [1, 2, 5])
@pytest.mark.parametrize("since", [1, 12])
def test_it_prints_each_tick_once_however_it_falls_behind(monkeypatch, step, since):
    monkeypatch.setattr(calls, "RECONNECT_SECONDS", 0)
    printed = feeds.values(Node(step), "room", rfc_3339(FIRST_MS + since), with_stale=True)
    assert [each.time for each in islice(printed, 200)] == [tick(since + k).time for k in range(200)]
