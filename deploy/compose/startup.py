"""Starting a cluster's containers, and waiting until its nodes are linked."""

import socket
from collections.abc import Collection, Mapping
from contextlib import ExitStack

from ...node import Client
from ...protocol import OperationError
from ..layout import check_environment
from ..linking import Linking
from ..ports import LOOPBACK
from .file import Service, check_ours, write_files
from .layout import Layout, api_port
from .project import POLL_SECONDS, Project

_ANSWER_SECONDS = 5.0


def start(project: Project, layout: Layout, services: Mapping[str, Service], liars: Collection[int]) -> None:
    """Write the files, build and start. If nothing was running and this fails, nothing is."""
    check_environment()
    check_ours(layout.directory)
    # One that keeps crashing is about to take its port again.
    running = {
        service
        for service, container in project.containers().items()
        if container.alive or container.state == "restarting"
    }
    for service, node in zip(layout.services, layout.nodes, strict=True):
        if service not in running:
            _check_free(api_port(node), service)
    write_files(layout, services)
    project.compose("build", "--force-rm")
    try:
        project.up()
        _wait_for_mesh(project, layout, liars)
    except BaseException:
        if not running:
            project.down()
        raise


def _wait_for_mesh(project: Project, layout: Layout, liars: Collection[int]) -> None:
    with ExitStack() as stack:
        clients = [
            stack.enter_context(Client.from_directory(node.directory, timeout_seconds=_ANSWER_SECONDS))
            for node in layout.nodes
        ]
        linking = Linking(
            layout.cluster.names,
            client=clients.__getitem__,
            check=lambda: project.check(layout.services),
            log=lambda node: project.log(layout.services[node]),
            poll_seconds=POLL_SECONDS,
        )
        linking.wait_for_apis(range(len(clients)))
        linking.wait_for_mesh(range(len(clients)), liars)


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
