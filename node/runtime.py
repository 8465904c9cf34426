"""A running node's topics, which start, stop and follow the cluster file together."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from ..protocol import OperationError, UsageError
from ..protocol.jobs import load_libraries_for
from ..protocol.replica.frames import WIRE_VERSION
from ..protocol.replica.participant import Doubt
from .config.cluster import view_of
from .config.directory import NodeConfig
from .config.history import accept_history
from .errors import UnknownFeed, Unreachable
from .feeds import Feeds
from .logs import Log
from .metrics import Metrics
from .network.topics import Neighbours
from .rejoin import follow_rejoin
from .store import SqliteStorage
from .tiers import Tier
from .topic import Keys, Topic
from .version import VERSION

_STARTING = "it is starting"


class Runtime:
    """A failure of the default topic is the node's. Any other topic stops alone, until the next reload."""

    def __init__(self, config: NodeConfig, log: Log, on_failure: Callable[[Exception], None]) -> None:
        self.config, self.log = config, log
        self.responses: Counter[int] = Counter()
        self.topics: dict[str, Topic] = {}
        """Those that run, beside the default."""
        self._reasons: dict[str, str] = {}
        """Why each of the others has stopped."""
        self._closing: set[asyncio.Task[None]] = set()
        self._tiers: dict[int, Tier] = {}
        self._stopped = False
        with ExitStack() as undo:
            store = _open_store(config, undo)
            self._keys = Keys.load(config)
            accept_history(config)
            self.default = Topic(config, store, self._keys, self._tier(config), None, on_failure)
            undo.pop_all()
        self._neighbours = Neighbours(self.default.mesh, config.cluster.parameters)
        self.metrics = Metrics(self)
        self._started_at = time.monotonic()

    @property
    def doubts(self) -> dict[str, list[Doubt]]:
        """About each peer, in any topic."""
        found: dict[str, list[Doubt]] = {}
        for topic in (self.default, *self.topics.values()):
            for peer, doubts in topic.doubts.items():
                found[peer] = list(dict.fromkeys([*found.get(peer, ()), *doubts]))
        return found

    def writing_since(self) -> float | None:
        """Of whichever store is holding up the loop. Another thread may ask."""
        times = (topic.store.writing_since for topic in (self.default, *self.topics.copy().values()))
        return next(filter(None, times), None)

    def topic(self, name: str | None) -> Topic:
        if name is None:
            return self.default
        if found := self.topics.get(name):
            return found
        view_of(self.config.cluster, name)
        raise Unreachable(f"the topic {name} is not running at this node: {self.why_stopped(name)}")

    def why_stopped(self, name: str) -> str | None:
        if name not in self.config.cluster.topics:
            return "the cluster file has no such topic"
        return None if name in self.topics else self._reasons.get(name, _STARTING)

    def feeds_with(self, name: str) -> Feeds:
        """Those of the topic that has this feed."""
        if not (feed := (declared := self.config.settings.feeds).get(name)):
            known = f"it has {', '.join(declared):.300}" if declared else "declare it in node.toml"
            raise UnknownFeed(f"this node has no feed {name!r:.80}: {known}")
        if idle := self.why_idle(name):
            raise Unreachable(f"the feed {name} is idle, since {idle}")
        return self.topic(feed.topic).feeds

    def why_idle(self, feed: str) -> str | None:
        topic = self.config.settings.feeds[feed].topic
        reason = topic and self.why_stopped(topic)
        return reason and f"its topic {topic} is not running: {reason}"

    def status(self) -> dict[str, Any]:
        cluster, mesh = self.config.cluster, self.default.mesh
        peers, own = mesh.peers.values(), self.default.status()
        for peer in peers:
            found = mesh.comparison(peer)
            more = {
                "address": str(peer.address),
                "revision": peer.revision,
                "cluster_file": found and found.value,
            }
            own["peers"][peer.name] |= more
        running = (self.default, *self.topics.values())
        return {
            "name": self.config.name,
            **own,
            "byzantine": self.config.settings.byzantine or None,
            "uptime_seconds": round(time.monotonic() - self._started_at, 3),
            "version": VERSION,
            "wire_version": WIRE_VERSION,
            "revision": cluster.revision,
            "misbehaviour": {peer.name: _plain(peer.misbehaviour) for peer in peers if peer.misbehaviour},
            "doubts": {name: list(map(str, doubts)) for name, doubts in self.doubts.items() if doubts},
            "rejections": _plain(mesh.rejections),
            "feeds": {name: feed for topic in running for name, feed in topic.feeds.status().items()},
            "idle_feeds": {
                name: idle for name in self.config.settings.feeds if (idle := self.why_idle(name))
            },
            "topics": {name: self._topic_status(name) for name in cluster.topics},
        }

    def reload_cluster(self) -> None:
        """Take the cluster file and the node's own key as they are now, together or not at all."""
        old, new = self.config, self.config.reread()
        keys = Keys.load(new)
        accept_history(new, old.cluster)
        self.config, self._keys = new, keys
        for name in self.topics.keys() - new.cluster.topics.keys():
            self._end(name)
            self.log.info("topic removed: its store is kept", topic=name)
        self.default.revise(new, keys)
        for name, topic in list(self.topics.items()):
            topic.revise(new.of_topic(name), keys)
        if new.cluster.revision != old.cluster.revision:
            self.log.info("cluster file revised", revision=new.cluster.revision[:16])

    async def start_topics(self) -> None:
        """Those of the cluster file that are not running. The others go on meanwhile."""
        for name, parameters in list(self.config.cluster.topics.items()):
            if name not in self.topics:
                await asyncio.to_thread(load_libraries_for, parameters)
                # One that has just failed may still hold its store.
                while self._closing:
                    await asyncio.wait(self._closing)
            if name in self.config.cluster.topics and name not in self.topics and not self._stopped:
                self._start(name)
        self._offer()

    def stop(self) -> None:
        self._stopped = True
        for topic in (self.default, *self.topics.values()):
            topic.stop()

    async def close(self) -> None:
        self.stop()
        try:
            await asyncio.gather(*(topic.close() for topic in self.topics.values()), *self._closing)
        finally:
            await self.default.close()

    def _start(self, name: str) -> None:
        config = self.config.of_topic(name)
        try:
            with ExitStack() as undo:
                store = _open_store(config, undo)
                follow_rejoin(store, self.default.store)
                on_failure = partial(self._fail, name)
                topic = Topic(config, store, self._keys, self._tier(config), self._neighbours, on_failure)
                undo.pop_all()
        except Exception as error:
            self._fail(name, error)
            return
        self.topics[name] = topic
        self._rank()
        topic.mesh.start()
        self.log.info("topic started", topic=name, fingerprint=config.cluster.fingerprint[:16])

    def _fail(self, name: str, error: Exception) -> None:
        self._reasons[name] = str(error) or type(error).__name__
        unforeseen = None if isinstance(error, UsageError | OperationError) else error
        self.log.error(
            "topic stopped: mend the cause, and reload or restart", unforeseen, topic=name, detail=error
        )
        self._end(name)

    def _end(self, name: str) -> None:
        if topic := self.topics.pop(name, None):
            topic.stop()
            self._rank()
            # First, so that no peer dials it again.
            self._offer()
            self._closing.add(task := asyncio.create_task(topic.close()))
            task.add_done_callback(self._closing.discard)

    def _tier(self, config: NodeConfig) -> Tier:
        parameters = config.cluster.parameters
        if (faults := parameters.faults) not in self._tiers:
            self._tiers[faults] = Tier(
                faults, [node for node in range(parameters.nodes) if node != config.me]
            )
        return self._tiers[faults]

    def _rank(self) -> None:
        running = [
            (each.config.cluster.parameters, each.driver) for each in (self.default, *self.topics.values())
        ]
        for tier in self._tiers.values():
            tier.rank(running)

    def _offer(self) -> None:
        self.default.mesh.offer({name: topic.mesh for name, topic in self.topics.items()})

    def _topic_status(self, name: str) -> dict[str, Any]:
        if topic := self.topics.get(name):
            status = topic.status()
            for index, peer in topic.mesh.peers.items():
                status["peers"][peer.name]["offered"] = topic.mesh.is_offered(index)
            return status | {"running": True}
        view = view_of(self.config.cluster, name)
        return {
            "running": False,
            "ready": False,
            "unready_because": self.why_stopped(name),
            "fingerprint": view.fingerprint,
            "parameters": dict(view.settled_parameters),
        }


def _open_store(config: NodeConfig, undo: ExitStack) -> SqliteStorage:
    fingerprint, fsync = config.cluster.fingerprint, config.settings.fsync
    store = SqliteStorage(config.data_directory, fingerprint, config.name, fsync=fsync)
    undo.callback(store.close)
    return store


def _plain(counts: Counter[Any]) -> dict[str, int]:
    return {str(kind): count for kind, count in counts.items()}
