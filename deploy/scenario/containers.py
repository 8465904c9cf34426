"""A scenario's cluster in containers. The relay is one more service, of the same image."""

import json
import socket
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from ...node import init_cluster
from ...node.config.addresses import DEFAULT_PEER_PORT
from ...protocol import OperationError, UsageError
from ..compose.engine import Engine
from ..compose.file import CONTEXT, Service, confined_service, node_services, write_files
from ..compose.image import build_image
from ..compose.layout import Layout
from ..compose.project import Project
from ..compose.startup import Startup
from ..ports import LOOPBACK, reserved_ports
from . import relay
from .story import NodeAction, Scenario

_RELAY = "relay"
# The routes take the ports that follow.
_CONTROL_PORT = 10_000
_CONTROL_SECONDS = 180.0
_POLL_SECONDS = 0.25


class ComposeBackend:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._engine = scenario, Engine()
        if (pause := scenario.first("pause")) and not self._engine.can_pause:
            raise UsageError(
                f"cannot {pause.words} in containers: this Docker engine runs without cgroups, and so "
                "cannot freeze one. Use --on processes"
            )
        self._names = [f"node{node}" for node in range(scenario.parameters.nodes)]
        self._project: Project | None = None
        self._down: set[str] = set()
        self._paused: set[str] = set()

    def open(self, resources: ExitStack) -> list[Path]:
        scenario = self._scenario
        directory = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="bvc-")))
        image = build_image(self._engine, directory / CONTEXT, scenario.liars.values())
        self._control_port, *ports = resources.enter_context(reserved_ports(1 + len(self._names)))
        addresses = [
            (f"{name}:{DEFAULT_PEER_PORT}", f"{LOOPBACK}:{port}")
            for name, port in zip(self._names, ports, strict=True)
        ]
        init_cluster(directory, scenario.parameters, addresses=addresses, settings=scenario.settings)
        layout = Layout.load(directory)
        write_files(layout, self._services(layout, image))
        self._project = Project(self._engine, directory)
        self._startup = Startup(self._project, layout)
        resources.callback(self._project.down, "--volumes")
        self._startup.start()
        self._startup.wait_for_mesh(scenario.liars)
        if scenario.troubled_links:
            self._wait_for_relay()
        return [node.directory for node in layout.nodes]

    def inflict(self, action: NodeAction, nodes: Sequence[int]) -> None:
        # Killing or restarting a node would hide that it had died already.
        self.check()
        names = {self._names[node] for node in nodes}
        if action in ("restart", "resume"):
            self._docker("unpause", names & self._paused)
        self._paused -= names
        match action:
            case "kill":
                self._down |= names
                self._docker("kill", names)
                self._docker("wait", names)
            case "restart":
                self._docker("stop", names - self._down)
                self._docker("start", names)
                self._down -= names
                self._startup.wait_for_apis(nodes)
            case "pause":
                self._paused |= names
                self._docker("pause", names)

    def impose(self, conditions: Sequence[relay.Condition]) -> None:
        order = json.dumps(conditions).encode() + b"\n"
        address = (LOOPBACK, self._control_port)
        with suppress(OSError), socket.create_connection(address, _CONTROL_SECONDS) as control:
            control.sendall(order)
            with control.makefile("rb") as replies:
                if replies.readline() == order:
                    return
        raise OperationError("the relay did not take the change to the links")

    def check(self) -> None:
        self._opened().check(self._opened().ids.keys() - self._down)

    def save_logs(self, directory: Path) -> None:
        for service, container in self._project.ids.items() if self._project else ():
            (directory / f"{service}.log").write_text(self._engine.logs(container), encoding="utf-8")

    def _wait_for_relay(self) -> None:
        """Linked nodes do not show that it is up, as it may carry only a liar's links."""
        deadline = time.monotonic() + _CONTROL_SECONDS
        while time.monotonic() < deadline:
            with suppress(OperationError):
                return self.impose([])
            self.check()
            time.sleep(_POLL_SECONDS)
        return self.impose([])

    def _services(self, layout: Layout, image: str) -> dict[str, Service]:
        pairs = [pair for link in self._scenario.troubled_links for pair in (link, link[::-1])]
        routes = [
            relay.Route(caller, callee, self._names[callee], DEFAULT_PEER_PORT, port)
            for port, (caller, callee) in enumerate(pairs, _CONTROL_PORT + 1)
        ]
        detours = {(route.caller, route.callee): f"{_RELAY}:{route.listen_port}" for route in routes}
        nodes = node_services(layout, self._scenario.liars, image=image, detours=detours)
        # A node that dies must stay dead, to be noticed.
        services = {name: service | {"restart": "no"} for name, service in nodes.items()}
        if routes:
            # An argument each, since the length of one is limited.
            arguments = [str(_CONTROL_PORT), *map(json.dumps, routes)]
            services[_RELAY] = confined_service(image) | {
                "entrypoint": ["python", "-m", relay.__name__, *arguments],
                "ports": [f"{LOOPBACK}:{self._control_port}:{_CONTROL_PORT}"],
            }
        return services

    def _docker(self, command: str, names: set[str]) -> None:
        if names:
            self._engine.docker(command, *(self._opened().ids[name] for name in sorted(names)))

    def _opened(self) -> Project:
        if self._project is None:
            raise OperationError("the containers have not been started")
        return self._project
