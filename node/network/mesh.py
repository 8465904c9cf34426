"""Keeping one link to every peer, for one topic."""

import asyncio
import random
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

from ...protocol.faults import Fault, FaultKind
from ...protocol.replica.frames import max_frame_bytes
from .. import limits
from ..config.addresses import Address
from ..config.cluster import Cluster, key_counts, topic_changes
from ..config.directory import NodeConfig
from ..logs import Log
from .budget import Budget
from .hello import OFFER_BYTES, Comparison, Hello
from .link import Link, Rejection
from .resolver import resolve
from .tls import PeerContexts

_DIFFERENCES = {
    Comparison.OLDER: "peer's cluster file is an older revision than this node's: install the newest there",
    Comparison.NEWER: "this node's cluster file is an older revision than the peer's: install the newest",
    Comparison.DIVERGED: "peer's cluster file is another revision, and neither is the older: merge the two",
}


class Receiver(Protocol):
    def set_key_counts(self, node: int, counts: tuple[int, ...]) -> None: ...
    def connected(self, peer: int) -> None: ...
    def disconnected(self, peer: int) -> None: ...
    def set_writable(self, peer: int, writable: bool) -> None: ...
    def receive(self, peer: int, frame: bytes) -> bool: ...


@dataclass(slots=True)
class Peer:
    name: str
    address: Address
    budget: Budget
    link: Link | None = None
    linked_at: float = 0.0
    problem: str | None = "not dialled yet"
    """Why there is no link."""
    connections: int = 0
    sent_bytes: int = 0
    received_bytes: int = 0
    misbehaviour: Counter[FaultKind] = field(default_factory=Counter)
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    """Set when a link comes up, or a connection ends."""
    greeted: asyncio.Event = field(default_factory=asyncio.Event)
    """Wakes those who are waiting whenever `hello` has changed."""

    @property
    def hello(self) -> Hello | None:
        """That of its link. A new revision at its end ends the link, or is told over it."""
        return self.link.hello if self.link else None

    @property
    def revision(self) -> str | None:
        return self.hello.revision.hex() if self.hello and self.hello.revision else None

    @property
    def key_counts(self) -> tuple[int, ...]:
        """How many keys it says that each seat has had. Empty if it is not linked, or does not say."""
        return self.hello.key_counts if self.hello else ()


class Mesh:
    """That of the default topic takes every incoming connection, and hands on those of the other topics."""

    def __init__(
        self,
        config: NodeConfig,
        contexts: PeerContexts,
        receiver: Receiver,
        log: Log,
        budgets: Mapping[int, Budget],
    ) -> None:
        cluster = config.cluster
        self.me = config.me
        self.hello = _hello_of(cluster)
        self.max_frame_bytes = max_frame_bytes(cluster.parameters)
        self.peers = {
            index: Peer(name, config.dial_address(index), budgets[index])
            for index, name in enumerate(cluster.names)
            if index != self.me
        }
        self.rejections: Counter[Rejection] = Counter()
        self.handshakes: dict[Link, None] = {}
        """Connections that are not links yet, oldest first."""
        self._receiver = receiver
        self._heard: set[int] = set()
        self._log = log
        self._certificates = [member.der for member in cluster.members]
        self._contexts = contexts
        self._topics: dict[bytes, Mesh] = {}
        self._rekeyed = 0
        """How many times this node has ended every link itself."""
        self._max_handshakes = cluster.parameters.nodes + limits.SPARE_HANDSHAKES
        burst_seconds = self._max_handshakes * limits.HANDSHAKE_CPU_SECONDS
        self._callers_budget = Budget(limits.HANDSHAKE_RATIO, limits.HANDSHAKE_RATIO, burst_seconds)
        self._tasks: list[asyncio.Task[None]] = []

    def accept(self) -> Link:
        return Link(self, self._contexts.server, self._callers_budget, None)

    def start(self) -> None:
        self._tasks = [asyncio.create_task(each) for each in (self._tick(), *map(self._keep, self.peers))]

    async def close(self) -> None:
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        for link in [*self.handshakes, *(peer.link for peer in self.peers.values() if peer.link)]:
            link.close("this node is stopping")
        await asyncio.gather(*tasks, return_exceptions=True)

    def revise(self, config: NodeConfig, contexts: PeerContexts) -> None:
        """Follow a new cluster file. A change of any key ends every link, so that none outlives a key."""
        old, new = self._certificates, [member.der for member in config.cluster.members]
        self._certificates, self._contexts = new, contexts
        for index, peer in self.peers.items():
            peer.address = config.dial_address(index)
        hello = _hello_of(config.cluster)._replace(topics=self.hello.topics)
        if (new, hello.key_counts) == (old, self.hello.key_counts):
            self._tell(hello)
            return
        self.hello = hello
        self._rekeyed += 1
        for link in list(self.handshakes):
            link.close("the cluster file has changed")
        for index, peer in self.peers.items():
            if peer.link:
                peer.link.close(
                    "the cluster file has changed" if old[index] == new[index] else "its key was retired"
                )

    def offer(self, topics: Mapping[str, "Mesh"]) -> None:
        """These are the topics that the node runs from now on."""
        self._topics = {mesh.hello.fingerprint: mesh for mesh in topics.values()}
        offers = {name: mesh.hello.fingerprint[:OFFER_BYTES] for name, mesh in topics.items()}
        self._tell(self.hello._replace(topics=offers))

    def is_offered(self, index: int) -> bool:
        """Whether the peer runs this topic, as far as is known."""
        return True

    def has_other_shape(self, index: int) -> bool:
        return False

    def comparison(self, peer: Peer) -> Comparison | None:
        """Of its cluster file with this node's. None if it is not linked, or does not say."""
        return self.hello.compare(peer.hello) if peer.hello else None

    def send(self, index: int, frame: bytes) -> None:
        peer = self.peers[index]
        if peer.link:
            peer.sent_bytes += len(frame)
            peer.link.send(frame)

    def end_turn(self, faults: list[Fault], idle_seconds: float = 0.0) -> None:
        blamed: set[int] = set()
        if faults:
            for (index, kind), count in Counter(faults).items():
                if index in self.peers:
                    blamed.add(index)
                    self._blame(self.peers[index], kind, count)
        for index in self._heard if idle_seconds else ():
            self.peers[index].budget.charge(idle_seconds / len(self._heard))
        for index in self._heard | blamed:
            self.peers[index].budget.end_turn(blamed=index in blamed)
        self._heard.clear()

    def identify(self, certificate: bytes) -> int | None:
        return self._certificates.index(certificate) if certificate in self._certificates else None

    def on_connection(self, link: Link) -> None:
        self.handshakes[link] = None
        callers = [each for each in self.handshakes if each.dialled is None]
        if not self._tasks:
            link.close("this node is not running")
        elif link.context not in self._contexts:
            link.close("the cluster file has changed")
        elif len(callers) > self._max_handshakes:
            hosts = Counter(each.remote_host for each in callers)
            oldest = max(callers, key=lambda each: hosts[each.remote_host])
            oldest.close("too many connections are unfinished", Rejection.TOO_MANY_HANDSHAKES)

    def route(self, link: Link, fingerprint: bytes) -> "Mesh":
        if (mesh := self._topics.get(fingerprint)) is None or not mesh._tasks:
            return self
        # The limit on callers no longer counts it, so a peer may have only one such for each topic.
        for earlier in [each for each in mesh.handshakes if each.dialled is None and each.peer == link.peer]:
            earlier.close("replaced by a new connection")
        mesh.handshakes[link] = self.handshakes.pop(link)
        return mesh

    def on_ready(self, link: Link, peer: int) -> None:
        state, choosing = self.peers[peer], self.me < peer
        if state.link and choosing and state.linked_at > link.opened_at:
            link.close("both ends dialled at once")
            return
        if state.link:
            state.link.close("replaced by a new connection")
        del self.handshakes[link]
        state.link, state.linked_at, state.problem = link, time.monotonic(), None
        state.connections += 1
        state.changed.set()
        for spare in [each for each in self.handshakes if each.dialled == peer]:
            spare.close("both ends dialled at once")
        link.adopt(state.budget, choosing=choosing)
        self._log.info("peer connected", peer=state.name)
        self._take_hello(state)
        self._receiver.set_key_counts(peer, state.key_counts)
        self._receiver.connected(peer)

    def on_new_hello(self, peer: int) -> None:
        # Every topic looks at it, later and unmeasured.
        self.peers[peer].budget.charge(limits.HANDSHAKE_CPU_SECONDS)
        self._take_hello(self.peers[peer])

    def on_frame(self, peer: int, frame: bytes) -> bool:
        self.peers[peer].received_bytes += len(frame)
        self._heard.add(peer)
        return self._receiver.receive(peer, frame)

    def on_writable(self, peer: int, writable: bool) -> None:
        self._receiver.set_writable(peer, writable)

    def on_violation(self, peer: int) -> None:
        self._blame(self.peers[peer], FaultKind.MALFORMED, 1)
        self.peers[peer].budget.charge(limits.HANDSHAKE_CPU_SECONDS, useful=False)

    def on_closed(self, link: Link, detail: str, rejection: Rejection | None) -> None:
        self.handshakes.pop(link, None)
        index = link.dialled if link.peer is None else link.peer
        peer = None if index is None else self.peers[index]
        if rejection:
            self.rejections[rejection] += 1
            name = peer.name if peer else None
            self._log.warning(
                "connection rejected", peer=name, reason=rejection, host=link.remote_host, detail=detail
            )
        if index is None or peer is None:
            return
        if peer.link is link:
            peer.link = None
            self._take_hello(peer)
            self._receiver.disconnected(index)
            if self._tasks:
                self._log.info("peer disconnected", peer=peer.name, detail=detail)
        if peer.link is None:
            peer.problem = f"{rejection}: {detail}" if rejection else detail
        peer.changed.set()

    def _tell(self, hello: Hello) -> None:
        """A peer of 0.2.0 would take a second hello for a violation, and has no use for one."""
        if hello == self.hello:
            return
        self.hello = hello
        for link in list(self.handshakes):
            link.close("the cluster file has changed")
        for peer in self.peers.values():
            if peer.link and peer.revision:
                peer.link.greet()

    def _take_hello(self, peer: Peer) -> None:
        peer.greeted.set()
        peer.greeted.clear()
        if (found := self.comparison(peer)) and found != Comparison.SAME and peer.revision:
            ours = self.hello.revision.hex()
            self._log.warning(_DIFFERENCES[found], peer=peer.name, ours=ours[:16], theirs=peer.revision[:16])

    def _blame(self, peer: Peer, kind: FaultKind, count: int) -> None:
        peer.misbehaviour[kind] += count
        self._log.warning("peer misbehaved", peer=peer.name, reason=kind, total=peer.misbehaviour[kind])

    def _crowding(self) -> float:
        return max(1, sum(peer.link is None for peer in self.peers.values()) / limits.UNLINKED_PEERS)

    def _first_dials_seconds(self) -> float:
        return (self._crowding() - 1) ** 2 * limits.FIRST_DIALS_SECONDS

    async def _keep(self, index: int) -> None:
        peer = self.peers[index]
        delay = limits.FIRST_REDIAL_SECONDS
        if seconds := self._first_dials_seconds():
            await asyncio.sleep(random.uniform(0, seconds))
        while True:
            rekeyed = self._rekeyed
            dial = None if peer.link else await self._dial(index)
            was_linked = False
            while peer.link or (dial and not dial.closed):
                was_linked = was_linked or peer.link is not None
                peer.changed.clear()
                await peer.changed.wait()
            # This node ended the link itself, and a synchronous round may be waiting for it.
            if rekeyed != self._rekeyed:
                delay = limits.FIRST_REDIAL_SECONDS
                continue
            # Only a link that lasted earns a quick redial.
            if was_linked and time.monotonic() - peer.linked_at > limits.LAST_REDIAL_SECONDS:
                delay = limits.FIRST_REDIAL_SECONDS
            await asyncio.sleep(delay * self._crowding() * random.uniform(0.5, 1))
            delay = min(2 * delay, limits.LAST_REDIAL_SECONDS)

    async def _dial(self, index: int) -> Link | None:
        peer = self.peers[index]
        try:
            *others, last = await resolve(peer.address)
            for address in others:
                with suppress(OSError):
                    return await self._connect(index, address)
            return await self._connect(index, last)
        except OSError as error:
            if peer.link is None:
                self._note_unreachable(peer, f"cannot reach {peer.address}: {error.strerror or 'timed out'}")
            return None

    async def _connect(self, index: int, address: Address) -> Link | None:
        peer = self.peers[index]
        if peer.link:
            return None
        async with asyncio.timeout(limits.CONNECT_SECONDS):
            _, link = await asyncio.get_running_loop().create_connection(
                lambda: Link(self, self._contexts.client, Budget(0, 0), index), *address
            )
        if peer.link not in (None, link):
            link.close("both ends dialled at once")
        return link

    def _note_unreachable(self, peer: Peer, problem: str) -> None:
        if problem != peer.problem:
            self._log.info("peer unreachable", peer=peer.name, detail=problem)
        peer.problem = problem

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(limits.TICK_SECONDS)
            overdue = time.monotonic() - limits.HANDSHAKE_SECONDS * self._crowding()
            for link in [each for each in self.handshakes if each.opened_at < overdue]:
                link.close("it did not finish the handshake in time", Rejection.HANDSHAKE_TIMEOUT)
            for peer in self.peers.values():
                if peer.link:
                    peer.link.tick()


def _hello_of(cluster: Cluster) -> Hello:
    fingerprint, revision = bytes.fromhex(cluster.fingerprint), bytes.fromhex(cluster.revision)
    return Hello(
        fingerprint, revision=revision, key_counts=key_counts(cluster), topic_changes=topic_changes(cluster)
    )
