"""`bvc compose`: a cluster in containers."""

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..protocol import UsageError
from . import containers, options
from .dashboard import print_invitation

if TYPE_CHECKING:
    from ..deploy.compose.layout import Layout


def compose(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A cluster that bvc init wrote.")],
    byzantine: options.ByzantineOption = None,
    image: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run this image, rather than build one from this bvc.")
    ] = None,
    up: Annotated[
        bool, typer.Option("--up", help="Also start the containers, and wait for their links.")
    ] = False,
    check: containers.CheckOption = False,
    remove: Annotated[
        bool, typer.Option("--remove", help="Only remove the containers, with all that the nodes stored.")
    ] = False,
) -> None:
    """Write DIR/compose.yaml, with one container for each node."""
    from ..deploy.compose.engine import Engine, compose_spelling
    from ..deploy.compose.file import node_services, write_files
    from ..deploy.compose.layout import Layout
    from ..deploy.compose.project import Project
    from ..deploy.compose.startup import start

    if check and not up:
        raise UsageError("--check needs --up")
    if remove and (byzantine or image or up):
        raise UsageError("--remove takes no other option")
    if remove:
        _remove(directory)
        return
    layout = Layout.load(directory)
    asked = options.parse_byzantine(byzantine, layout.cluster.names)
    liars = containers.all_liars(layout, asked)
    containers.warn_of_stores(layout)
    services = node_services(layout, asked, image=image)
    if not up:
        print(f"Wrote {write_files(layout, services)}.")
        print(f"Start it: cd {shlex.quote(str(directory))} && {compose_spelling()} up --build --detach")
        return
    project = Project(Engine(), directory)
    print("Starting the containers. The first build of the image takes a few minutes.", file=sys.stderr)
    start(project, layout, services, liars)
    _announce(layout, liars)
    if check:
        containers.check(layout, liars, [node.directory for node in layout.nodes])
    print_invitation(directory)


def _remove(directory: Path) -> None:
    from ..deploy.compose.engine import Engine
    from ..deploy.compose.file import COMPOSE_FILE, check_ours
    from ..deploy.compose.project import Project

    # Compose would otherwise look for a file in the directories above.
    if not (directory / COMPOSE_FILE).exists():
        raise UsageError(f"there is no {COMPOSE_FILE} in {directory}, and so nothing to remove")
    check_ours(directory)
    Project(Engine(), directory).down("--volumes", "--rmi", "local")
    print(f"Removed the containers and volumes of {directory}.")


def _announce(layout: "Layout", liars: Mapping[int, str]) -> None:
    from ..deploy.compose.layout import api_port

    containers.print_nodes(layout, liars, ["API"], lambda node: [f"127.0.0.1:{api_port(node)}"])
    containers.print_ready(layout)
