"""`bvc init`, `keygen`, `assemble` and `replace`: making and changing a cluster's files."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..node.config.addresses import DEFAULT_API_ADDRESS, DEFAULT_PEER_PORT
from ..protocol import UsageError
from . import options
from .groups import with_groups

if TYPE_CHECKING:
    from ..node import Cluster


@with_groups
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the cluster.")],
    nodes: options.NodesOption,
    faults: options.FaultsOption,
    dim: options.DimOption,
    base_port: Annotated[
        int, typer.Option(metavar="P", help="Node i has peer port P+2i and API port P+2i+1.")
    ] = DEFAULT_PEER_PORT,
    hosts: Annotated[
        str, typer.Option(metavar="A,B,...", help="Each node's host, as its peers reach it.")
    ] = "127.0.0.1",
    feed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SECONDS[:MAX_AGE]",
            help="Declare a feed with this period, and the age past which a reading is not used. Repeatable.",
        ),
    ] = None,
    *,
    agreement: options.Agreement,
) -> None:
    """Write a cluster file, and a directory with keys for each node."""
    parameters = agreement.parameters(nodes=nodes, faults=faults, dim=dim)
    from ..node import init_cluster

    settings = {"feeds": dict(map(_feed, feed))} if feed else None
    cluster = init_cluster(
        directory, parameters, base_port=base_port, hosts=hosts.split(","), settings=settings
    )
    _describe(cluster, directory)
    print(f"Run all the nodes here: bvc up {shlex.quote(str(directory))}")
    print(f"Or each on its host:    bvc node {shlex.quote(str(directory / 'node0'))}")


def keygen(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The new node's directory.")],
    address: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where its peers reach this node.")],
    name: Annotated[str | None, typer.Option(help="The node's name.", show_default="that of DIR")] = None,
    api_listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where it serves its API.")
    ] = DEFAULT_API_ADDRESS,
) -> None:
    """Make one node's key and directory, for a cluster whose operators keep their keys."""
    from ..node.config import provisioning
    from ..node.config.files import CLUSTER_FILE, MEMBER_FILE

    member = provisioning.keygen(directory, name or directory.resolve().name, address, api_listen=api_listen)
    print(f"Wrote the key of {member.name} in {directory}.")
    print(f"Give {directory / MEMBER_FILE}, and nothing else, to whoever runs bvc assemble or bvc replace.")
    print(f"Then put the cluster file at {directory / CLUSTER_FILE}.")


@with_groups
def assemble(
    members: Annotated[list[Path], typer.Argument(metavar="MEMBER.toml...", help="One file from each node.")],
    faults: options.FaultsOption,
    dim: options.DimOption,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path("cluster.toml"),
    *,
    agreement: options.Agreement,
) -> None:
    """Write a cluster file from the public files that bvc keygen made."""
    from ..node.config import provisioning

    if output.is_dir():
        raise UsageError(f"--output: {output} is a directory")
    listed = [provisioning.read_member(path) for path in members]
    parameters = agreement.parameters(nodes=len(listed), faults=faults, dim=dim)
    _describe(provisioning.assemble(output, parameters, listed), output)
    print("Copy it into every node's directory, and compare the revisions that bvc node --check prints.")


def replace(
    cluster_file: Annotated[Path, typer.Argument(metavar="cluster.toml", help="The file to rewrite.")],
    name: Annotated[str, typer.Argument(metavar="NAME", help="The seat, which keeps its name.")],
    member: Annotated[Path, typer.Argument(metavar="member.toml", help="The new key, from bvc keygen.")],
) -> None:
    """Give one seat a new key and address, and retire its old key."""
    from ..node.config import provisioning

    newcomer = provisioning.read_member(member)
    cluster = provisioning.replace_member(cluster_file, name, newcomer)
    print(f"Wrote {cluster_file}: {name} is at {newcomer.address}, with the key in {member}.")
    print(f"Revision: {cluster.revision}")
    print("Copy it into every node's directory, send each node SIGHUP, and compare what bvc status prints.")


def _feed(text: str) -> tuple[str, dict[str, float]]:
    from ..protocol.feeds.declaration import Feed

    name, _, timing = text.partition("=")
    try:
        seconds = [float(each) for each in timing.split(":", 1)]
    except ValueError:
        raise UsageError(
            f"--feed: write NAME=SECONDS or NAME=SECONDS:MAX_AGE, as in room=0.5 or room=0.5:60, not {text!r}"
        ) from None
    settings = dict[str, float](zip(("every_seconds", "max_age_seconds"), seconds, strict=False))
    return Feed.declare(name.strip(), *seconds).name, settings


def _describe(cluster: "Cluster", path: Path) -> None:
    from ..deploy.status import describe_validity

    parameters = cluster.parameters
    print(
        f"Wrote {path}: n = {parameters.nodes}, f = {parameters.faults}, d = {parameters.dim}, "
        f"{parameters.algorithm}, {describe_validity(parameters)}."
    )
    print(f"Fingerprint: {cluster.fingerprint}")
    print(f"Revision: {cluster.revision}")
