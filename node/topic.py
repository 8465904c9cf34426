"""One topic of a running node: a replica with its store, links, driver and service."""

import shlex
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from ..protocol.feeds.ticker import News, Ticker
from ..protocol.jobs import load_libraries_for
from ..protocol.replica.core import Replica
from ..protocol.replica.participant import Doubt, Output, Participant
from .config.directory import NodeConfig
from .config.files import CLUSTER_FILE, KEY_FILE
from .config.keys import Ed25519Signer, check_certificates
from .driver import Driver
from .errors import UnusableStore
from .feeds import Feeds
from .latency import Latency
from .logs import Log
from .network.hello import later_seats
from .network.mesh import Mesh
from .network.tls import PeerContexts
from .network.topics import Neighbours, TopicMesh
from .service import Service
from .store import SqliteStorage
from .tiers import Tier

_DOUBTS = {
    Doubt.PEER_FORGOT: "peer has forgotten what it said: stop it, and run bvc rejoin there",
    Doubt.PEER_RUNS_TWICE: "peer seems to run twice: stop one copy",
    Doubt.NODE_FORGOT: "peer remembers more than this node's store holds: if it was restored, run bvc rejoin",
    Doubt.NODE_RUNS_TWICE: "peer has seen another copy of this node: stop one of them",
}


class Keys(NamedTuple):
    """As one cluster file and the node's own key give them, for all its topics."""

    signer: Ed25519Signer
    contexts: PeerContexts

    @classmethod
    def load(cls, config: NodeConfig) -> Self:
        check_certificates(config.cluster.members)
        return cls(Ed25519Signer(config.cluster, config.directory / KEY_FILE), PeerContexts.load(config))


class Topic:
    """The default topic is the first, and has no `neighbours`. The store is the topic's to close."""

    def __init__(
        self,
        config: NodeConfig,
        store: SqliteStorage,
        keys: Keys,
        tier: Tier,
        neighbours: Neighbours | None,
        on_failure: Callable[[Exception], None],
    ) -> None:
        self.config, self.store = config, store
        self.log = log = Log(config.name, config.topic)
        self._signer = keys.signer.of(config.cluster)
        parameters, feeds = config.cluster.parameters, config.declared_feeds
        config.settings.check_feeds(parameters, config.topic)
        # Otherwise the first instance would pay for the imports, perhaps within a synchronous round.
        load_libraries_for(parameters)
        store.on_slow_commit = lambda seconds: log.warning("the disk is slow", seconds=round(seconds, 1))
        self.doubts: dict[str, list[Doubt]] = {}
        """From each peer's latest hello."""
        self.latency = Latency()
        retention_seconds = config.settings.retention_seconds
        participant = _participant(config, store, self._signer)
        ticker = Ticker(parameters, feeds.values(), participant, store)
        self.driver = Driver(
            participant,
            ticker if feeds else None,
            store,
            retention_seconds,
            tier.schedule,
            self._act,
            on_failure,
        )
        links = (config, keys.contexts, self.driver, log, tier.budgets)
        self.mesh = TopicMesh(*links, neighbours) if neighbours else Mesh(*links)
        self.service = Service(self.driver, store, config.cluster.names, feeds, self.latency.observe)
        self.feeds = Feeds(config, ticker, self.driver, self.service, store, log)
        # Last, since any part above may refuse its settings, and a turn needs them all.
        self.driver.set_key_counts(config.me, self.mesh.hello.key_counts)
        self.driver.start()

    @property
    def linked(self) -> int:
        """How many nodes this one can hear, itself included."""
        return 1 + sum(peer.link is not None for peer in self.mesh.peers.values())

    @property
    def missing_peers(self) -> int:
        return max(0, self.config.cluster.parameters.quorums.available - self.linked)

    @property
    def rejoining(self) -> bool:
        return self.store.identity.condition == "rejoining"

    @property
    def unread_peers(self) -> list[str]:
        return [self.config.cluster.names[peer] for peer in self.driver.unread_peers]

    @property
    def ready(self) -> bool:
        return self.unready_because is None

    @property
    def unready_because(self) -> str | None:
        # An old cluster file may also be why links are missing, so neither reason hides the other.
        reasons = [self._later_keys()] if self.rejoining else []
        if self.linked < (needed := self.config.cluster.parameters.quorums.available):
            reasons.insert(0, f"a decision takes {needed} nodes, and {self.linked} are linked")
        if any(reasons):
            return "; ".join(filter(None, reasons))
        if self.rejoining:
            peers = ", ".join(self.unread_peers) or "none"
            return (
                "this node is rejoining, and has yet to read all that its peers hold: "
                f"if that lasts, see that those are up and linked (unread: {peers})"
            )
        return (
            "this node is catching up on what its peers said while it was away"
            if self.driver.behind
            else None
        )

    def status(self) -> dict[str, Any]:
        cluster = self.config.cluster
        return {
            "ready": self.ready,
            "unready_because": self.unready_because,
            "behind": self.driver.behind,
            "rejoining": self.rejoining,
            "unread_peers": self.unread_peers,
            "fingerprint": cluster.fingerprint,
            "parameters": dict(cluster.settled_parameters),
            "open_instances": self.driver.open_instances,
            "last_sequence": self.store.last_outcome,
            "peers": {
                peer.name: {"connected": bool(peer.link), "problem": peer.problem}
                for peer in self.mesh.peers.values()
            },
        }

    def revise(self, config: NodeConfig, keys: Keys) -> None:
        old, self.config = self.config.cluster, config
        self._signer.adopt(keys.signer)
        self.mesh.revise(config, keys.contexts)
        if [each.history for each in old.members] != [each.history for each in config.cluster.members]:
            self.driver.forget_signatures()
            self.driver.set_key_counts(config.me, self.mesh.hello.key_counts)

    def stop(self) -> None:
        """Nothing more goes into or comes out of the replica."""
        self.driver.stop()
        self.service.stop()
        self.feeds.stop()

    async def close(self) -> None:
        self.stop()
        try:
            await self.mesh.close()
        finally:
            self.store.close()

    def _later_keys(self) -> str | None:
        """Which peers know a key that this node's cluster file lacks, in words. Anyone may read them."""
        ours, names = self.mesh.hello.key_counts, self.config.cluster.names
        later = {peer.name: later_seats(peer.key_counts, ours) for peer in self.mesh.peers.values()}
        if not (peers := [name for name, seats in later.items() if seats]):
            return None
        seats = [names[seat] for seat in sorted(set().union(*later.values()))]
        know = "knows" if len(peers) == 1 else "know"
        return (
            f"this node is rejoining, and {', '.join(peers)} {know} a later key for {', '.join(seats)}: "
            f"copy the newest {CLUSTER_FILE} into this node's directory, and send it SIGHUP"
        )

    def _act(self, output: Output, news: News | None, idle_seconds: float) -> None:
        for peer, frame in output.frames:
            self.mesh.send(peer, frame)
        for peer, doubts in output.doubts.items():
            self.doubts[name := self.config.cluster.names[peer]] = doubts
            for doubt in doubts:
                self.log.warning(_DOUBTS[doubt], peer=name, reason=doubt)
        if output.forgotten:
            raise UnusableStore(
                f"this node has forgotten what it said: peers remember more than {self.store.path} holds. "
                "If its own store is elsewhere, set data_dir, and if another copy is running, leave this one "
                f"stopped. If the store was lost or restored, run: {_rejoin_command(self.config)}"
            )
        self.mesh.end_turn(output.faults, idle_seconds)
        for peer, unread in output.gaps:
            name = self.config.cluster.names[peer]
            if unread:
                self.log.warning("peer pruned what this node never read: decisions may be missing", peer=name)
            else:
                self.log.info("peer pruned instances that too few nodes spoke in", peer=name)
        self.service.on_saved(output.saved)
        if news:
            self.feeds.on_news(news, bulletins=bool(output.bulletins))
        if output.signed:
            self.service.on_signed(output.signed)
        for record in output.saved:
            if record.status in ("failed", "expired") and record.life != "open":
                self.log.info(f"instance {record.status}", instance=record.instance, detail=record.reason)


def _rejoin_command(config: NodeConfig) -> str:
    words = ["bvc", "rejoin", config.directory]
    if (data := config.directory / config.settings.data_dir) != config.directory / "data":
        words += ["--data-dir", data.absolute()]
    if config.topic:
        words += ["--topic", config.topic]
    return shlex.join(map(str, words))


def _participant(config: NodeConfig, store: SqliteStorage, signer: Ed25519Signer) -> Participant:
    settings = config.settings
    arguments = (config.cluster.parameters, config.me, store, signer, settings.replica, time.monotonic())
    if not settings.byzantine:
        return Replica(*arguments)
    from ..protocol.behaviours import create_participant

    return create_participant(settings.byzantine, *arguments, settings.byzantine_seed)
