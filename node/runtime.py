"""The parts of a running node, wired together."""

import shlex
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from ..protocol.feeds.ticker import News, Ticker
from ..protocol.jobs import load_libraries_for
from ..protocol.replica.core import Replica
from ..protocol.replica.frames import WIRE_VERSION
from ..protocol.replica.participant import Doubt, Output, Participant
from .config.directory import NodeConfig
from .config.files import CLUSTER_FILE, KEY_FILE
from .config.history import accept_history
from .config.keys import Ed25519Signer, check_certificates
from .driver import Driver
from .errors import UnusableStore
from .feeds import Feeds
from .logs import Log
from .metrics import Metrics
from .network.hello import later_seats
from .network.mesh import Mesh
from .network.tls import PeerContexts
from .service import Service
from .store import SqliteStorage

_DOUBTS = {
    Doubt.PEER_FORGOT: "peer has forgotten what it said: stop it, and run bvc rejoin there",
    Doubt.PEER_RUNS_TWICE: "peer seems to run twice: stop one copy",
    Doubt.NODE_FORGOT: "peer remembers more than this node's store holds: if it was restored, run bvc rejoin",
    Doubt.NODE_RUNS_TWICE: "peer has seen another copy of this node: stop one of them",
}


class Runtime:
    def __init__(
        self, config: NodeConfig, store: SqliteStorage, log: Log, on_failure: Callable[[Exception], None]
    ) -> None:
        self._signer, _ = load_keys(config)
        accept_history(config)
        parameters = config.cluster.parameters
        # Otherwise the first instance would pay for the imports, perhaps within a synchronous round.
        load_libraries_for(parameters)
        self.config = config
        self.store = store
        self.log = log
        store.on_slow_commit = lambda seconds: log.warning("the disk is slow", seconds=round(seconds, 1))
        self.responses: Counter[int] = Counter()
        self.doubts: dict[str, list[Doubt]] = {}
        """From each peer's latest hello."""
        self.metrics = Metrics(self)
        retention_seconds = config.settings.retention_seconds
        participant = _participant(config, store, self._signer)
        feeds = config.settings.declared_feeds
        ticker = Ticker(parameters, feeds.values(), participant, store)
        self.driver = Driver(
            participant, ticker if feeds else None, store, retention_seconds, self._act, on_failure
        )
        self.mesh = Mesh(config, self.driver, log)
        self.service = Service(self.driver, store, config.cluster.names, feeds, self.metrics.latency.observe)
        self.feeds = Feeds(config, ticker, self.driver, self.service, store, log)
        self._started_at = time.monotonic()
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
        cluster, peers = self.config.cluster, self.mesh.peers.values()
        return {
            "name": self.config.name,
            "ready": self.ready,
            "unready_because": self.unready_because,
            "behind": self.driver.behind,
            "rejoining": self.rejoining,
            "unread_peers": self.unread_peers,
            "byzantine": self.config.settings.byzantine or None,
            "uptime_seconds": round(time.monotonic() - self._started_at, 3),
            "wire_version": WIRE_VERSION,
            "fingerprint": cluster.fingerprint,
            "revision": cluster.revision,
            "parameters": dict(cluster.settled_parameters),
            "open_instances": self.driver.open_instances,
            "last_sequence": self.store.last_outcome,
            "peers": {
                peer.name: {
                    "connected": bool(peer.link),
                    "address": str(peer.address),
                    "problem": peer.problem,
                    "revision": peer.revision,
                    "cluster_file": (found := self.mesh.comparison(peer)) and found.value,
                }
                for peer in peers
            },
            "misbehaviour": {peer.name: _plain(peer.misbehaviour) for peer in peers if peer.misbehaviour},
            "doubts": {name: list(map(str, doubts)) for name, doubts in self.doubts.items() if doubts},
            "rejections": _plain(self.mesh.rejections),
            "feeds": self.feeds.status(),
        }

    def reload_cluster(self) -> None:
        """Take the cluster file and the node's own key as they are now, together or not at all."""
        old, new = self.config, self.config.reread()
        signer, contexts = load_keys(new)
        accept_history(new, old.cluster)
        self.config = new
        self._signer.adopt(signer)
        self.mesh.revise(new, contexts)
        if new.cluster.revision != old.cluster.revision:
            self.driver.forget_signatures()
            self.driver.set_key_counts(new.me, self.mesh.hello.key_counts)
            self.log.info("cluster file revised", revision=new.cluster.revision[:16])

    def stop(self) -> None:
        self.driver.stop()
        self.service.stop()
        self.feeds.stop()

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


def load_keys(config: NodeConfig) -> tuple[Ed25519Signer, PeerContexts]:
    check_certificates(config.cluster.members)
    return Ed25519Signer(config.cluster, config.directory / KEY_FILE), PeerContexts.load(config)


def _rejoin_command(config: NodeConfig) -> str:
    words = ["bvc", "rejoin", config.directory]
    if config.data_directory != config.directory / "data":
        words += ["--data-dir", config.data_directory.absolute()]
    return shlex.join(map(str, words))


def _plain(counts: Counter[Any]) -> dict[str, int]:
    return {str(kind): count for kind, count in counts.items()}


def _participant(config: NodeConfig, store: SqliteStorage, signer: Ed25519Signer) -> Participant:
    settings = config.settings
    arguments = (config.cluster.parameters, config.me, store, signer, settings.replica, time.monotonic())
    if not settings.byzantine:
        return Replica(*arguments)
    from ..protocol.behaviours import create_participant

    return create_participant(settings.byzantine, *arguments, settings.byzantine_seed)
