"""The containers of one cluster."""

import socket
import time
from collections.abc import Callable, Collection, Iterable
from functools import cached_property

from ...node import Client
from ...protocol import OperationError, UsageError
from ..ports import LOOPBACK
from .engine import Engine, uninterrupted
from .file import Layout

_POLL_SECONDS = 0.2
# Limits for a machine in trouble: every wait ends as soon as its condition holds.
_START_SECONDS = 180.0
_LIAR_LINK_SECONDS = 5.0
_ANSWER_SECONDS = 5.0
_LOG_LINES = 20


class Project:
    """Acts on the Compose file that is in the layout's directory. A node is an index from 0."""

    def __init__(self, engine: Engine, layout: Layout) -> None:
        self._engine, self._layout = engine, layout

    def compose(self, *arguments: str) -> str:
        return self._engine.compose(self._layout.directory, *arguments)

    def up(self, liars: Collection[int]) -> None:
        """Build, start, and return once the nodes are linked. If a first start fails, nothing is left."""
        running = {service for service, (_, state) in self._inspect().items() if state == "running"}
        for service, port in zip(self._layout.services, self._layout.api_ports, strict=True):
            if service not in running:
                _check_free(port, service)
        self.compose("build", "--force-rm")
        try:
            self.start(liars)
        except BaseException:
            if not running:
                with uninterrupted():
                    self.compose("down", "--timeout", "0")
            raise

    def start(self, liars: Collection[int]) -> None:
        with uninterrupted():
            self.compose("up", "--detach", "--no-build")
        everyone, names = range(len(self._layout.nodes)), self._layout.cluster.names
        self.wait_for_apis(everyone)
        honest = [node for node in everyone if node not in liars]

        def linked_to(peers: Iterable[int]) -> Callable[[int], bool]:
            wanted = {names[peer] for peer in peers}
            return lambda node: wanted <= {names[node], *(self._linked(node) or ())}

        self._require(honest, linked_to(honest), "did not reach its peers")
        # A liar need not keep its links, but one that is not yet heard would test nothing.
        self._first_late(honest, linked_to(everyone), _LIAR_LINK_SECONDS)

    def wait_for_apis(self, nodes: Iterable[int]) -> None:
        self._require(nodes, lambda node: self._linked(node) is not None, "did not answer")

    def remove(self, *options: str) -> None:
        """The containers, their network and their volumes."""
        with uninterrupted():
            # Compose would first ask each to stop, which a paused one cannot.
            if containers := [container for container, _ in self._inspect().values()]:
                self._engine.docker("rm", "--force", *containers)
            self.compose("down", "--volumes", *options)

    @cached_property
    def containers(self) -> dict[str, str]:
        """Their ids by service, once they have been created."""
        return {service: container for service, (container, _) in self._inspect().items()}

    def check(self, services: Iterable[str]) -> None:
        """Raise OperationError, with the end of its log, if one of these has ended."""
        states = self._states(self.containers.values())
        for service in services:
            if states[service][1] not in ("running", "paused"):
                raise OperationError(f"{service} has ended{self._log_tail(service)}")

    def _inspect(self) -> dict[str, tuple[str, str]]:
        return self._states(self.compose("ps", "--all", "--quiet").split())

    def _states(self, containers: Collection[str]) -> dict[str, tuple[str, str]]:
        """By service, a container's id and its state."""
        fields = '{{index .Config.Labels "com.docker.compose.service"}} {{.Id}} {{.State.Status}}'
        text = self._engine.docker("inspect", "--format", fields, *containers) if containers else ""
        return {
            service: (container, state) for service, container, state in map(str.split, text.splitlines())
        }

    def _linked(self, node: int) -> set[str] | None:
        """The names of the node's connected peers, or None if it does not answer."""
        with Client.from_directory(
            self._layout.nodes[node].directory, timeout_seconds=_ANSWER_SECONDS
        ) as client:
            try:
                return {name for name, peer in client.status()["peers"].items() if peer["connected"]}
            except (OperationError, UsageError):
                return None

    def _require(self, nodes: Iterable[int], condition: Callable[[int], bool], failure: str) -> None:
        if service := self._first_late(nodes, condition, _START_SECONDS):
            raise OperationError(f"{service} {failure} in {_START_SECONDS:g} s{self._log_tail(service)}")

    def _first_late(
        self, nodes: Iterable[int], condition: Callable[[int], bool], seconds: float
    ) -> str | None:
        deadline = time.monotonic() + seconds
        for node in nodes:
            service = self._layout.services[node]
            while not condition(node):
                self.check([service])
                if time.monotonic() > deadline:
                    return service
                time.sleep(_POLL_SECONDS)
        return None

    def _log_tail(self, service: str) -> str:
        lines = self._engine.logs(self.containers[service]).splitlines()[-_LOG_LINES:]
        return "\n  ".join([". Its log ends:", *lines])


def _check_free(port: int, service: str) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except PermissionError:
            # The engine may publish a low port that we cannot bind.
            return
        except OSError as error:
            raise OperationError(
                f"cannot publish the API of {service} on {LOOPBACK}:{port}: {error.strerror}. "
                "Stop what has the port, or change api_listen in the node's node.toml"
            ) from None
