"""Asking the nodes for what one page shows."""

import asyncio
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from statistics import median

from ...node import Unauthorized
from ...protocol import OperationError
from ...protocol.ticks import unix_ms_of
from .answers import Outcome, Status
from .cache import Cache, Replies
from .client import BoundedClient
from .sources import Sources
from .view import Choice, Event, Row, Tick, TopicView, View, parameters_of

# So that a page costs a node the same however many there are. The rest are a click away.
DRAWN_FEEDS, DRAWN_TOPICS = 4, 3
KEPT_TICKS, KEPT_EVENTS, KEPT_COORDINATES = 120, 8, 3

# One request asks for about this many coordinates at most, so a wide feed's chart starts short.
_COORDINATES_PER_REQUEST = 20_000
# A page that follows the newest decision stays with one for long enough to read it.
_FOLLOW_SECONDS = 3.0


@dataclass
class _Followed:
    shown: str = ""
    until: float = 0.0
    upcoming: str = ""


class Survey:
    def __init__(self, sources: Sources) -> None:
        self._sources, self._cache = sources, Cache()
        self._clients = {node: BoundedClient(client) for node, client in sources.clients.items()}
        self._names = sources.cluster.names if sources.cluster else tuple(self._clients)
        self._parameters = sources.cluster.parameters if sources.cluster else None
        self._followed: dict[str, _Followed] = {}

    async def check_tokens(self) -> None:
        """A node that is down may come back, but a token that every node refuses is a mistake."""
        errors = list((await self._statuses()).errors.values())
        if len(errors) == len(self._clients) and all(isinstance(each, Unauthorized) for each in errors):
            raise Unauthorized(f"the token was refused at {next(iter(self._sources.clients.values())).url}")

    async def look(self, choice: Choice) -> View:
        self._cache.forget_unwanted()
        statuses = await self._statuses()
        asked: Mapping[str, BoundedClient] = self._clients
        if not self._sources.cluster:
            statuses, asked = self._learn_cluster(statuses)
        unread = {node: self._sources.unread.get(node, "") for node in self._names if node not in asked}
        view = View(choice, self._names, self._parameters, statuses, unread)
        feeds, topics = (
            _from(view.feeds, choice.feed, DRAWN_FEEDS),
            _from(view.topics, choice.topic, DRAWN_TOPICS),
        )
        self._followed = {name: each for name, each in self._followed.items() if name in view.topics}
        histories, drawn = await asyncio.gather(
            asyncio.gather(*(self._history(view, asked, feed) for feed in feeds)),
            asyncio.gather(*(self._topic(view, asked, topic) for topic in topics)),
        )
        view.histories = dict(zip(feeds, histories, strict=True))
        view.drawn_topics = dict(zip(topics, drawn, strict=True))
        return view

    async def aclose(self) -> None:
        self._cache.forget_unwanted(0)
        await asyncio.gather(*(client.close() for client in self._clients.values()))

    async def _statuses(self) -> Replies[Status]:
        cluster = self._sources.cluster

        async def fetch(node: str, _: Status | None) -> Status:
            status = await self._clients[node].status()
            if cluster and status.fingerprint != cluster.fingerprint:
                raise OperationError("what answers at its address is a node of another cluster")
            if cluster and status.name != node:
                raise OperationError(f"what answers at its address calls itself {status.name}")
            return status

        return await self._cache.ask(
            "status", self._clients, cluster.parameters.faults if cluster else 0, fetch
        )

    def _learn_cluster(self, replies: Replies[Status]) -> tuple[Replies[Status], dict[str, BoundedClient]]:
        """With only a URL, the node's own word is all that there is. It stands while the node is away."""
        [(url, client)] = self._clients.items()
        if status := replies.values.get(url):
            self._names = tuple(dict.fromkeys([status.name, *status.peers]))
            self._parameters = parameters_of(status)
        name = self._names[0]
        error = replies.errors.get(url)
        return Replies({name: status} if status else {}, {name: error} if error else {}), {name: client}

    async def _history(
        self, view: View, clients: Mapping[str, BoundedClient], name: str
    ) -> Replies[dict[int, Tick]]:
        dim = view.topics[view.feeds[name]].dim
        feeds = {
            node: feed for node, status in view.statuses.values.items() if (feed := status.feeds.get(name))
        }

        async def fetch(node: str, kept: dict[int, Tick] | None) -> dict[int, Tick]:
            ticks, newest = dict(kept or {}), unix_ms_of(feeds[node].instance or "")
            if newest is None or newest in ticks:
                return ticks
            # One more than is missing, since a tick may be decided after a later one.
            missing = abs(newest - max(ticks, default=0)) / 1000 / feeds[node].every_seconds + 2
            # Release 0.2.0, which gives no version, has no history either.
            for tick in await (
                clients[node].newest_ticks(name, _fitting(min(missing, KEPT_TICKS), dim))
                if view.statuses.values[node].version
                else clients[node].newest_tick(name)
            ):
                if (at := unix_ms_of(tick.instance)) and len(decision := tick.decision or ()) == dim:
                    distances = {peer: tick.distances[peer] for peer in view.names if peer in tick.distances}
                    ticks[at] = Tick(tuple(decision[:KEPT_COORDINATES]), tick.spread, distances)
            return dict(sorted(ticks.items())[-KEPT_TICKS:])

        return await self._cache.ask(("history", name, dim), feeds, view.faults, fetch)

    async def _topic(self, view: View, clients: Mapping[str, BoundedClient], name: str) -> TopicView:
        dim, statuses = view.topics[name].dim, view.statuses.values
        lasts = {node: topic.last_sequence for node in statuses if (topic := statuses[node].topic(name))}

        async def latest(node: str, kept: list[Event] | None) -> list[Event]:
            last = lasts[node]
            events = [event for event in kept or () if event.sequence <= last]
            after = max(0, last - _fitting(KEPT_EVENTS, dim), *(event.sequence for event in events))
            for each in await clients[node].outcomes(name, after, last) if after < last else ():
                decision = (
                    each.decision[:KEPT_COORDINATES] if each.decision and len(each.decision) == dim else ()
                )
                events.append(Event(each.sequence, each.instance, each.status, tuple(decision)))
            return events[-KEPT_EVENTS:]

        streams = await self._cache.ask(("latest", name, dim), lasts, view.faults, latest)
        rows = _merged(streams.values, view.enough)

        async def ask(instance: str) -> Replies[Outcome]:
            return await self._cache.ask(
                ("instance", name, instance),
                lasts if instance else (),
                view.faults,
                lambda node, _: clients[node].instance(name, instance),
            )

        if view.choice.topic == name and view.choice.instance:
            return TopicView(streams, rows, view.choice.instance, await ask(view.choice.instance))
        followed = self._followed.setdefault(name, _Followed())
        if rows and time.monotonic() >= followed.until:
            # The old one stays until the new one is known, or slow nodes would leave the picture empty.
            upcoming = followed.upcoming = followed.upcoming or rows[0].instance
            replies = await ask(upcoming)
            if not followed.shown or len(replies.awaited) <= view.faults:
                self._followed[name] = _Followed(upcoming, time.monotonic() + _FOLLOW_SECONDS)
                return TopicView(streams, rows, upcoming, replies)
        return TopicView(streams, rows, followed.shown, await ask(followed.shown))


def _from(names: Collection[str], first: str, count: int) -> list[str]:
    """All of them if they fit, and otherwise the chosen one and those after it."""
    order = list(names)
    start = order.index(first) if first in names and len(order) > count else 0
    return order[start : start + count]


def _fitting(count: float, dim: int) -> int:
    return max(1, min(int(count), _COORDINATES_PER_REQUEST // dim))


def _merged(streams: Mapping[str, list[Event]], enough: int) -> list[Row]:
    """Newest first. Each node has its own order, and what too few of them report comes last."""
    rows: dict[tuple[str, str], Row] = {}
    ages: dict[tuple[str, str], dict[str, int]] = {}
    for node, events in streams.items():
        for age, event in enumerate(reversed(events)):
            key = event.instance, event.status
            rows.setdefault(key, Row(*key, {})).events.setdefault(node, event)
            ages.setdefault(key, {}).setdefault(node, age)
    order = sorted(rows, key=lambda key: (len(ages[key]) < enough, median(ages[key].values())))
    return [rows[key] for key in order[:KEPT_EVENTS]]
