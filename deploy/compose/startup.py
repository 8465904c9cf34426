"""Starting a cluster's containers, and waiting until its nodes are linked."""

import os
import socket
import time
from collections.abc import Callable, Collection, Iterable, Mapping

from ...node import Client
from ...protocol import ConfigurationError, OperationError, UsageError
from ..ports import LOOPBACK
from .engine import uninterrupted
from .file import Service, check_ours, write_files
from .layout import Layout, api_port
from .project import Project

_POLL_SECONDS = 0.25
# Limits for a machine in trouble: every wait ends as soon as its condition holds.
_START_SECONDS = 180.0
_LIAR_LINK_SECONDS = 10.0
_ANSWER_SECONDS = 5.0


class Startup:
    """A node is an index from 0."""

    def __init__(self, project: Project, layout: Layout) -> None:
        if os.environ.get("BVC_API_LISTEN"):
            raise ConfigurationError("unset BVC_API_LISTEN: every node would be looked for at that address")
        self._project, self._layout = project, layout

    def up(self, services: Mapping[str, Service], liars: Collection[int]) -> None:
        """Write the files, build and start. If nothing was running and this fails, nothing is."""
        check_ours(self._layout.directory)
        # One that keeps crashing is about to take its port again.
        running = {
            service
            for service, container in self._project.containers().items()
            if container.alive or container.state == "restarting"
        }
        for service, node in zip(self._layout.services, self._layout.nodes, strict=True):
            if service not in running:
                _check_free(api_port(node), service)
        write_files(self._layout, services)
        self._project.compose("build", "--force-rm")
        try:
            self.start()
            self.wait_for_mesh(liars)
        except BaseException:
            if not running:
                self._project.down()
            raise

    def start(self) -> None:
        with uninterrupted():
            self._project.compose("up", "--detach", "--no-build")

    def wait_for_apis(self, nodes: Iterable[int]) -> None:
        self._require(nodes, lambda node: self._linked(node) is not None, "did not answer")

    def wait_for_mesh(self, liars: Collection[int]) -> None:
        everyone, names = range(len(self._layout.nodes)), self._layout.cluster.names
        honest = [node for node in everyone if node not in liars]

        def linked_to(peers: Iterable[int]) -> Callable[[int], bool]:
            wanted = {names[peer] for peer in peers}
            return lambda node: wanted <= {names[node], *(self._linked(node) or ())}

        self.wait_for_apis(everyone)
        self._require(honest, linked_to(honest), "did not reach its peers")
        # A liar need not keep its links, but one that is not yet heard would test nothing.
        self._first_late(honest, linked_to(everyone), _LIAR_LINK_SECONDS)

    def _linked(self, node: int) -> set[str] | None:
        """The names of the node's connected peers, or None if it does not answer."""
        home = self._layout.nodes[node].directory
        with Client.from_directory(home, timeout_seconds=_ANSWER_SECONDS) as client:
            try:
                return {name for name, peer in client.status()["peers"].items() if peer["connected"]}
            except (OperationError, UsageError):
                return None

    def _require(self, nodes: Iterable[int], condition: Callable[[int], bool], failure: str) -> None:
        if service := self._first_late(nodes, condition, _START_SECONDS):
            tail = self._project.log_tail(service)
            raise OperationError(f"{service} {failure} in {_START_SECONDS:g} s{tail}")

    def _first_late(
        self, nodes: Iterable[int], condition: Callable[[int], bool], seconds: float
    ) -> str | None:
        deadline = time.monotonic() + seconds
        for node in nodes:
            service = self._layout.services[node]
            while not condition(node):
                self._project.check([service])
                if time.monotonic() > deadline:
                    return service
                time.sleep(_POLL_SECONDS)
        return None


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
                "Stop what has the port, or give the cluster other ports"
            ) from None
