"""The Compose file of a cluster, in the part of the format that Compose 1.29 and 2 share."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ...node import Cluster
from ...node.addresses import DEFAULT_PEER_PORT, Address
from ...node.config import NodeConfig
from ...protocol import ConfigurationError
from ..ports import LOOPBACK
from .entrypoint import MOUNT
from .image import base_image, write_context

COMPOSE_FILE = "compose.yaml"
# No member's name starts with a dot.
CONTEXT = ".image"

_HEADING = "# Written by bvc compose, which replaces it. Put your own changes in compose.override.yaml."
_API_PORT = DEFAULT_PEER_PORT + 1
# A service's name is also a host name and part of an image's name.
_SERVICE_NAME = re.compile(r"(?!localhost$)[a-z][a-z0-9]*(-[a-z0-9]+)*")
_PLAIN_KEY = re.compile(r"(?!(y|n|yes|no|on|off|true|false|null)$)[a-z][\w-]*", re.IGNORECASE)

Service = dict[str, Any]


@dataclass(frozen=True)
class Layout:
    """A cluster's directory, checked to be one that containers can run."""

    directory: Path
    cluster: Cluster
    nodes: tuple[NodeConfig, ...]

    @classmethod
    def load(cls, directory: Path) -> Self:
        if not directory.is_dir():
            raise ConfigurationError(f"there is no directory {directory}: bvc init makes a cluster")
        cluster = Cluster.load(directory)
        nodes = tuple(NodeConfig.load(directory / name, {}, {}) for name in cluster.names)
        for name, node in zip(cluster.names, nodes, strict=True):
            if (node.name, node.cluster.fingerprint) != (name, cluster.fingerprint):
                raise ConfigurationError(f"{node.directory} is not {name} of the cluster in {directory}")
        layout = cls(directory, cluster, nodes)
        if shared := [port for port in layout.api_ports if layout.api_ports.count(port) > 1]:
            raise ConfigurationError(
                f"several nodes have API port {shared[0]}: give each its own api_listen in its node.toml"
            )
        return layout

    @property
    def services(self) -> tuple[str, ...]:
        names = self.cluster.names
        if all(map(_SERVICE_NAME.fullmatch, names)):
            return names
        return tuple(f"node{index}" for index in range(len(names)))

    @property
    def api_ports(self) -> list[int]:
        """On the host, where node.toml says, so that a client finds a container as it would a process."""
        return [_api_port(node) for node in self.nodes]


def _api_port(node: NodeConfig) -> int:
    listen = node.settings.api_listen
    host, port = Address.parse(listen, listening=True) if listen else ("", 0)
    if not port or host not in (LOOPBACK, "localhost", "0.0.0.0"):
        raise ConfigurationError(
            f"{node.name} has api_listen = {listen!r}, and a container's API is published on {LOOPBACK}: "
            f"set it to {LOOPBACK}:PORT in {node.directory / 'node.toml'}"
        )
    return port


def confined_service(image: str | None) -> Service:
    """Without `image`, Compose builds one."""
    base = f"${{BVC_BASE_IMAGE:-{base_image()}}}"
    source = {"image": image} if image else {"build": {"context": CONTEXT, "args": {"BASE_IMAGE": base}}}
    return source | {"read_only": True, "cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}


def node_services(
    layout: Layout,
    byzantine: Mapping[int, str],
    *,
    image: str | None = None,
    detours: Mapping[tuple[int, int], str] | None = None,
) -> dict[str, Service]:
    """`detours` gives, for a node and a peer, the address to dial in place of the peer's."""
    services, names = layout.services, layout.cluster.names

    def service(node: NodeConfig) -> Service:
        dialled = {
            names[peer]: (detours or {}).get((node.me, peer), f"{host}:{DEFAULT_PEER_PORT}")
            for peer, host in enumerate(services)
            if peer != node.me
        }
        environment = {
            "BVC_PEER_LISTEN": f"0.0.0.0:{DEFAULT_PEER_PORT}",
            "BVC_PEER_ADDRESSES": ",".join(f"{name}={address}" for name, address in dialled.items()),
            "BVC_API_LISTEN": f"0.0.0.0:{_API_PORT}",
            "BVC_DATA_DIR": "/var/lib/bvc/data",
        }
        if node.me in byzantine:
            environment["BVC_BYZANTINE"] = byzantine[node.me].replace("$", "$$")
        return confined_service(image) | {
            "entrypoint": ["python", "-m", f"{__package__}.entrypoint"],
            "user": "0:0",
            "cap_add": ["DAC_OVERRIDE", "SETGID", "SETUID"],
            "environment": environment,
            "volumes": [f"./{node.name}:{MOUNT}:ro", f"{services[node.me]}-data:/var/lib/bvc"],
            "tmpfs": ["/tmp:mode=1777"],
            "ports": [f"{LOOPBACK}:{_api_port(node)}:{_API_PORT}"],
            "healthcheck": _health_check(node, lying=bool(node.me in byzantine or node.settings.byzantine)),
            "restart": "unless-stopped",
        }

    return {services[node.me]: service(node) for node in layout.nodes}


def _health_check(node: NodeConfig, *, lying: bool) -> dict[str, object]:
    """A liar need not keep its links. The probe sends no secret, so it need not verify its own node."""
    scheme = "https" if node.settings.api_tls_certificate else "http"
    url = f"{scheme}://{LOOPBACK}:{_API_PORT}/{'livez' if lying else 'readyz'}"
    handlers = "u.ProxyHandler({}), u.HTTPSHandler(context=ssl.SSLContext(ssl.PROTOCOL_TLS))"
    probe = f"import ssl, urllib.request as u; u.build_opener({handlers}).open('{url}')"
    return {
        "test": ["CMD", "python", "-S", "-W", "ignore", "-c", probe],
        "interval": "10s",
        "timeout": "10s",
        "retries": 3,
        "start_period": "60s",
    }


def write_files(layout: Layout, services: Mapping[str, Service]) -> Path:
    """Write the Compose file, the project's name, and the build context if a service is built."""
    path = layout.directory / COMPOSE_FILE
    if path.exists() and _HEADING.encode() not in path.read_bytes():
        raise ConfigurationError(f"{path} was not written by bvc compose, and is not replaced: move it away")
    if any("build" in service for service in services.values()):
        write_context(layout.directory / CONTEXT)
    _name_project(layout)
    document = {"services": services, "volumes": {f"{name}-data": {} for name in layout.services}}
    path.write_text("\n".join([_HEADING, *_yaml_lines(document), ""]))
    return path


def _name_project(layout: Layout) -> None:
    """By default it is the directory's name, and two clusters would share containers and volumes."""
    path = layout.directory / ".env"
    text = path.read_bytes() if path.exists() else b""
    if b"COMPOSE_PROJECT_NAME" not in text:
        path.write_bytes(f"COMPOSE_PROJECT_NAME=bvc-{layout.cluster.fingerprint[:8]}\n".encode() + text)


def _yaml_lines(table: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """JSON is YAML, so only tables need laying out."""
    for key, value in table.items():
        label = f"{indent}{key if _PLAIN_KEY.fullmatch(key) else json.dumps(key)}:"
        if isinstance(value, Mapping) and value:
            yield label
            yield from _yaml_lines(value, indent + "  ")
        else:
            yield f"{label} {json.dumps(value)}"
