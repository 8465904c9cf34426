"""A scenario's cluster in containers. The relay is one more service, of the same image."""

import json
import socket
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from ...node import init_cluster
from ...node.addresses import DEFAULT_PEER_PORT
from ...protocol import OperationError
from ..compose.engine import Engine
from ..compose.file import CONTEXT, Layout, Service, confined_service, node_services, write_files
from ..compose.image import base_image, write_context
from ..compose.project import Project
from ..ports import LOOPBACK, reserved_ports
from . import relay
from .story import NodeAction, Scenario

# It stays, so that the next scenario starts in seconds.
_IMAGE = "bvc-scenario"
_RELAY = "relay"
# The routes take the ports that follow.
_CONTROL_PORT = 10_000
_CONTROL_SECONDS = 60.0


class ComposeBackend:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._engine = scenario, Engine()
        self._names = [f"node{node}" for node in range(scenario.parameters.nodes)]
        self._project: Project | None = None
        self._down: set[str] = set()
        self._paused: set[str] = set()

    def open(self, resources: ExitStack) -> list[Path]:
        scenario = self._scenario
        directory = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="bvc-")))
        write_context(directory / CONTEXT)
        base = f"BASE_IMAGE={base_image()}"
        self._engine.docker(
            "build", "--force-rm", "--build-arg", base, "--tag", _IMAGE, str(directory / CONTEXT)
        )
        self._control_port, *ports = resources.enter_context(reserved_ports(1 + len(self._names)))
        addresses = [
            (f"{name}:{DEFAULT_PEER_PORT}", f"{LOOPBACK}:{port}")
            for name, port in zip(self._names, ports, strict=True)
        ]
        init_cluster(directory, scenario.parameters, addresses=addresses, settings=scenario.settings)
        layout = Layout.load(directory)
        write_files(layout, self._services(layout))
        self._project = Project(self._engine, layout)
        resources.callback(self._project.remove)
        self._project.start(scenario.liars)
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
                self._opened().wait_for_apis(nodes)
            case "pause":
                self._paused |= names
                self._docker("pause", names)

    def impose(self, conditions: Sequence[relay.Condition]) -> None:
        order = json.dumps(conditions).encode() + b"\n"
        with socket.create_connection((LOOPBACK, self._control_port), _CONTROL_SECONDS) as control:
            control.sendall(order)
            with control.makefile("rb") as replies:
                if replies.readline() != order:
                    raise OperationError("the relay did not take the change to the links")

    def check(self) -> None:
        self._opened().check(self._opened().containers.keys() - self._down)

    def save_logs(self, directory: Path) -> None:
        for service, container in self._project.containers.items() if self._project else ():
            (directory / f"{service}.log").write_text(self._engine.logs(container), encoding="utf-8")

    def _services(self, layout: Layout) -> dict[str, Service]:
        pairs = [pair for link in self._scenario.troubled_links for pair in (link, link[::-1])]
        routes = [
            relay.Route(caller, callee, self._names[callee], DEFAULT_PEER_PORT, port)
            for port, (caller, callee) in enumerate(pairs, _CONTROL_PORT + 1)
        ]
        detours = {(route.caller, route.callee): f"{_RELAY}:{route.listen_port}" for route in routes}
        nodes = node_services(layout, self._scenario.liars, image=_IMAGE, detours=detours)
        # A node that dies must stay dead, to be noticed.
        services = {name: service | {"restart": "no"} for name, service in nodes.items()}
        if routes:
            services[_RELAY] = confined_service(_IMAGE) | {
                "entrypoint": ["python", "-m", relay.__name__, str(_CONTROL_PORT), json.dumps(routes)],
                "ports": [f"{LOOPBACK}:{self._control_port}:{_CONTROL_PORT}"],
            }
        return services

    def _docker(self, command: str, names: set[str]) -> None:
        if names:
            self._engine.docker(command, *(self._opened().containers[name] for name in sorted(names)))

    def _opened(self) -> Project:
        if self._project is None:
            raise OperationError("the containers have not been started")
        return self._project
