"""A throwaway cluster's nodes as containers. The relay is one more service, of the same image."""

import json
import socket
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path

from ...node.config.addresses import DEFAULT_PEER_PORT
from ...protocol import OperationError
from .. import relay
from ..clock import now
from ..ports import LOOPBACK, reserved_ports
from ..relay import Condition, Link, Route
from .engine import Engine
from .entrypoint import REJOIN
from .file import COMPOSE_FILE, CONTEXT, DATA_DIRECTORY, Service, confined_service, node_services, write_files
from .image import build_image, copy_module
from .layout import Layout
from .project import POLL_SECONDS, Project

_RELAY = "relay"
_MODULES_MOUNT = "/opt/behaviours"
# The routes take the ports that follow.
_CONTROL_PORT = 10_000
_CONTROL_SECONDS = 180.0


class Containers:
    """A `Backend` of `deploy/testing`. `modules` is mounted, so that one image serves every test."""

    poll_seconds = POLL_SECONDS

    def __init__(
        self, engine: Engine, directory: Path, names: Sequence[str], modules: Path, resources: ExitStack
    ) -> None:
        self._engine, self._directory, self._names, self._modules = engine, directory, names, modules
        self._image = build_image(engine, directory / CONTEXT)
        self._control_port, *self._api_ports = resources.enter_context(reserved_ports(1 + len(names)))
        self._project = Project(engine, directory)
        resources.callback(self._remove)
        self._variables: dict[int, Mapping[str, str]] = {}
        self._routes: list[Route] = []
        self._conditions: Sequence[Condition] = ()
        self._created: dict[int, Service] = {}
        self._earlier_logs = [""] * len(names)
        self._paused: set[int] = set()

    def addresses(self) -> list[tuple[str, str]]:
        return [
            (f"{name}:{DEFAULT_PEER_PORT}", f"{LOOPBACK}:{port}")
            for name, port in zip(self._names, self._api_ports, strict=True)
        ]

    def supply(self, modules: Collection[str]) -> None:
        self._modules.mkdir(exist_ok=True)
        for module in modules:
            copy_module(module, self._modules)
        # The daemons run as another user.
        for path in (self._modules, *self._modules.rglob("*")):
            path.chmod(0o755)

    def start(self, variables: Mapping[int, Mapping[str, str]]) -> None:
        self._variables |= {node: {**own, "PYTHONPATH": _MODULES_MOUNT} for node, own in variables.items()}
        services = self._write()
        # Docker starts a container that is there in a fraction of the time that Compose takes.
        new = [node for node in variables if self._created.get(node) != services[self._names[node]]]
        self._docker("start", variables.keys() - new)
        if new:
            for node in new:
                self._earlier_logs[node] = self.log(node)
            self._project.up(*(self._names[node] for node in new))
            self._created |= {node: services[self._names[node]] for node in new}

    def end(self, nodes: Collection[int], *, gently: bool) -> None:
        if gently:
            self.resume(nodes)
        self._docker("stop" if gently else "kill", nodes)
        self._docker("wait", nodes)
        self._paused.difference_update(nodes)

    def pause(self, nodes: Collection[int]) -> None:
        self._docker("pause", set(nodes) - self._paused)
        self._paused.update(nodes)

    def resume(self, nodes: Collection[int]) -> None:
        self._docker("unpause", self._paused.intersection(nodes))
        self._paused.difference_update(nodes)

    def replace_store(self, node: int, variables: Mapping[str, str]) -> None:
        if node in self._created:
            self._run_beside(node, "rm", "-rf", DATA_DIRECTORY)
            self._project.compose("run", "--rm", "-T", self._names[node], REJOIN)

    def ended(self, nodes: Collection[int]) -> dict[int, str]:
        if self._routes:
            self._project.check([_RELAY])
        services = self._project.ended(self._names[node] for node in nodes)
        return {self._names.index(service): "has ended" for service in services}

    def log(self, node: int) -> str:
        return (
            self._earlier_logs[node] + self._project.log(self._names[node]) if node in self._created else ""
        )

    def relay(self, links: Collection[Link]) -> None:
        pairs = [pair for link in sorted(links) for pair in (link, link[::-1])]
        self._routes = [
            Route(caller, callee, self._names[callee], DEFAULT_PEER_PORT, port)
            for port, (caller, callee) in enumerate(pairs, _CONTROL_PORT + 1)
        ]
        self._write()
        self._project.up(_RELAY)
        deadline = now() + _CONTROL_SECONDS
        while now() < deadline:
            with suppress(OperationError):
                return self.impose(self._conditions)
            self._project.check([_RELAY])
            time.sleep(POLL_SECONDS)
        return self.impose(self._conditions)

    def impose(self, conditions: Sequence[Condition]) -> None:
        self._conditions = conditions
        self._order(conditions)

    def reset(self, links: Collection[Link]) -> None:
        self._order({"reset": sorted(links)})

    def _order(self, change: object) -> None:
        order = json.dumps(change).encode() + b"\n"
        address = (LOOPBACK, self._control_port)
        with suppress(OSError), socket.create_connection(address, _CONTROL_SECONDS) as control:
            control.sendall(order)
            with control.makefile("rb") as replies:
                if replies.readline() == order:
                    return
        raise OperationError("the relay did not take the change to the links")

    @cached_property
    def _layout(self) -> Layout:
        return Layout.load(self._directory)

    def _write(self) -> dict[str, Service]:
        detours = {(route.caller, route.callee): f"{_RELAY}:{route.listen_port}" for route in self._routes}
        nodes = node_services(self._layout, {}, image=self._image, detours=detours, variables=self._variables)
        mount = f"./{self._modules.relative_to(self._directory)}:{_MODULES_MOUNT}:ro"
        # A node that dies must stay dead, to be noticed.
        services = {
            name: service | {"restart": "no", "volumes": [*service["volumes"], mount]}
            for name, service in nodes.items()
        }
        if self._routes:
            # An argument each, since the length of one is limited.
            arguments = [str(_CONTROL_PORT), *map(json.dumps, self._routes)]
            services[_RELAY] = confined_service(self._image) | {
                "entrypoint": ["python", "-m", relay.__name__, *arguments],
                "ports": [f"{LOOPBACK}:{self._control_port}:{_CONTROL_PORT}"],
            }
        write_files(self._layout, services)
        return services

    def _run_beside(self, node: int, program: str, *arguments: str) -> None:
        """As the daemon's user, in a container that has a stopped node's files and volume."""
        beside = ("--rm", "--network", "none", "--volumes-from", self._project.ids[self._names[node]])
        self._engine.docker("run", *beside, "--entrypoint", program, self._image, *arguments)

    def _docker(self, command: str, nodes: Iterable[int]) -> None:
        if ids := [self._project.ids[self._names[node]] for node in sorted(nodes)]:
            self._engine.docker(command, *ids)

    def _remove(self) -> None:
        # Compose would otherwise look for a file in the directories above.
        if (self._directory / COMPOSE_FILE).exists():
            self._project.down("--volumes")
