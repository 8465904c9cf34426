"""The cluster on each back end."""

from collections.abc import Collection, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, cast

from ...node import Cluster
from ...node.config.addresses import Address
from ...protocol import Parameters, UsageError
from ..local.daemons import LOG_FILE, Daemons, check_descriptors
from ..local.processes import Processes, SpareLauncher
from ..relay import Link
from .backend import Backend
from .files import NodeName
from .testbed import Testbed


class LocalCluster(Testbed):
    """A context manager that runs one daemon process for each node, and leaves none behind.

        with LocalCluster(nodes=4, faults=1, dim=1, byzantine={3: "equivocate"}) as cluster:
            cluster.propose("first", [[0], [1], [2], [3]])
            print(cluster.expect_agreement("first").decision)

    Give `parameters`, or their fields as keywords, for a new cluster on free ports. It lives in `directory`,
    or else in a temporary one. Give only `directory` to run the cluster that is already there. Entering
    returns once the honest nodes are all linked, and leaving raises OperationError if a daemon has died.

    - `byzantine` maps a node to its way of lying: a name, or a subclass of `Behaviour`.
    - `topics` maps each further topic's name to its parameters, as in `{"weights": {"dim": 50}}`. A topic has
      the cluster's f unless it gives its own, and a liar lies in every topic.
    - `settings` are those of node.toml, for every node.
    - `autostart=False` only writes the files, so that nodes can be configured first.
    - `logs` is where a failed check keeps the logs, in place of a new temporary directory.
    - `relay` is True for all links, or lists pairs of nodes. A link can be cut, reset or delayed only while
      it goes through the relay. The first such fault of any other link restarts the running nodes, to send
      all links through it. The pytest fixtures relay every link.

    A node is an index from 0 or a name, and a method that is given no nodes acts on all. A group is a node, a
    list of nodes, or "all". Methods block, and may be called from any thread.
    """

    _spare: SpareLauncher | None = None
    """Of a test run. Without it, the launcher ends with the cluster."""

    def pid(self, node: NodeName) -> int | None:
        """The id of the node's process, or None while it is down."""
        index = self._index(node) if isinstance(node, str) else node
        return cast(Daemons, self._backend).pids[index] if index in self._running else None

    def log_path(self, node: NodeName) -> Path:
        """The file that the node logs to."""
        return self.node_directory(node) / LOG_FILE

    def peer_address(self, node: NodeName) -> tuple[str, int]:
        """Where the node listens for its peers."""
        return Address.parse(Cluster.load(self.directory).members[self._index(node)].address)

    def _make_backend(self, resources: ExitStack) -> Backend:
        cluster = self.parameters, self.directory if self._temporary else None
        launcher = self._spare.lend(*cluster) if self._spare else closing(Processes(*cluster))
        homes = [self.directory / name for name in self.names]
        return Daemons(resources.enter_context(launcher), homes, self._modules, self._inherited, resources)

    def _prepare_relay(self, links: Collection[Link]) -> None:
        check_descriptors(len(links), len(self.names))


class ComposeCluster(Testbed):
    """The same, with a container for each node. It is always a new cluster, and its volumes go with it."""

    def __init__(self, parameters: Parameters | None = None, **options: Any) -> None:
        from ..compose.engine import Engine

        if options.get("directory") is not None:
            raise UsageError("a test's containers are always a new cluster, and so take no directory")
        super().__init__(parameters, **options)
        self._engine = Engine()

    def require_pausing(self, words: str) -> None:
        if not self._engine.can_pause:
            raise UsageError(
                f"cannot {words} in containers: this Docker engine runs without cgroups, and so "
                "cannot freeze one. Run on processes"
            )

    def _pause(self, nodes: Iterable[int]) -> None:
        if nodes := list(nodes):
            self.require_pausing(f"pause {self.names[nodes[0]]}")
        super()._pause(nodes)

    def _make_backend(self, resources: ExitStack) -> Backend:
        from ..compose.containers import Containers

        return Containers(self._engine, self.directory, self.names, self._modules, resources)


CLUSTERS: dict[str, type[Testbed]] = {"processes": LocalCluster, "compose": ComposeCluster}
