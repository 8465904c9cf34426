"""A cluster's directory, checked to be one whose APIs can all be published on this host."""

from pathlib import Path
from typing import Self

from ...node.config import files
from ...node.config.addresses import Address
from ...node.config.directory import NodeConfig
from ...protocol import ConfigurationError
from .. import layout
from ..ports import LOOPBACK


class Layout(layout.Layout):
    @classmethod
    def load(cls, directory: Path) -> Self:
        loaded = super().load(directory)
        ports = [api_port(node) for node in loaded.nodes]
        if shared := [port for port in ports if ports.count(port) > 1]:
            raise ConfigurationError(
                f"several nodes have API port {shared[0]}: give each its own api_listen in its node.toml"
            )
        return loaded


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
