"""The node's feeds: it gives their rules the host's clocks, and serves their values and their health."""

import asyncio
import math
import secrets
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..protocol import InvalidInput
from ..protocol.distances import coarse, spread_of
from ..protocol.feeds.declaration import Feed
from ..protocol.feeds.ticker import Health, News, Ticker
from ..protocol.replica.storage import Record
from ..protocol.ticks import feed_of, tick_id, unix_ms_of
from ..protocol.vectors import unpack
from . import limits
from .config.directory import NodeConfig
from .driver import Driver
from .instances import Instance, changed
from .logs import Log
from .service import Service
from .store import SqliteStorage
from .times import TAKEN_HEADER, elapsed, rfc_3339, unix_seconds

MAX_PAGE_TICKS = 1000

# From this period on, the reason for a stale value says when the next tick is.
_LONG_PERIOD_MS = 10_000


class Summary(NamedTuple):
    """What anyone may know of the distances of a feed's value."""

    instance: str | None = None
    spread: float | None = None
    beyond_tolerance: tuple[str, ...] = ()


class Feeds:
    def __init__(
        self,
        config: NodeConfig,
        ticker: Ticker,
        driver: Driver,
        service: Service,
        store: SqliteStorage,
        log: Log,
    ) -> None:
        self.declared, self.dim = config.declared_feeds, config.cluster.parameters.dim
        self._ticker, self._driver, self._service, self._store = ticker, driver, service, store
        self.tolerances = {name: each.tolerance for name, each in config.settings.feeds.items()}
        self._names, self._quorums = config.cluster.names, config.cluster.parameters.quorums
        self._topic = config.topic
        self._start, self._started_at = secrets.token_hex(8), elapsed()
        self._summaries: dict[str, Summary] = {}
        self._came_late: dict[str, float] = {}
        """For each feed whose last reading was too old to be used, that reading's age."""
        self._log = log
        self._watchers: dict[str, set[asyncio.Future[None]]] = {name: set() for name in self.declared}
        self._tolerance_seconds = min([feed.max_age_ms / 1000 for feed in self.declared.values()], default=0)
        self._clock_is_off = False

    @property
    def clock_error_seconds(self) -> float:
        return self._ticker.reports.clock_error_seconds(time.monotonic(), time.time())

    def clock(self) -> dict[str, Any]:
        """By this a sender can say when it took a reading, whatever the two hosts' wall clocks show."""
        return {"start": self._start, "seconds": elapsed() - self._started_at}

    def push(
        self, name: str, vector: Iterable[object], at: object = None, taken: str | None = None
    ) -> str | None:
        """Why the reading is not used, if it is not. `at` is its time, and `taken` that on the `clock`."""
        now, wall = time.monotonic(), time.time()
        if at is not None:
            seconds = unix_seconds("time", at)
        elif (waited := 0.0 if taken is None else self._waited(name, taken)) is not None:
            seconds = wall - waited
        else:
            return "it was timed by the clock of an earlier start of this node"
        if not self._ticker.push(name, vector, now, wall, seconds):
            age = self._came_late[name] = wall - seconds
            return f"it is {age:,.1f} s old, and max_age_seconds is {self.declared[name].max_age_ms / 1000:g}"
        self._came_late.pop(name, None)
        self._driver.reschedule()
        return None

    def page(self, name: str, since: object, until: object, limit: int) -> list[Instance]:
        """The first decided ticks from `since` or, without that, the last up to `until`."""
        if not 1 <= limit <= MAX_PAGE_TICKS:
            raise InvalidInput(f"limit must be from 1 to {MAX_PAGE_TICKS}, not {limit!r:.80}")
        wall = time.time()
        # As with the value, a tick that is far ahead of the clock is not shown.
        first_ms, last_ms = 0, math.floor(1000 * wall) + self.declared[name].max_age_ms
        if since is not None:
            first_ms = max(first_ms, math.ceil(_milliseconds("since", since)))
        if until is not None:
            last_ms = min(last_ms, math.floor(_milliseconds("until", until)))
        if first_ms > last_ms:
            return []
        ends = tick_id(name, first_ms), tick_id(name, last_ms)
        records = self._driver.ask(self._store.decided_ticks, *ends, limit, since is None)
        return [self._tick(name, record, wall) for record in records]

    async def history(self, name: str, since: object, until: object) -> list[Instance]:
        ticks: list[Instance] = []
        since = 0 if since is None else unix_seconds("since", since)
        for newest in self.page(name, None, until, 1):
            while page := self.page(name, since, newest.time, MAX_PAGE_TICKS):
                ticks += page
                since = ((unix_ms_of(page[-1].instance) or 0) + 1) / 1000
                # A long history must let the links have their turn.
                await asyncio.sleep(0)
        return ticks

    async def latest(self, name: str, after: str | None, wait: float) -> Instance | str:
        """The value, or why there is none."""
        limits.check_wait(wait)
        if after and (not isinstance(after, str) or feed_of(after) != name):
            raise InvalidInput(f"after must be the id of a tick of {name}, not {after!r:.140}")
        end = time.monotonic() + wait
        with self._service.waiter(wait > 0):
            while isinstance(found := self._value(name, after or ""), str):
                if (left := end - time.monotonic()) <= 0:
                    break
                await self._service.sleep(self._watchers[name], left)
        return found

    def health(self, name: str) -> Health:
        health = self._ticker.health(name, time.monotonic(), time.time())
        if self._store.identity.condition == "rejoining":
            # It is learning old ticks again, and may have shown a newer one before it lost its store.
            return health._replace(value=None, age_seconds=None, stale=health.stale or "undecided")
        return health

    def summary(self, name: str, health: Health) -> Summary:
        if self._summaries.setdefault(name, Summary()).instance != health.value:
            if not (record := health.value and self._driver.ask(self._store.record, health.value)):
                return Summary()
            tick = self._tick(name, record, time.time())
            self._summaries[name] = Summary(tick.instance, coarse(tick.spread), tick.beyond_tolerance or ())
        return self._summaries[name]

    def status(self) -> dict[str, Any]:
        return {name: self._status(feed, self.health(name)) for name, feed in self.declared.items()}

    def on_news(self, news: News, *, bulletins: bool) -> None:
        for name in news.values:
            self._service.wake(self._watchers[name])
        for peer, ours, theirs in news.dissent:
            self._log.warning(
                "peer declares a feed differently: make node.toml the same on both",
                peer=self._names[peer],
                feed=ours.name,
                here=ours.describe(),
                there=theirs.describe() if theirs else "not declared",
            )
        if bulletins:
            self._check_clock()

    def stop(self) -> None:
        for watchers in self._watchers.values():
            self._service.wake(watchers)

    def _value(self, name: str, after: str) -> Instance | str:
        health = self.health(name)
        record = health.value and health.value > after and self._driver.ask(self._store.record, health.value)
        if not record:
            return self._reason(self.declared[name], health) or "no newer tick is decided yet"
        tick = self._tick(name, record, time.time())
        return changed(tick, age_seconds=_rounded(health.age_seconds), stale=health.stale)

    def _tick(self, name: str, record: Record, wall: float) -> Instance:
        tick, tick_ms = Instance.from_record(record, None, self._names), unix_ms_of(record.instance) or 0
        fields: dict[str, Any] = {"time": rfc_3339(tick_ms), "age_seconds": _rounded(wall - tick_ms / 1000)}
        if record.distances is not None:
            distances = dict(zip(tick.heard or (), unpack(record.distances), strict=True))
            fields |= {"distances": distances, "spread": spread_of(distances.values(), self._quorums)}
            if (tolerance := self.tolerances[name]) is not None:
                fields["beyond_tolerance"] = tuple(
                    [node for node, far in distances.items() if far > tolerance]
                )
        return changed(tick, **fields)

    def _waited(self, name: str, taken: str) -> float | None:
        start, _, text = taken.partition(" ")
        try:
            seconds = float(text)
        except ValueError:
            seconds = math.nan
        if not math.isfinite(seconds):
            raise InvalidInput(
                f"{TAKEN_HEADER} must be the start and the seconds of a clock, not {taken!r:.80}"
            )
        if start != self._start:
            return None
        waited = elapsed() - self._started_at - seconds
        if -1000 * waited > self.declared[name].max_age_ms:
            raise InvalidInput(
                f"{TAKEN_HEADER} is {-waited:,.1f} s ahead of this node's clock: "
                "count from the seconds that it gave, which are not Unix time"
            )
        return max(0.0, waited)

    def _status(self, feed: Feed, health: Health) -> dict[str, Any]:
        dissenters, summary = self._ticker.reports.dissenters(feed), self.summary(feed.name, health)
        return _settings(feed) | {
            "instance": health.value,
            "age_seconds": _rounded(health.age_seconds),
            "stale": health.stale,
            "reason": self._reason(feed, health),
            "reading_age_seconds": _rounded(health.reading_age_seconds),
            "nodes_with_reading": health.readers,
            "next_tick": _next_tick(feed),
            "topic": self._topic,
            "tolerance": self.tolerances[feed.name],
            "spread": summary.spread,
            "beyond_tolerance": list(summary.beyond_tolerance),
            "declared_differently": {self._names[peer]: its and _settings(its) for peer, its in dissenters},
        }

    def _reason(self, feed: Feed, health: Health) -> str | None:
        """Why the value is stale or, while it is still fresh, why no newer one can come."""
        needed = self._quorums.available
        readers = f"{health.readers} of the {needed} nodes that a tick takes have one"
        upcoming = f"; the next tick is at {_next_tick(feed)}" * (feed.every_ms >= _LONG_PERIOD_MS)
        match health.stale:
            case "clock-off" if 1000 * abs(health.clock_error_seconds) > feed.max_age_ms:
                return f"this node's clock is off: {_describe_error(health.clock_error_seconds)}"
            case "clock-off":
                return (
                    f"this node's clock is off: it has gone back since {self._store.feeds[feed.name].value}"
                )
            case "no-reading":
                age = self._came_late.get(feed.name)
                late = f": the last one was {age:,.0f} s old when it came" if age else ""
                return f"there is no reading here from the last {feed.max_age_ms / 1000:g} s{late}{upcoming}"
            case "too-few-readings":
                return f"too few peers have a reading: {readers}{upcoming}"
            case "undecided":
                return f"enough nodes have a reading, but no recent tick is decided yet{upcoming}"
            case None:
                return f"too few nodes have a reading: {readers}" if health.readers < needed else None

    def _check_clock(self) -> None:
        error = self.clock_error_seconds
        if (off := abs(error) > self._tolerance_seconds) and not self._clock_is_off:
            self._log.warning("this node's clock is off: set it", detail=_describe_error(error))
        elif self._clock_is_off and not off:
            self._log.info("this node's clock agrees with its peers' again")
        self._clock_is_off = off


def _settings(feed: Feed) -> dict[str, Any]:
    return {"every_seconds": feed.every_ms / 1000, "max_age_seconds": feed.max_age_ms / 1000}


def _next_tick(feed: Feed) -> str:
    return rfc_3339((math.floor(1000 * time.time()) // feed.every_ms + 1) * feed.every_ms)


def _milliseconds(name: str, given: object) -> float:
    """Rounded, so that a tick's own time falls exactly on that tick."""
    return round(1000 * unix_seconds(name, given), 2)


def _describe_error(seconds: float) -> str:
    return f"it is {abs(seconds):,.1f} s {'ahead of' if seconds > 0 else 'behind'} its peers'"


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 3)
