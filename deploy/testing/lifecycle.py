"""Starting, ending and watching a cluster's nodes, and cutting their links, on any back end."""

import os
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack, suppress

from ...node import AsyncClient, Client, init_cluster
from ...node.config.files import CLUSTER_FILE, TOKEN_FILE, StrPath, read_token
from ...protocol import OperationError, Parameters, UsageError
from ..clock import now
from ..linking import Linking
from ..logs import log_ends
from ..relay import Link
from .backend import Backend
from .files import ClusterFiles, NodeName
from .links import Links, links_between, named

Group = NodeName | Iterable[NodeName]
"""One node, several, or "all"."""

Relayed = bool | Iterable[tuple[NodeName, NodeName]]

# From when a daemon stops answering because it has failed, until it has gone.
_DYING_SECONDS = 10.0


class Lifecycle(ClusterFiles, ABC):
    """The part of a `Testbed` that runs nodes and injures them, and knows nothing of instances."""

    def __init__(self, parameters: Parameters | None, directory: StrPath | None, relay: Relayed) -> None:
        super().__init__(parameters, directory)
        self._opened: Backend | None = None
        self._running: set[int] = set()
        """Paused or not."""
        self._paused: set[int] = set()
        self._starting: set[int] = set()
        self._starts = Counter[int]()
        """How many each node has been through."""
        self._unreported: list[str] = []
        """The deaths that `check` has still to raise."""
        self._logged_before: dict[int, int] = {}
        """How long each node's log was at its latest start."""
        self._links = Links(self.names)
        self._relayed = self._links_among(relay)
        self._faults: list[tuple[float, str]] = []
        """Each with its time, on the monotonic clock."""
        self._clients: dict[int, Client] = {}
        self._lock = threading.RLock()
        self._resources = ExitStack()
        self._owner = os.getpid()

    def client(self, node: NodeName) -> Client:
        """A `Client` of the node. The cluster keeps and closes it."""
        with self._lock:
            if (index := self._index(node)) not in self._clients:
                self._clients[index] = Client._from_directory(self.node_directory(index), self._inherited)
            return self._clients[index]

    def async_client(self, node: NodeName) -> AsyncClient:
        """A new `AsyncClient` of the node, for the caller to close."""
        return AsyncClient._from_directory(self.node_directory(node), self._inherited)

    def environment(self, node: NodeName) -> dict[str, str]:
        """BVC_URL and BVC_TOKEN, to point another program at the node. They hold across its restarts."""
        token = read_token(self.node_directory(node) / TOKEN_FILE)
        return {"BVC_URL": self.client(node).url, "BVC_TOKEN": token}

    def log(self, node: NodeName) -> str:
        """All that the node has logged, over all its starts."""
        return self._backend.log(self._index(node))

    def start(self, *nodes: NodeName) -> None:
        """Start those that are down, and return once their APIs answer."""
        self._start(self._record("start", [n for n in self._nodes(nodes) if n not in self._running]))

    def stop(self, *nodes: NodeName) -> None:
        """Send SIGTERM, and return once they have gone."""
        self._end(self._record("stop", self._nodes(nodes)), gently=True)

    def kill(self, *nodes: NodeName) -> None:
        """Send SIGKILL to all at once, and return once they have gone."""
        self._end(self._record("kill", self._nodes(nodes)), gently=False)

    def restart(self, *nodes: NodeName) -> None:
        """Stop those that are running, start them all, and return once their APIs answer."""
        self._end(indices := self._record("restart", self._nodes(nodes)), gently=True)
        self._start(indices)

    def pause(self, *nodes: NodeName) -> None:
        """Freeze them. Their connections stay open."""
        self._pause(self._record("pause", self._nodes(nodes)))

    def resume(self, *nodes: NodeName) -> None:
        """Thaw those that were paused."""
        with self._lock:
            indices = self._record("resume", [node for node in self._nodes(nodes) if node in self._running])
            if indices:
                self._backend.resume(indices)
            self._paused.difference_update(indices)
        self._returned(indices)

    def lose_store(self, node: NodeName) -> None:
        """Kill the node, delete all that it stored, and start it again after `bvc rejoin`."""
        [index] = self._record("lose the store of", [self._index(node)])
        self._end([index], gently=False)
        self._backend.replace_store(index, self._variables(index))
        self._store_lost(index)
        self._start([index])

    def partition(self, *groups: Group) -> None:
        """Bytes between the groups vanish, and neither end is told.

        Unnamed nodes form one more group. It replaces any earlier partition.
        """
        with self._lock:
            self._impose(self._links.partition(*map(self._group, groups)))

    def delay(self, seconds: float, between: Group = "all", and_: Group = "all") -> None:
        """The links between two groups take this long in each direction."""
        with self._lock:
            self._impose(self._links.delay(seconds, self._group(between), self._group(and_)))

    def cut(self, source: Group, target: Group) -> None:
        """Bytes from source to target vanish. Those going back arrive, until the pair's link times out."""
        with self._lock:
            self._impose(self._links.cut(self._group(source), self._group(target)))

    def reset(self, between: Group = "all", and_: Group = "all") -> None:
        """Break those links' connections once. Both ends see it, and link again in their own time."""
        with self._lock:
            links, state = self._links.reset(self._group(between), self._group(and_))
            self._impose(state, links)
            self._backend.reset(links)

    def heal(self) -> None:
        """End the partition, and every cut and delay. The nodes then link again in their own time."""
        with self._lock:
            self._impose(self._links.heal())

    def wait_for_mesh(self) -> None:
        """Return once every two honest nodes that are running are linked, unless their link is cut."""
        self._linking.wait_for_mesh(self._answering, self.byzantine, self._links.severed)

    def check(self) -> None:
        """Raise OperationError, with the end of its log, if a daemon has ended without being asked to.

        `propose`, `expect_agreement` and the end of the with block do this too.
        """
        __tracebackhide__ = True
        with self._lock:
            self._unreported += self._deaths(self._running).values()
            if self._unreported:
                raise OperationError(self._unreported.pop(0))

    def close(self) -> None:
        """End the nodes, with no check. Leaving the with block does this."""
        if not self._owned:
            return
        try:
            while self._clients:
                self._clients.popitem()[1].close()
            self._resources.close()
        finally:
            self._opened, self._running, self._paused = None, set(), set()
            self._links, self._faults, self._unreported = Links(self.names), [], []

    @abstractmethod
    def _make_backend(self, resources: ExitStack) -> Backend: ...

    def _prepare_relay(self, links: Collection[Link]) -> None:
        """Raise UsageError if the back end could not relay them all."""

    def _returned(self, nodes: Sequence[int]) -> None:
        """These have been started or resumed."""

    def _store_lost(self, node: int) -> None:
        """The node is about to start with nothing."""

    @property
    def _backend(self) -> Backend:
        if self._opened is None:
            raise UsageError(f"a {type(self).__name__} runs only inside its with block")
        return self._opened

    @property
    def _owned(self) -> bool:
        """A forked process may unwind through the with block, and must leave the cluster to its parent."""
        return os.getpid() == self._owner

    @property
    def _linking(self) -> Linking:
        return Linking(self.names, self.client, self.check, self._latest_log, self._backend.poll_seconds)

    @property
    def _answering(self) -> list[int]:
        return sorted(self._running - self._paused - self._starting)

    def _latest_log(self, node: int) -> str:
        """An earlier run's last words would pass for this one's."""
        return self.log(node)[self._logged_before.get(node, 0) :]

    def _open(self) -> None:
        self._owner = os.getpid()
        self._make_directory(self._resources)
        # The back end comes first, so that its launcher imports while the keys are made.
        self._opened = self._make_backend(self._resources)
        if not (self.directory / CLUSTER_FILE).exists():
            addresses = self._opened.addresses()
            init_cluster(
                self.directory,
                self.parameters,
                addresses=addresses,
                settings=self._declared,
                topics=self._shapes,
            )
        if not self._temporary:
            self._resources.callback(self._stop_gently)
        if self._relayed:
            self._opened.relay(self._relayed)

    def _stop_gently(self) -> None:
        with suppress(OperationError):
            self._backend.end(self._running, gently=True)

    def _record(self, action: str, nodes: list[int]) -> list[int]:
        if nodes:
            self._faults.append((now(), f"{action} {named(self.names, nodes)}"))
        return nodes

    def _start(self, nodes: Sequence[int]) -> None:
        with self._lock:
            down = [node for node in nodes if node not in self._running]
            # Its answers would pass for those of the daemon that is about to fail to start.
            if busy := [node for node in down if self._linking.linked(node) is not None]:
                raise OperationError(f"{self.names[busy[0]]} is already running")
            parcels = [self._parcels[node] for node in down if node in self._parcels]
            for parcel in parcels:
                parcel.write(self._modules)
            self._backend.supply({module for parcel in parcels for module in parcel.modules})
            self._logged_before |= {node: len(self.log(node)) for node in down}
            self._backend.start({node: self._variables(node) for node in down})
            self._running.update(down)
            self._starting.update(down)
        try:
            self._linking.wait_for_apis(down)
        finally:
            with self._lock:
                self._starting.difference_update(down)
                self._starts.update(down)
        self._returned(down)

    def _end(self, nodes: Sequence[int], *, gently: bool) -> None:
        with self._lock:
            if not (ending := self._running.intersection(nodes)):
                return
            # Ending a liar must not hide that its own mistake had ended it already.
            liars = self.byzantine
            self._unreported += [words for node, words in self._deaths(ending).items() if node in liars]
            ending &= self._running
            self._running -= ending
            self._paused -= ending
            self._backend.end(ending, gently=gently)

    def _pause(self, nodes: Iterable[int]) -> None:
        with self._lock:
            if running := self._running.intersection(nodes):
                self._backend.pause(running)
                self._paused |= running

    def _deaths(self, nodes: Collection[int]) -> dict[int, str]:
        """In words, for those of these that have ended. They no longer count as running."""
        try:
            ended = self._backend.ended(sorted(nodes))
        except OperationError:
            # The back end itself is broken, and can watch over nothing more.
            self.close()
            raise
        self._running -= ended.keys()
        self._paused -= ended.keys()
        return {
            node: f"{self.names[node]} {how}{log_ends(self._latest_log(node))}" for node, how in ended.items()
        }

    def _silence(self, node: int, error: OperationError) -> OperationError:
        """What to raise when a running node does not answer. Its death says more than the connection's."""
        deadline = now() + _DYING_SECONDS
        while node in self._running and now() < deadline:
            with self._lock:
                if death := self._deaths([node]).get(node):
                    return OperationError(death)
            time.sleep(self._backend.poll_seconds)
        return OperationError(
            f"{self.names[node]} does not answer: {error}{log_ends(self._latest_log(node))}"
        )

    def _group(self, given: Group) -> list[int]:
        if isinstance(given, str) or not isinstance(given, Iterable):
            return self._nodes(() if given == "all" and given not in self.names else [given])
        if not (nodes := self._distinct(given)):
            raise UsageError("a list of nodes is empty")
        return nodes

    def _links_among(self, relay: Relayed) -> set[Link]:
        if isinstance(relay, bool):
            links = links_between(self._nodes(()), self._nodes(())) if relay else set()
        else:
            pairs = [self._group(pair) for pair in relay]
            if any(len(pair) != 2 for pair in pairs):
                raise UsageError("relay is True, False or a list of pairs of nodes")
            links = {(min(pair), max(pair)) for pair in pairs}
        if links:
            self._prepare_relay(links)
        return links

    def _impose(self, links: Links, also_relayed: Collection[Link] = ()) -> None:
        backend = self._backend
        if not links.troubled.union(also_relayed) <= self._relayed:
            self._relay_everything()
        if self._relayed:
            backend.impose(links.conditions)
        self._links = links
        self._faults.append((now(), links.last_change))

    def _relay_everything(self) -> None:
        """A daemon reads where to dial only when it starts, so the running ones are restarted, this once."""
        everything, running, paused = self._links_among(True), sorted(self._running), sorted(self._paused)
        self._end(self._record("restart, to go through the relay,", running), gently=False)
        self._relayed = everything
        self._backend.relay(everything)
        # A paused node has to run for a moment, and must be heard by nobody.
        if paused:
            self._backend.impose(self._links.cut(paused, self._nodes(())).conditions)
        self._start(running)
        self._pause(paused)
        self.wait_for_mesh()
