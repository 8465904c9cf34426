"""A cluster of real daemons on this machine."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self

from ...node import AsyncClient, Client
from ...node.config.files import StrPath
from ...protocol import OperationError, Parameters, UsageError
from .files import LocalFiles
from .processes import Processes, describe_exit

_POLL_SECONDS = 0.02
# Limits for a machine in trouble: every wait ends as soon as its condition holds.
_START_SECONDS = 120.0
_STOP_SECONDS = 10.0
_LIAR_LINK_SECONDS = 5.0


class LocalCluster(LocalFiles):
    """A context manager that runs one daemon process for each node, and leaves none behind.

        with LocalCluster(nodes=4, faults=1, dim=1, byzantine={3: "equivocate"}) as cluster:
            for node in range(4):
                cluster.client(node).propose("first", [node])
            print(cluster.client(0).get("first", wait=10).decision)

    Give `parameters`, or their fields as keywords, for a new cluster on free ports. It lives in `directory`,
    or else in a temporary one. Give only `directory` to run the cluster that is already there.

    `settings` are those of node.toml, for every node. Each daemon logs to `log_path(node)`.
    Entering returns once the honest nodes are all linked; with `autostart=False`
    it only writes the files, so that nodes can be configured first.

    A node is an index from 0, and a method that is given no nodes acts on all. Methods block, and may be
    called from any thread.
    """

    def __init__(
        self,
        parameters: Parameters | None = None,
        *,
        directory: StrPath | None = None,
        byzantine: Mapping[int, str] | None = None,
        settings: Mapping[str, object] | None = None,
        autostart: bool = True,
        **fields: Any,
    ) -> None:
        if fields and parameters:
            raise UsageError(f"give either parameters or {', '.join(fields)}, not both")
        super().__init__(Parameters(**fields) if fields else parameters, directory)
        self._autostart = autostart
        self._processes: Processes | None = None
        self._pids: dict[int, int] = {}
        self._paused: set[int] = set()
        self._clients: dict[int, Client] = {}
        self._lock = threading.RLock()
        self._resources = ExitStack()
        for node in self._nodes(()):
            self.configure(node, **(settings or {}))
        for node, behaviour in (byzantine or {}).items():
            self.configure(node, byzantine=behaviour)

    def __enter__(self) -> Self:
        try:
            self._open()
            if self._autostart:
                self.start()
                self.wait_for_mesh()
        except BaseException:
            self._close()
            raise
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self.check()
        finally:
            self._close()

    def pid(self, node: int) -> int | None:
        """None while the node is down."""
        return self._pids.get(node)

    def client(self, node: int) -> Client:
        """The cluster keeps and closes it."""
        with self._lock:
            if node not in self._clients:
                self._clients[node] = Client.from_directory(self.node_directory(node))
            return self._clients[node]

    def async_client(self, node: int) -> AsyncClient:
        """A new one, for the caller to close."""
        return AsyncClient.from_directory(self.node_directory(node))

    def start(self, *nodes: int) -> None:
        """Start those that are down, and return once their APIs answer."""
        with self._lock:
            down = [node for node in self._nodes(nodes) if node not in self._pids]
            # Its answers would pass for those of the daemon that is about to fail to start.
            if busy := [node for node in down if self._linked(node) is not None]:
                raise OperationError(f"{self.names[busy[0]]} is already running")
            for node in down:
                home, log = self.node_directory(node), self.log_path(node)
                self._pids[node] = self._running().start([str(home)], self._environment(node), log)
        if late := self._wait(down, lambda node: self._linked(node) is not None, _START_SECONDS):
            raise OperationError(f"{self.names[late[0]]} did not answer in time{self._log_tail(late[0])}")

    def stop(self, *nodes: int) -> None:
        """Send SIGTERM, and return once they have gone."""
        self._end(nodes, signal.SIGTERM)

    def kill(self, *nodes: int) -> None:
        """Send SIGKILL to all at once, and return once they have gone."""
        self._end(nodes, signal.SIGKILL)

    def restart(self, *nodes: int) -> None:
        self.stop(*nodes)
        self.start(*nodes)

    def pause(self, *nodes: int) -> None:
        """Freeze the processes. Their connections stay open."""
        with self._lock:
            self._paused.update(self._signal(nodes, signal.SIGSTOP))

    def resume(self, *nodes: int) -> None:
        with self._lock:
            self._paused.difference_update(self._signal(nodes, signal.SIGCONT))

    def wait_for_mesh(self) -> None:
        """Return once every two honest nodes that are running are linked."""
        running = sorted(self._pids.keys() - self._paused)
        honest = [node for node in running if node not in self.byzantine]

        def unlinked(peers: list[int], seconds: float) -> list[int]:
            names = {self.names[peer] for peer in peers}
            return self._wait(honest, lambda n: names <= {self.names[n], *(self._linked(n) or ())}, seconds)

        if late := unlinked(honest, _START_SECONDS):
            raise OperationError(f"{self.names[late[0]]} did not reach its peers{self._log_tail(late[0])}")
        # A liar need not keep its links, but one that is not yet heard would test nothing.
        if running != honest:
            unlinked(running, _LIAR_LINK_SECONDS)

    def check(self) -> None:
        """Raise OperationError, with the end of its log, if a daemon has ended without being asked to."""
        with self._lock:
            try:
                codes = self._running().exit_codes()
            except OperationError:
                self._close()
                raise
            for node, pid in self._pids.items():
                if pid in codes:
                    del self._pids[node]
                    self._paused.discard(node)
                    raise OperationError(
                        f"{self.names[node]} {describe_exit(codes[pid])}{self._log_tail(node)}"
                    )

    def _open(self) -> None:
        self._make_directory(self._resources)
        # The launcher starts first, so that it imports while the keys are made.
        self._processes = Processes(self.parameters, self.directory if self._temporary else None)
        self._resources.callback(self._processes.close)
        self._write_files(self._resources)
        if not self._temporary:
            self._resources.callback(self._stop_gently)

    def _close(self) -> None:
        try:
            while self._clients:
                self._clients.popitem()[1].close()
            self._resources.close()
        finally:
            self._processes, self._pids, self._paused = None, {}, set()

    def _stop_gently(self) -> None:
        with suppress(OperationError):
            self.stop()

    def _signal(self, nodes: Sequence[int], number: signal.Signals) -> list[int]:
        running = [node for node in self._nodes(nodes) if node in self._pids]
        for node in running:
            self._running().signal(self._pids[node], number)
        return running

    def _end(self, nodes: Sequence[int], number: signal.Signals) -> None:
        with self._lock:
            ending = self._signal(nodes, number)
            self.resume(*nodes)
            self._running().wait([self._pids.pop(node) for node in ending], kill_after_seconds=_STOP_SECONDS)

    def _linked(self, node: int) -> set[str] | None:
        """The names of the node's connected peers, or None if it does not answer."""
        try:
            peers = self.client(node).status()["peers"]
        except (OperationError, UsageError):
            # Perhaps another program has the port, in which case the daemon is about to say so and exit.
            return None
        return {name for name, peer in peers.items() if peer["connected"]}

    def _wait(self, nodes: Iterable[int], condition: Callable[[int], bool], seconds: float) -> list[int]:
        """Poll one node at a time, to leave the cores to the daemons. Return those not ready in time."""
        waiting, deadline = list(nodes), time.monotonic() + seconds
        while waiting and time.monotonic() < deadline:
            if condition(waiting[-1]):
                waiting.pop()
            else:
                self.check()
                time.sleep(_POLL_SECONDS)
        return waiting[::-1]

    def _running(self) -> Processes:
        if self._processes is None:
            raise UsageError("a LocalCluster runs only inside its with block")
        return self._processes
