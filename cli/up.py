"""`bvc up`: all of a cluster's daemons, in one terminal."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..protocol import OperationError
from . import options

if TYPE_CHECKING:
    from ..deploy import LocalCluster

_WATCH_SECONDS = 0.25


def up(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A cluster that bvc init wrote.")],
    byzantine: options.ByzantineOption = None,
) -> None:
    """Run all of a cluster's daemons on this machine until interrupted."""
    from ..deploy import LocalCluster

    cluster = LocalCluster(directory=directory)
    liars = options.parse_byzantine(byzantine, cluster.names)
    options.check_liars(liars, cluster.parameters)
    for node, behaviour in liars.items():
        cluster.configure(node, byzantine=behaviour)
    try:
        with cluster:
            _announce(cluster, directory)
            _watch(cluster)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)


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
