"""A cluster of real daemons on this machine."""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from ..node import AsyncClient, Client, Cluster, init_cluster
from ..node.addresses import Address
from ..node.files import CLUSTER_FILE, StrPath
from ..node.settings import NodeSettings
from ..protocol import ConfigurationError, OperationError, Parameters, UsageError
from .ports import LOOPBACK, reserved_ports
from .processes import Processes, describe_exit

_POLL_SECONDS = 0.02
# Limits for a machine in trouble: every wait ends as soon as its condition holds.
_START_SECONDS = 120.0
_STOP_SECONDS = 10.0
_LIAR_LINK_SECONDS = 5.0
# One value of these cannot suit all the nodes.
_ONE_NODE_VARIABLES = ("BVC_API_LISTEN", "BVC_PEER_LISTEN", "BVC_BYZANTINE")


class LocalCluster:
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
        parameters = Parameters(**fields) if fields else parameters
        self._directory = None if directory is None else Path(directory).absolute()
        self._cluster = _existing_cluster(self._directory, parameters)
        self.parameters = parameters or self._members().parameters
        self._autostart = autostart
        self._settings: list[dict[str, object]] = [{} for _ in range(self.parameters.nodes)]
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
        if clashing := [name for name in _ONE_NODE_VARIABLES if os.environ.get(name)]:
            raise ConfigurationError(f"unset {clashing[0]}: it would apply to every node of the cluster")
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

    @property
    def directory(self) -> Path:
        if self._directory is None:
            raise UsageError("a new LocalCluster has no files until its with block is entered")
        return self._directory

    @property
    def names(self) -> tuple[str, ...]:
        return self._members().names

    @property
    def byzantine(self) -> dict[int, str]:
        """The behaviour of each node that was told to lie."""
        return {
            node: str(each["byzantine"]) for node, each in enumerate(self._settings) if each.get("byzantine")
        }

    @property
    def honest(self) -> list[int]:
        return sorted(set(self._nodes(())) - self.byzantine.keys())

    def node_directory(self, node: int) -> Path:
        return self.directory / self.names[self._nodes([node])[0]]

    def log_path(self, node: int) -> Path:
        return self.node_directory(node) / "node.log"

    def peer_address(self, node: int) -> tuple[str, int]:
        return Address.parse(self._members().members[node].address)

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

    def configure(self, node: int, **settings: object) -> None:
        """Override settings of node.toml from the node's next start. `byzantine=""` makes it honest."""
        checked = NodeSettings.given(settings)
        if "api_listen" in checked.model_fields_set:
            raise ConfigurationError(
                "api_listen cannot be overridden, as clients find a node by its node.toml"
            )
        if checked.byzantine:
            from ..protocol.behaviours import check_behaviour

            check_behaviour(checked.byzantine)
        self._settings[self._nodes([node])[0]].update(checked.model_dump(exclude_unset=True))

    def start(self, *nodes: int) -> None:
        """Start those that are down, and return once their APIs answer."""
        with self._lock:
            down = [node for node in self._nodes(nodes) if node not in self._pids]
            # Its answers would pass for those of the daemon that is about to fail to start.
            if busy := [node for node in down if self._linked(node) is not None]:
                raise OperationError(f"{self.names[busy[0]]} is already running")
            for node in down:
                self._spawn(node)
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
                    raise OperationError(
                        f"{self.names[node]} {describe_exit(codes[pid])}{self._log_tail(node)}"
                    )

    def _open(self) -> None:
        scratch = None
        if self._directory is None:
            scratch = self._directory = Path(tempfile.mkdtemp(prefix="bvc-"))
            self._resources.callback(self._remove_files)
        self._processes = Processes(scratch)
        self._resources.callback(self._processes.close)
        if self._cluster is None:
            ports = self._resources.enter_context(reserved_ports(2 * self.parameters.nodes))
            each = [f"{LOOPBACK}:{port}" for port in ports]
            addresses = list(zip(each[::2], each[1::2], strict=True))
            self._cluster = init_cluster(self.directory, self.parameters, addresses=addresses)
        if scratch is None:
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

    def _remove_files(self) -> None:
        shutil.rmtree(self.directory, ignore_errors=True)
        self._directory = self._cluster = None

    def _spawn(self, node: int) -> None:
        home = self.node_directory(node)
        # A mistake in the files or the environment is the caller's error, rather than a daemon's death.
        self._settings[node]["byzantine"] = NodeSettings.load(
            home, os.environ, self._settings[node]
        ).byzantine
        variables = {f"BVC_{name.upper()}": _as_text(value) for name, value in self._settings[node].items()}
        self._pids[node] = self._running().start([str(home)], variables, self.log_path(node))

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

    def _log_tail(self, node: int) -> str:
        if not self.log_path(node).exists():
            return ""
        lines = self.log_path(node).read_text(errors="replace").splitlines()[-20:]
        return "\n  ".join([". Its log ends:", *lines])

    def _nodes(self, nodes: Sequence[int]) -> Sequence[int]:
        everyone = range(self.parameters.nodes)
        if strangers := [node for node in nodes if node not in everyone]:
            raise UsageError(f"there is no node {strangers[0]!r}: give an index from 0 to {everyone[-1]}")
        return list(dict.fromkeys(nodes)) or everyone

    def _members(self) -> Cluster:
        return self._cluster or Cluster.load(self.directory)

    def _running(self) -> Processes:
        if self._processes is None:
            raise UsageError("a LocalCluster runs only inside its with block")
        return self._processes


def _existing_cluster(directory: Path | None, parameters: Parameters | None) -> Cluster | None:
    if directory is None or not (directory / CLUSTER_FILE).exists():
        if parameters:
            return None
        if directory:
            raise ConfigurationError(f"there is no {CLUSTER_FILE} in {directory}: bvc init makes a cluster")
        raise UsageError("give nodes, faults and dim for a new cluster, or the directory of an existing one")
    cluster = Cluster.load(directory)
    if parameters not in (None, cluster.parameters):
        raise ConfigurationError(f"{directory} already holds a cluster with other parameters")
    if absent := [name for name in cluster.names if not (directory / name).is_dir()]:
        raise ConfigurationError(f"{directory} is not a whole cluster, as it has no directory {absent[0]}")
    return cluster


def _as_text(value: object) -> str:
    return ",".join(f"{k}={v}" for k, v in value.items()) if isinstance(value, dict) else str(value)
