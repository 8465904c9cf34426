"""The directories and settings of a cluster on this machine, whether or not it is running."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from ...node import Cluster, init_cluster
from ...node.config.addresses import Address
from ...node.config.files import CLUSTER_FILE, StrPath
from ...node.config.settings import NodeSettings
from ...protocol import ConfigurationError, Parameters, UsageError
from ..ports import LOOPBACK, reserved_ports

# One value of these cannot suit all the nodes.
_ONE_NODE_VARIABLES = ("BVC_API_LISTEN", "BVC_PEER_LISTEN", "BVC_BYZANTINE")
_LOG_TAIL_LINES = 20


class LocalFiles:
    """The part of LocalCluster that needs no process. A node is an index from 0."""

    def __init__(self, parameters: Parameters | None, directory: StrPath | None) -> None:
        self._temporary = directory is None
        self._directory = None if directory is None else Path(directory).absolute()
        self._cluster = _existing_cluster(self._directory, parameters)
        self.parameters = parameters or self._members().parameters
        self._settings: list[dict[str, object]] = [{} for _ in range(self.parameters.nodes)]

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

    def configure(self, node: int, **settings: object) -> None:
        """Override settings of node.toml from the node's next start. `byzantine=""` makes it honest."""
        checked = NodeSettings.given(settings)
        if "api_listen" in checked.model_fields_set:
            raise ConfigurationError(
                "api_listen cannot be overridden, as clients find a node by its node.toml"
            )
        if checked.byzantine:
            from ...protocol.behaviours import check_behaviour

            check_behaviour(checked.byzantine)
        self._settings[self._nodes([node])[0]].update(checked.model_dump(exclude_unset=True))

    def _make_directory(self, resources: ExitStack) -> None:
        if clashing := [name for name in _ONE_NODE_VARIABLES if os.environ.get(name)]:
            raise ConfigurationError(f"unset {clashing[0]}: it would apply to every node of the cluster")
        if self._temporary:
            self._directory = Path(tempfile.mkdtemp(prefix="bvc-"))
            resources.callback(self._remove_files)

    def _write_files(self, resources: ExitStack) -> None:
        if self._cluster is None:
            ports = resources.enter_context(reserved_ports(2 * self.parameters.nodes))
            each = [f"{LOOPBACK}:{port}" for port in ports]
            addresses = list(zip(each[::2], each[1::2], strict=True))
            self._cluster = init_cluster(self.directory, self.parameters, addresses=addresses)

    def _remove_files(self) -> None:
        shutil.rmtree(self.directory, ignore_errors=True)
        self._directory = self._cluster = None

    def _environment(self, node: int) -> dict[str, str]:
        """The node's overrides, as BVC_* variables."""
        settings = self._settings[node]
        # A mistake in the files or the environment is the caller's error, rather than a daemon's death.
        settings["byzantine"] = NodeSettings.load(self.node_directory(node), os.environ, settings).byzantine
        return {f"BVC_{name.upper()}": _as_text(value) for name, value in settings.items()}

    def _log_tail(self, node: int) -> str:
        if not self.log_path(node).exists():
            return ""
        lines = self.log_path(node).read_text(errors="replace").splitlines()[-_LOG_TAIL_LINES:]
        return "\n  ".join([". Its log ends:", *lines])

    def _nodes(self, nodes: Sequence[int]) -> Sequence[int]:
        everyone = range(self.parameters.nodes)
        if strangers := [node for node in nodes if node not in everyone]:
            raise UsageError(f"there is no node {strangers[0]!r}: give an index from 0 to {everyone[-1]}")
        return list(dict.fromkeys(nodes)) or everyone

    def _members(self) -> Cluster:
        return self._cluster or Cluster.load(self.directory)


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
