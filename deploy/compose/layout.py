"""A cluster's directory, checked to be one that containers can run."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...node import Cluster
from ...node.config import files
from ...node.config.addresses import Address
from ...node.config.directory import NodeConfig
from ...protocol import ConfigurationError
from ..ports import LOOPBACK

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
        if (directory / files.SETTINGS_FILE).exists():
            raise ConfigurationError(f"{directory} is one node's directory: give the one that holds them all")
        cluster = Cluster.load(directory)
        nodes = tuple(NodeConfig.load(directory / name, {}, {}) for name in cluster.names)
        for name, node in zip(cluster.names, nodes, strict=True):
            if (node.name, node.cluster.fingerprint) != (name, cluster.fingerprint):
                raise ConfigurationError(f"{node.directory} is not {name} of the cluster in {directory}")
            _check_files(node)
        ports = [api_port(node) for node in nodes]
        if shared := [port for port in ports if ports.count(port) > 1]:
            raise ConfigurationError(
                f"several nodes have API port {shared[0]}: give each its own api_listen in its node.toml"
            )
        return cls(directory, cluster, nodes)

    @property
    def services(self) -> tuple[str, ...]:
        names = self.cluster.names
        if all(map(_SERVICE_NAME.fullmatch, names)):
            return names
        return tuple(f"node{index}" for index in range(len(names)))


def api_port(node: NodeConfig) -> int:
    """On the host, where node.toml says, so that a client finds a container as it would a process."""
    listen = node.settings.api_listen
    host, port = Address.parse(listen, listening=True) if listen else ("", 0)
    if not port or host not in (LOOPBACK, "localhost", "0.0.0.0"):
        raise ConfigurationError(
            f"{node.name} has api_listen = {listen!r}, and a container's API is published on {LOOPBACK}: "
            f"set it to {LOOPBACK}:PORT in {node.directory / files.SETTINGS_FILE}"
        )
    return port


def needed_files(node: NodeConfig) -> list[str]:
    """What the daemon reads, relative to the node's directory."""
    tls = (node.settings.api_tls_certificate, node.settings.api_tls_key)
    optional = [files.READ_TOKEN_FILE] if os.path.lexists(node.directory / files.READ_TOKEN_FILE) else []
    return [*_NODE_FILES, *optional, *filter(None, tls)]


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
