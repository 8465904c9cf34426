"""`bvc kubernetes`: a cluster, or one of its members, as manifests."""

import shlex
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..protocol import UsageError
from . import containers, options

if TYPE_CHECKING:
    from ..deploy.kubernetes.installation import Installation
    from ..deploy.kubernetes.kubectl import Kubectl


def kubernetes(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="A cluster that bvc init wrote, or one node's directory.")
    ],
    image: Annotated[
        str | None,
        typer.Option("--image", metavar="IMAGE", help="An image of bvc that the hosts can pull. Required."),
    ] = None,
    namespace: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Where the nodes run.", show_default="as last time, or a new one of its own"
        ),
    ] = None,
    byzantine: options.ByzantineOption = None,
    up: Annotated[
        bool,
        typer.Option(
            "--up", help="Also apply it, restart changed nodes one by one, and wait for their links."
        ),
    ] = False,
    check: containers.CheckOption = False,
    remove: Annotated[
        bool, typer.Option("--remove", help="Only remove the nodes from Kubernetes. Their volumes stay.")
    ] = False,
    volumes: Annotated[
        bool, typer.Option("--volumes", help="With --remove: also delete all that the nodes stored.")
    ] = False,
) -> None:
    """Write DIR/kubernetes/ for kubectl apply -k, with one StatefulSet for each node."""
    from ..deploy.kubernetes.directory import last_written
    from ..deploy.kubernetes.installation import Installation, load_layout

    if check and not up:
        raise UsageError("--check needs --up")
    if volumes and not remove:
        raise UsageError("--volumes needs --remove")
    if remove:
        if byzantine or image is not None or up:
            raise UsageError("--remove takes no other option than --volumes and --namespace")
        _remove(directory, namespace, volumes=volumes)
        return
    if image is None:
        raise UsageError("give --image: an image of bvc that the hosts can pull, built by deploy/Dockerfile")
    layout = load_layout(directory)
    liars = containers.all_liars(layout, options.parse_byzantine(byzantine, layout.cluster.names))
    installation = Installation.of(layout, image, liars, namespace, last_written(directory))
    if check and installation.alone:
        raise UsageError("--check gives every node an input, so it needs the whole cluster's directory")
    containers.warn_of_stores(layout)
    for warning in installation.warnings():
        _say(f"warning: {warning}")
    if up:
        _start(installation, check=check)
    else:
        _write(installation)


def _write(installation: "Installation") -> None:
    from ..deploy.kubernetes.directory import last_cluster, write_directory
    from ..deploy.kubernetes.succession import objection

    earlier = last_cluster(installation.layout.directory)
    if earlier and (reason := objection(earlier, installation.cluster)):
        _say(f"warning: against the manifests that these replace, {reason}")
    path, namespace = write_directory(installation), installation.place.namespace
    print(f"Wrote {path}, for the namespace {namespace}.")
    if not installation.owns_namespace:
        print(f"If that is not there yet: kubectl create namespace {namespace}")
    print(f"Start it: kubectl apply -k {shlex.quote(str(path))}")
    nodes, faults = installation.cluster.parameters.nodes, installation.cluster.parameters.faults
    if faults and not installation.alone:
        _say(
            f"warning: on fewer than {-(-nodes // faults)} hosts, one would carry more than f = {faults} of "
            "the nodes, and losing it would stop decisions. --up tells whether that is so."
        )


def _start(installation: "Installation", *, check: bool) -> None:
    from ..deploy.kubernetes.rollout import Rollout
    from ..deploy.kubernetes.tunnels import Tunnels
    from ..deploy.layout import check_environment

    check_environment()
    layout, liars = installation.layout, installation.liars
    kubectl = _connect(installation.place.namespace)
    with Tunnels(kubectl, installation) as tunnels:
        outcome = Rollout(kubectl, installation, tunnels, _say).run()
        containers.print_nodes(
            layout, liars, ["pod", "host"], lambda node: [installation.pod(node), outcome.hosts[node.name]]
        )
        if outcome.unlinked:
            print(f"It runs, and is not ready yet. It has no link to {', '.join(outcome.unlinked)}.")
        else:
            containers.print_ready(layout)
        if not installation.alone:
            _warn_of_crowding(outcome.hosts, installation.cluster.parameters.faults)
        if check:
            containers.check(layout, liars, [tunnels.directory(node) for node in layout.nodes])


def _warn_of_crowding(hosts: Mapping[str, str], faults: int) -> None:
    for host, count in sorted(Counter(hosts.values()).items()):
        if count > faults:
            _say(
                f"warning: {host} carries {count} of the nodes, which is more than f = {faults}: "
                "losing that host stops decisions until it is back"
            )


def _remove(directory: Path, namespace: str | None, *, volumes: bool) -> None:
    from ..deploy.kubernetes.directory import FOLDER, last_written
    from ..deploy.kubernetes.installation import Place
    from ..deploy.kubernetes.removal import remove

    if not (place := last_written(directory)):
        raise UsageError(f"bvc wrote no {directory / FOLDER}, and so there is nothing to remove")
    if namespace is not None:
        place = Place(place.instance, namespace)
    removed, kept = remove(_connect(place.namespace), place, volumes=volumes)
    if removed:
        print(f"Removed the nodes {'and volumes ' * volumes}of {directory}.")
    else:
        print(f"Found nothing of {directory} to remove there.")
    if kept:
        print(f"Volumes kept: {kept}. --up starts the nodes on them, and --remove --volumes deletes them.")


def _connect(namespace: str) -> "Kubectl":
    from ..deploy.kubernetes.kubectl import Kubectl

    kubectl = Kubectl(namespace)
    _say(f"Using {kubectl.identity} and the namespace {namespace}.")
    kubectl.check_server()
    return kubectl


def _say(line: str) -> None:
    from .terminal import printable

    print(printable(line), file=sys.stderr)
