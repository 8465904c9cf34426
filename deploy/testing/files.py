"""The directories and settings of a cluster, whether or not it is running."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...node import Cluster
from ...node.config.cluster import check_topic_name, topic_parameters
from ...node.config.files import CLUSTER_FILE, StrPath
from ...node.config.settings import NodeSettings
from ...protocol import ConfigurationError, Parameters, UsageError

if TYPE_CHECKING:
    from .parcels import Parcel

NodeName = int | str
"""An index from 0, or a name."""

# One value of these cannot suit all the nodes.
_ONE_NODE_VARIABLES = ("BVC_API_LISTEN", "BVC_PEER_LISTEN", "BVC_BYZANTINE")
# A new cluster has its own places and files, whatever the environment says for a node of the user's.
_PLACE_VARIABLES = ("BVC_PEER_ADDRESSES", "BVC_DATA_DIR", "BVC_API_TLS_CERTIFICATE", "BVC_API_TLS_KEY")


class ClusterFiles:
    """The part of a `Testbed` that needs nothing to run."""

    def __init__(self, parameters: Parameters | None, directory: StrPath | None) -> None:
        self._temporary = directory is None
        self._directory = None if directory is None else Path(directory).absolute()
        existing = _existing_cluster(self._directory, parameters)
        self.parameters = parameters or Cluster.load(self.directory).parameters
        """Those of the default topic."""
        self.names = existing.names if existing else tuple(f"node{n}" for n in range(self.parameters.nodes))
        """The nodes' names, in order."""
        self._settings: list[dict[str, object]] = [{} for _ in self.names]
        self._parcels: dict[int, Parcel] = {}
        self._new = existing is None
        self._shapes = dict(existing.topics if existing else {})
        """Of the topics, by name."""
        self._declared: dict[str, object] = {}
        """The settings for a new cluster's node.toml."""
        self._inherited = self._inheritable()
        """The BVC_* variables that apply to every node."""

    @property
    def directory(self) -> Path:
        """Where the cluster's files are."""
        if self._directory is None:
            raise UsageError(f"a new {type(self).__name__} has no files until its with block is entered")
        return self._directory

    @property
    def byzantine(self) -> dict[int, str]:
        """The behaviour of each node that was told to lie, by index."""
        return {
            node: str(each["byzantine"]) for node, each in enumerate(self._settings) if each.get("byzantine")
        }

    @property
    def honest(self) -> list[int]:
        """The indices of the nodes that were not told to lie."""
        return sorted(set(self._nodes(())) - self.byzantine.keys())

    def node_directory(self, node: NodeName) -> Path:
        """Where that node's files are."""
        return self.directory / self.names[self._index(node)]

    def configure(self, node: NodeName, **settings: object) -> None:
        """Override settings of node.toml from the node's next start. `byzantine=""` makes it honest."""
        index, parcel = self._index(node), None
        if settings.get("feeds") is not None:
            raise ConfigurationError(
                "feeds are declared in the settings of a new cluster, or in each node.toml"
            )
        if behaviour := settings.get("byzantine"):
            from .parcels import pack

            parcel = pack(behaviour)
            settings["byzantine"] = parcel.label
        checked = NodeSettings.given(settings)
        if "api_listen" in checked.model_fields_set:
            raise ConfigurationError(
                "api_listen cannot be overridden, as clients find a node by its node.toml"
            )
        self._settings[index].update(checked.model_dump(exclude_unset=True))
        if parcel:
            self._parcels[index] = parcel
        elif "byzantine" in checked.model_fields_set:
            self._parcels.pop(index, None)

    def _declare_topics(self, topics: Mapping[str, Parameters | Mapping[str, Any]]) -> None:
        """A topic has the cluster's f unless it gives its own."""
        for name, given in topics.items():
            check_topic_name(name)
            if not isinstance(given, Parameters | Mapping):
                raise ConfigurationError(f"topic {name}: give its parameters, such as {{'dim': 2}}")
            if not isinstance(given, Parameters):
                given = topic_parameters(name, len(self.names), {"faults": self.parameters.faults, **given})
            if not self._new and self._shapes.get(name) != given:
                raise ConfigurationError(
                    f"the cluster in {self.directory} has no such topic {name}: see bvc topic"
                )
            self._shapes[name] = given

    def _configure_all(self, settings: Mapping[str, object]) -> None:
        if self._new and settings.get("feeds") is not None:
            # A variable cannot say all that there is to a feed.
            self._declared = NodeSettings.given(settings).model_dump(include={"feeds"})
        for node in self._nodes(()):
            self.configure(node, **{name: settings[name] for name in settings if name not in self._declared})

    @property
    def _modules(self) -> Path:
        """Where the daemons find the user's behaviours. No member's name starts with a dot."""
        return self.directory / ".behaviours"

    def _inheritable(self) -> dict[str, str]:
        names = {name for name in os.environ if name.startswith("BVC_")}
        if self._new:
            names &= {f"BVC_{name.upper()}" for name in NodeSettings.model_fields}
            names -= {*_ONE_NODE_VARIABLES, *_PLACE_VARIABLES}
        return {name: os.environ[name] for name in names}

    def _make_directory(self, resources: ExitStack) -> None:
        self._inherited = self._inheritable()
        if clashing := [name for name in _ONE_NODE_VARIABLES if self._inherited.get(name)]:
            raise ConfigurationError(f"unset {clashing[0]}: it would apply to every node of the cluster")
        if self._temporary:
            self._directory = Path(tempfile.mkdtemp(prefix="bvc-"))
            resources.callback(self._remove_files)

    def _remove_files(self) -> None:
        shutil.rmtree(self.directory, ignore_errors=True)
        self._directory = None

    def _variables(self, node: int) -> dict[str, str]:
        """The node's overrides, as BVC_* variables."""
        settings = self._settings[node]
        # A mistake in the files or the environment is the caller's error, rather than a daemon's death.
        settings["byzantine"] = NodeSettings.load(
            self.node_directory(node), self._inherited, settings
        ).byzantine
        variables = {f"BVC_{name.upper()}": _as_text(value) for name, value in settings.items()}
        return variables | ({"BVC_BYZANTINE": self._parcels[node].name} if node in self._parcels else {})

    def _index(self, node: object) -> int:
        if isinstance(node, str) and node in self.names:
            return self.names.index(node)
        if not isinstance(node, Iterable) and node in (everyone := list[object](range(len(self.names)))):
            return everyone.index(node)
        raise UsageError(
            f"there is no node {node!r}: give an index from 0 to {len(self.names) - 1}, "
            f"or a name such as {self.names[0]!r}"
        )

    def _nodes(self, nodes: Sequence[NodeName]) -> list[int]:
        """No nodes stand for all."""
        return list(dict.fromkeys(map(self._index, nodes)) or range(len(self.names)))

    def _distinct(self, nodes: Iterable[object]) -> list[int]:
        indices = [self._index(node) for node in nodes]
        if twice := [index for index in indices if indices.count(index) > 1]:
            raise UsageError(f"{self.names[twice[0]]} is named twice")
        return indices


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
