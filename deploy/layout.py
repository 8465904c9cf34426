"""A cluster's directory, or one node's, checked to be one that containers can run."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ..node import Cluster
from ..node.config import files
from ..node.config.directory import NodeConfig
from ..protocol import ConfigurationError

# A service's name is also a host name and part of an image's name.
_SERVICE_NAME = re.compile(r"(?!localhost$)[a-z][a-z0-9]*(-[a-z0-9]+)*")
_NODE_FILES = (
    files.SETTINGS_FILE,
    files.CLUSTER_FILE,
    files.CERTIFICATE_FILE,
    files.KEY_FILE,
    files.TOKEN_FILE,
)


@dataclass(frozen=True)
class Layout:
    directory: Path
    cluster: Cluster
    nodes: tuple[NodeConfig, ...]

    @classmethod
    def load(cls, directory: Path) -> Self:
        if not directory.is_dir():
            raise ConfigurationError(f"there is no directory {directory}: bvc init makes a cluster")
        if is_one_node(directory):
            raise ConfigurationError(f"{directory} is one node's directory: give the one that holds them all")
        cluster = Cluster.load(directory)
        nodes = tuple(NodeConfig.load(directory / name, {}, {}) for name in cluster.names)
        for name, node in zip(cluster.names, nodes, strict=True):
            if (node.name, node.cluster.fingerprint) != (name, cluster.fingerprint):
                raise ConfigurationError(f"{node.directory} is not {name} of the cluster in {directory}")
            _check_files(node)
        return cls(directory, cluster, nodes)

    @classmethod
    def load_one(cls, directory: Path) -> Self:
        node = NodeConfig.load(directory, {}, {})
        _check_files(node)
        return cls(directory, node.cluster, (node,))

    @property
    def services(self) -> tuple[str, ...]:
        """A DNS label for each member of the cluster."""
        names = self.cluster.names
        if all(map(_SERVICE_NAME.fullmatch, names)):
            return names
        return tuple(f"node{index}" for index in range(len(names)))


def is_one_node(directory: Path) -> bool:
    return (directory / files.SETTINGS_FILE).exists()


def needed_files(node: NodeConfig) -> list[str]:
    """What the daemon reads, relative to the node's directory."""
    tls = (node.settings.api_tls_certificate, node.settings.api_tls_key)
    optional = [files.READ_TOKEN_FILE] if os.path.lexists(node.directory / files.READ_TOKEN_FILE) else []
    return [*_NODE_FILES, *optional, *filter(None, tls)]


def check_environment() -> None:
    """Before clients are made from the nodes' directories."""
    if os.environ.get("BVC_API_LISTEN"):
        raise ConfigurationError("unset BVC_API_LISTEN: every node would be looked for at that address")


def _check_files(node: NodeConfig) -> None:
    for name in needed_files(node):
        path = node.directory / name
        if not path.is_file():
            raise ConfigurationError(f"{node.name} cannot start without {path}")
        absolute = Path(name).is_absolute() or (path.is_symlink() and path.readlink().is_absolute())
        if absolute or ".." in Path(name).parts or node.directory.resolve() not in path.resolve().parents:
            raise ConfigurationError(
                f"a container sees only {node.directory}, and so not {name}: "
                "copy the file there, and name it by a relative path"
            )
