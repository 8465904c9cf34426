"""What `bvc compose` and `bvc kubernetes` do alike."""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options

if TYPE_CHECKING:
    from ..deploy.layout import Layout
    from ..node.config.directory import NodeConfig

CheckOption = Annotated[
    bool, typer.Option("--check", help="With --up: agree on random inputs, and check the decision.")
]


def all_liars(layout: "Layout", asked: Mapping[int, str]) -> dict[int, str]:
    """Those of --byzantine, and those whose own settings make them lie."""
    liars = {node.me: node.settings.byzantine for node in layout.nodes if node.settings.byzantine}
    liars.update(asked)
    options.check_liars(liars, layout.cluster.parameters)
    return liars


def warn_of_stores(layout: "Layout") -> None:
    if used := [node.name for node in layout.nodes if any(node.data_directory.glob("*"))]:
        print(
            f"warning: {', '.join(used)} ran outside containers. The containers have stores of their own "
            "and know nothing of that run, so do not reuse its instance ids.",
            file=sys.stderr,
        )


def print_nodes(
    layout: "Layout",
    liars: Mapping[int, str],
    columns: Sequence[str],
    cells: Callable[["NodeConfig"], Sequence[str]],
) -> None:
    from .terminal import print_table

    rows = [
        [node.name, *cells(node), f"lies: {liars[node.me]}" if node.me in liars else ""]
        for node in layout.nodes
    ]
    print_table(["node", *columns, ""], rows, left=range(len(columns) + 2))


def print_ready(layout: "Layout") -> None:
    from .outcomes import describe_cluster

    print(f"Ready: {describe_cluster(layout.cluster.parameters)}.", flush=True)


def check(layout: "Layout", liars: Mapping[int, str], directories: Sequence[Path]) -> None:
    """Agree once, and exit with 1 unless all is well. A client finds each node by its directory."""
    from ..deploy.scenario.runner import try_cluster
    from ..node import AsyncClient
    from .outcomes import print_trial

    clients = dict(zip(layout.cluster.names, map(AsyncClient.from_directory, directories), strict=True))
    verdict = try_cluster(layout.cluster.parameters, liars, clients)
    print_trial(verdict.results)
    if not verdict.passed:
        raise typer.Exit(1)
