"""The Compose file of a cluster, in the part of the format that Compose 1.29 and 2 share."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...node.config.addresses import DEFAULT_PEER_PORT
from ...node.config.directory import NodeConfig
from ...protocol import ConfigurationError
from ..layout import needed_files
from ..ports import LOOPBACK
from .entrypoint import MOUNT
from .image import base_image, write_context
from .layout import Layout, api_port

COMPOSE_FILE = "compose.yaml"
# No member's name starts with a dot.
CONTEXT = ".image"
DATA_DIRECTORY = "/var/lib/bvc/data"

_HEADING = "# Written by bvc compose, which replaces it. Put your own changes in compose.override.yaml."
# Compose may read one of these in place of ours, and would then start or remove another project.
_RIVAL_FILES = ("compose.yml", "docker-compose.yaml", "docker-compose.yml")
_OUR_PROJECT_NAME = re.compile(rb"COMPOSE_PROJECT_NAME=bvc-[0-9a-f]{8}\r?\n")
_API_PORT = DEFAULT_PEER_PORT + 1
_PLAIN_KEY = re.compile(r"(?!(y|n|yes|no|on|off|true|false|null)$)[a-z][\w-]*", re.IGNORECASE)

Service = dict[str, Any]


def confined_service(image: str | None) -> Service:
    """Without `image`, Compose builds one."""
    base = f"${{BVC_BASE_IMAGE:-{base_image()}}}"
    source = {"image": image} if image else {"build": {"context": CONTEXT, "args": {"BASE_IMAGE": base}}}
    return source | {
        "read_only": True,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        # The engine passes a stopped peer's name on to the host's resolver. That must neither find some
        # machine in the host's search domains, nor hold up the look-ups of running peers.
        "dns_search": ["."],
        "dns_opt": ["timeout:1", "attempts:1"],
    }


def node_services(
    layout: Layout,
    byzantine: Mapping[int, str],
    *,
    image: str | None = None,
    detours: Mapping[tuple[int, int], str] | None = None,
    variables: Mapping[int, Mapping[str, str]] | None = None,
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
            "BVC_DATA_DIR": DATA_DIRECTORY,
        }
        for name, value in (variables or {}).get(node.me, {}).items():
            if name in environment:
                raise ConfigurationError(f"{name.removeprefix('BVC_').lower()} cannot be set in a container")
            environment[name] = _literal(value)
        if node.me in byzantine:
            environment["BVC_BYZANTINE"] = byzantine[node.me]
        lying = bool(environment.get("BVC_BYZANTINE") or node.settings.byzantine)
        return confined_service(image) | {
            "entrypoint": ["python", "-m", f"{__package__}.entrypoint", *map(_literal, needed_files(node))],
            # Only until the entry point has read the key.
            "user": "0:0",
            "cap_add": ["DAC_OVERRIDE", "SETGID", "SETUID"],
            "environment": environment,
            "volumes": [f"./{node.name}:{MOUNT}:ro", f"{services[node.me]}-data:/var/lib/bvc"],
            "tmpfs": ["/tmp:mode=1777"],
            "ports": [f"{LOOPBACK}:{api_port(node)}:{_API_PORT}"],
            "healthcheck": _health_check(node, lying=lying),
            "restart": "unless-stopped",
        }

    return {services[node.me]: service(node) for node in layout.nodes}


def _literal(text: str) -> str:
    return text.replace("$", "$$")


def _health_check(node: NodeConfig, *, lying: bool) -> dict[str, object]:
    scheme = "https" if node.settings.api_tls_certificate else "http"
    # A liar need not keep its links.
    url = f"{scheme}://{LOOPBACK}:{_API_PORT}/{'livez' if lying else 'readyz'}"
    return {
        "test": ["CMD", "python", "-m", f"{__package__}.probe", url],
        "interval": "10s",
        "timeout": "10s",
        "retries": 3,
        "start_period": "60s",
    }


def write_files(layout: Layout, services: Mapping[str, Service]) -> Path:
    """Write the Compose file, the project's name, and the build context if a service is built."""
    check_ours(layout.directory)
    if any("build" in service for service in services.values()):
        asked = [service.get("environment", {}).get("BVC_BYZANTINE", "") for service in services.values()]
        write_context(layout.directory / CONTEXT, asked + [node.settings.byzantine for node in layout.nodes])
    _name_project(layout)
    document = {"services": services, "volumes": {f"{name}-data": {} for name in layout.services}}
    path = layout.directory / COMPOSE_FILE
    path.write_text("\n".join([_HEADING, *_yaml_lines(document), ""]))
    return path


def check_ours(directory: Path) -> None:
    """Refuse a directory that holds somebody else's Compose project."""
    for path in (directory / name for name in (COMPOSE_FILE, *_RIVAL_FILES)):
        if path.exists() and (path.name != COMPOSE_FILE or _HEADING.encode() not in path.read_bytes()):
            raise ConfigurationError(
                f"{path} was not written by bvc compose, and is left alone: "
                "move it away, or give the cluster a directory of its own"
            )


def _name_project(layout: Layout) -> None:
    """By default it is the directory's name, and two clusters would share containers and volumes."""
    path = layout.directory / ".env"
    theirs = _OUR_PROJECT_NAME.sub(b"", path.read_bytes()) if path.exists() else b""
    if not re.search(rb"^[^#\n]*COMPOSE_PROJECT_NAME\s*=", theirs, re.MULTILINE):
        path.write_bytes(f"COMPOSE_PROJECT_NAME=bvc-{layout.cluster.fingerprint[:8]}\n".encode() + theirs)


def _yaml_lines(table: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """JSON is YAML, so only tables need laying out."""
    for key, value in table.items():
        label = f"{indent}{key if _PLAIN_KEY.fullmatch(key) else json.dumps(key)}:"
        if isinstance(value, Mapping) and value:
            yield label
            yield from _yaml_lines(value, indent + "  ")
        else:
            yield f"{label} {json.dumps(value)}"
