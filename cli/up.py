"""`bvc up`: all of a cluster's daemons, in one terminal."""

import sys
import time
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..protocol import OperationError
from . import options
from .dashboard import LISTEN, print_invitation

if TYPE_CHECKING:
    from ..deploy import LocalCluster

_WATCH_SECONDS = 0.25


def up(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A cluster that bvc init wrote.")],
    byzantine: options.ByzantineOption = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Also serve the page of bvc dashboard, and print its address.")
    ] = False,
) -> None:
    """Run all of a cluster's daemons on this machine until interrupted."""
    from ..deploy import LocalCluster

    cluster = LocalCluster(directory=directory)
    liars = options.parse_byzantine(byzantine, cluster.names)
    options.check_liars(liars, cluster.parameters)
    for node, behaviour in liars.items():
        cluster.configure(node, byzantine=behaviour)
    try:
        with cluster, _dashboard(directory) if dashboard else nullcontext() as url:
            _announce(cluster, directory)
            if url:
                print(f"Dashboard: {url}", flush=True)
            else:
                print_invitation(directory)
            _watch(cluster)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)


def _dashboard(directory: Path) -> AbstractContextManager[str]:
    from ..deploy.dashboard.server import serving
    from ..deploy.dashboard.sources import Sources
    from ..node.config.addresses import Address

    return serving(Sources.of_cluster(directory), Address.parse(LISTEN, listening=True))


def _announce(cluster: "LocalCluster", directory: Path) -> None:
    from .outcomes import describe_cluster
    from .terminal import print_table

    rows = []
    for node, name in enumerate(cluster.names):
        log = directory / cluster.log_path(node).relative_to(cluster.directory)
        lie = f"lies: {cluster.byzantine[node]}" if node in cluster.byzantine else ""
        rows.append([name, str(cluster.pid(node)), cluster.client(node).url, str(log), lie])
    print_table(["node", "pid", "API", "log", ""], rows, left=range(5))
    print(f"Ready: {describe_cluster(cluster.parameters)}. Ctrl-C stops them all.", flush=True)


def _watch(cluster: "LocalCluster") -> None:
    """The rest carry on when one dies, as they would on separate hosts."""
    while any(cluster.pid(node) for node in range(cluster.parameters.nodes)):
        time.sleep(_WATCH_SECONDS)
        try:
            cluster.check()
        except OperationError as death:
            print(f"warning: {death}", file=sys.stderr)
    raise OperationError("every daemon has ended")
