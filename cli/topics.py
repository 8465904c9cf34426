"""`bvc topic`: more shapes on the same members."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..deploy.status import describe_shape, describe_topic
from ..protocol import ConfigurationError, Parameters
from . import options
from .groups import with_groups

if TYPE_CHECKING:
    from ..node import Cluster

topic = typer.Typer(name="topic", no_args_is_help=True, help="Add, remove or list a cluster's other shapes.")

_Path = Annotated[
    Path,
    typer.Argument(metavar="PATH", help="A cluster file, or a directory from bvc init with all its copies."),
]
_Name = Annotated[str, typer.Argument(metavar="NAME", help="The topic's name.")]


@topic.command()
@with_groups
def add(
    path: _Path,
    name: _Name,
    faults: options.FaultsOption,
    dim: options.DimOption,
    *,
    agreement: options.Agreement,
) -> None:
    """Add a topic, whose name and shape are then for life."""
    from ..node import Cluster
    from ..node.config.topics import add_topic

    nodes = len(Cluster.load(path).members)
    try:
        parameters = agreement.parameters(nodes=nodes, faults=faults, dim=dim)
    except ConfigurationError as error:
        raise ConfigurationError(f"that topic cannot run on these {nodes} members: {error}") from None
    _report(add_topic(path, name, parameters), path, f"has the topic {name}: {describe_shape(parameters)}")


@topic.command()
def remove(
    path: _Path,
    name: _Name,
    absent: Annotated[
        bool,
        typer.Option("--absent", help="Retire the name although this file lacks it, as another may not."),
    ] = False,
) -> None:
    """Retire a topic's name for good. The nodes stop it, and keep its store."""
    from ..node.config.topics import remove_topic

    _report(remove_topic(path, name, even_if_absent=absent), path, f"has retired the topic {name}")


@topic.command("list")
def list_topics(path: _Path, as_json: options.JsonOption = False) -> None:
    """Show the topics of a cluster file."""
    from ..node import Cluster
    from ..node.config.cluster import view_of

    cluster = Cluster.load(path)
    for name, parameters in cluster.topics.items():
        view = view_of(cluster, name)
        fields = {
            "topic": name,
            "retired": False,
            "fingerprint": view.fingerprint,
            "parameters": view.settled_parameters,
        }
        print(json.dumps(fields) if as_json else f"{name}: {describe_shape(parameters)}")
    for name in cluster.retired_topics:
        print(json.dumps({"topic": name, "retired": True}) if as_json else f"{name}: retired")
    if not as_json:
        print(f"The default topic: {describe_shape(cluster.parameters)}\nRevision: {cluster.revision}")


def print_topics(topics: dict[str, Any]) -> None:
    """As a node's status has them."""
    from .terminal import print_table, printable

    print()
    rows = [
        [
            name,
            describe_shape(Parameters(**found["parameters"])),
            describe_topic(found),
            str(found.get("open_instances", "")),
        ]
        for name, found in topics.items()
    ]
    print_table(["topic", "shape", "state", "open"], rows, left=range(3))
    for name, found in topics.items():
        if found["unready_because"]:
            print(printable(f"{name}: {found['unready_because']}."))
        for peer, link in found.get("peers", {}).items():
            if not link["connected"]:
                print(printable(f"{name} has no link to {peer}: {link['problem']}."))


def _report(cluster: "Cluster", path: Path, change: str) -> None:
    from ..node.config.topics import copies_under

    print(f"{path} {change}.\nRevision: {cluster.revision}")
    if len(copies_under(path)) == 1:
        print("Copy the file into every node's directory.")
    print("Send SIGHUP to each node that is running.")
