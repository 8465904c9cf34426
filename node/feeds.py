"""The node's feeds: it gives their rules the host's clocks, and serves their values and their health."""

import asyncio
import time
from collections.abc import Iterable
from typing import Any

from ..protocol import InvalidInput
from ..protocol.feeds.declaration import Feed
from ..protocol.feeds.ticker import Health, News, Ticker
from ..protocol.ticks import feed_of, time_of
from . import limits
from .config.directory import NodeConfig
from .driver import Driver
from .instances import Instance, changed
from .logs import Log
from .service import Service
from .store import SqliteStorage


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
        self._names, self._needed = config.cluster.names, config.cluster.parameters.quorums.available
        self._log = log
        self._watchers: dict[str, set[asyncio.Future[None]]] = {name: set() for name in self.declared}
        self._tolerance_seconds = min([feed.max_age_ms / 1000 for feed in self.declared.values()], default=0)
        self._clock_is_off = False

    @property
    def clock_error_seconds(self) -> float:
        return self._ticker.board.clock_error_seconds(time.monotonic(), time.time())

    def push(self, name: str, vector: Iterable[object]) -> None:
        self._ticker.push(name, vector, time.monotonic(), time.time())
        self._driver.reschedule()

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
        if not record or (at := time_of(record.instance)) is None:
            return self._reason(self.declared[name], health) or "no newer tick is decided yet"
        return changed(
            Instance.from_record(record, None, self._names),
            time=at.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            age_seconds=_rounded(health.age_seconds),
            stale=health.stale,
        )

    def _status(self, feed: Feed, health: Health) -> dict[str, Any]:
        dissenters = self._ticker.board.dissenters(feed)
        return _settings(feed) | {
            "instance": health.value,
            "age_seconds": _rounded(health.age_seconds),
            "stale": health.stale,
            "reason": self._reason(feed, health),
            "reading_age_seconds": _rounded(health.reading_age_seconds),
            "nodes_with_reading": health.readers,
            "declared_differently": {self._names[peer]: its and _settings(its) for peer, its in dissenters},
        }

    def _reason(self, feed: Feed, health: Health) -> str | None:
        readers = f"{health.readers} of the {self._needed} nodes that a tick takes have one"
        match health.stale:
            case "clock-off" if 1000 * abs(health.clock_error_seconds) > feed.max_age_ms:
                return f"this node's clock is off: {_describe_error(health.clock_error_seconds)}"
            case "clock-off":
                return (
                    f"this node's clock is off: it has gone back since {self._store.feeds[feed.name].value}"
                )
            case "no-reading":
                return f"there is no reading here from the last {feed.max_age_ms / 1000:g} s"
            case "too-few-readings":
                return f"too few peers have a reading: {readers}"
            case "undecided":
                return "enough nodes have a reading, but no recent tick is decided yet"
            case None:
                return None

    def _check_clock(self) -> None:
        error = self.clock_error_seconds
        if (off := abs(error) > self._tolerance_seconds) and not self._clock_is_off:
            self._log.warning("this node's clock is off: set it", detail=_describe_error(error))
        elif self._clock_is_off and not off:
            self._log.info("this node's clock agrees with its peers' again")
        self._clock_is_off = off


def _settings(feed: Feed) -> dict[str, Any]:
    return {"every_seconds": feed.every_ms / 1000, "max_age_seconds": feed.max_age_ms / 1000}


def _describe_error(seconds: float) -> str:
    return f"it is {abs(seconds):,.1f} s {'ahead of' if seconds > 0 else 'behind'} its peers'"


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 3)
