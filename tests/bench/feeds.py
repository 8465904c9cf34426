"""Feeds: whether many keep up, and whether a long run under retention stops growing."""

import json
import time
from contextlib import ExitStack, closing, contextmanager
from itertools import cycle, islice
from random import Random

from bvc.protocol import OperationError
from bvc.protocol.ticks import unix_ms_of

from .daemons import running, unit_square
from .tables import chosen, figure, megabytes, row, table, verdict

_FEEDS = 100
_RETENTION_SECONDS = 5
# Each node gets a reading for each feed this often, which is well within the age that it may have.
_READING_SECONDS = 10
_MAX_AGE_SECONDS = 300
_SHORT_PERIOD_SECONDS = 0.25
_LEAST_SECONDS = 10
_FRESH_SECONDS = 2
_DECIDED = 'bvc_instances_total{status="decided"}'


def feeds(options):
    """100 feeds under `fast`, at n=5"""
    parts = chosen({"rate": _keeping_up, "growth": _growth}, options)
    table("measure", "measured", "result", "target", "")
    for part in parts:
        part(options)


def _keeping_up(options):
    seconds = max(_LEAST_SECONDS, round(20 * options.seconds))
    with _sensing(1) as (daemons, sensors):
        # A cluster that cannot keep up never gets there, and is measured all the same.
        latest = time.monotonic() + _LEAST_SECONDS
        sensors.until(lambda: _oldest(daemons) < _FRESH_SECONDS or time.monotonic() > latest)
        since, ages = daemons.clients[0].status()["last_sequence"], []
        first, started, before = int(time.time()) + 1, time.monotonic(), daemons.usage()
        # The last tick has two seconds to be decided.
        sensors.until(lambda: ages.append(_oldest(daemons)) or time.time() > first + seconds + 1)
        cores = (daemons.usage().cpu_seconds - before.cpu_seconds) / (time.monotonic() - started)
        decided = _ticks_decided(daemons.clients[0], since, range(first, first + seconds))
        share = 100 * decided / (_FEEDS * seconds)
        row(
            "ticks decided, at one a second",
            f"{decided:,} in {seconds} s",
            *verdict(share, least=95, unit="%"),
        )
        row("the greatest age of a value", "", *verdict(max(ages), most=_FRESH_SECONDS, unit=" s"))
        row("a node's share of one core", f"{figure(100 * cores)}%", "", "", "")


def _growth(options):
    ticks = options.instances
    with _sensing(_SHORT_PERIOD_SECONDS, retention_seconds=_RETENTION_SECONDS) as (daemons, sensors):
        early, late = (_sample(daemons, sensors, least) for least in (ticks // 4, ticks))
    rate = (late["ticks"] - early["ticks"]) / (late["at"] - early["at"])
    row(
        "ticks a second, under retention", f"{figure(rate)} of {_FEEDS / _SHORT_PERIOD_SECONDS:g}", "", "", ""
    )
    for name in ("store", "RSS"):
        row(
            f"{name} after {early['ticks']:,.0f} and {late['ticks']:,.0f} ticks",
            f"{megabytes(early[name])}, {megabytes(late[name])}",
            *verdict((late[name] / early[name] - 1) * 100, most=10, unit="%"),
        )


def _sample(daemons, sensors, least_ticks):
    sensors.until(lambda: _decided(daemons) >= least_ticks)
    return {
        "at": time.monotonic(),
        "ticks": _decided(daemons),
        "store": max(*daemons.metric("bvc_store_bytes")),
        "RSS": daemons.rss_bytes(),
    }


@contextmanager
def _sensing(period_seconds, **settings):
    """A cluster, and its sensors, which have given every feed its first readings."""
    timing = {"every_seconds": period_seconds, "max_age_seconds": _MAX_AGE_SECONDS}
    settings["feeds"] = {f"feed{k}": timing for k in range(_FEEDS)}
    with running(unit_square(5), settings=settings) as daemons, ExitStack() as stack:
        connections = [stack.enter_context(daemons.connect(node)) for node in daemons.honest]
        yield daemons, _Sensors(connections, daemons.clients[0])


class _Sensors:
    """The fifth lies. The values of one feed are checked."""

    def __init__(self, connections, client):
        self._connections, self._client, self._random = connections, client, Random(0)
        for k in range(_FEEDS):
            self._push(k)
        self._turns, self._decided_at, self._newest = cycle(range(_FEEDS)), time.monotonic(), None

    def until(self, condition):
        while True:
            started = time.monotonic()
            self._push(k := next(self._turns))
            if k % 10 == 0:
                self._check()
                if condition():
                    return
            time.sleep(max(0, started + _READING_SECONDS / _FEEDS - time.monotonic()))

    def _push(self, k):
        for node, connection in enumerate(self._connections):
            reading = [1, 1] if node == 4 else [self._random.random() / 2, self._random.random() / 2]
            connection.send(connection.encode("PUT", f"/v1/feeds/feed{k}", {"input": reading}))
        for connection in self._connections:
            if "error" in (answer := json.loads(connection.receive())):
                raise OperationError(f"a node refused a reading: {answer['error']}")

    def _check(self):
        if value := self._client.latest(f"feed{_FEEDS - 1}", self._newest):
            if not all(0 <= x <= 0.5 for x in value.decision):
                raise OperationError(f"{value.instance} is {value.decision}, outside the honest readings")
            self._decided_at, self._newest = time.monotonic(), value.instance
        elif time.monotonic() > self._decided_at + 120:
            raise OperationError("a feed has had no new value for two minutes")


def _oldest(daemons):
    ages = [each["age_seconds"] for each in daemons.clients[0].status()["feeds"].values()]
    return float("inf") if None in ages else max(ages)


def _ticks_decided(client, after, seconds):
    last, count = client.status()["last_sequence"], 0
    with closing(client.decisions(after)) as events:
        for event in islice(events, last - after):
            count += event.decided and unix_ms_of(event.instance) // 1000 in seconds
    return count


def _decided(daemons):
    return daemons.metric(_DECIDED, nodes=[0])[0][0]
