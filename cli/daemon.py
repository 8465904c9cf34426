"""`bvc node`: one daemon in the foreground."""

from pathlib import Path
from typing import Annotated

import typer

from ..node.signals import catch_signals


def node(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="The node's directory, such as DIR/node0.")
    ],
    byzantine: Annotated[
        str | None, typer.Option(metavar="BEHAVIOUR", help="Misbehave on purpose, to test a cluster.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Check the directory and settings, and exit.")
    ] = False,
    peer_listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where peers connect.")] = None,
    api_listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where clients connect.")
    ] = None,
    data_dir: Annotated[Path | None, typer.Option(help="Where the store is kept.")] = None,
    log_format: Annotated[str | None, typer.Option(metavar="FORMAT", help="text or json.")] = None,
    log_level: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="debug, info, warning or error.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Override any setting of node.toml. Repeatable."),
    ] = None,
) -> None:
    """Run one daemon until it is interrupted. Flags override BVC_* variables, which override node.toml.

    SIGHUP makes it read its cluster file, key, tokens and API certificate again.
    """
    if not check:
        catch_signals()
    from ..node.process import check_node, parse_overrides, run_node

    overrides = parse_overrides(
        assignments or (),
        byzantine=byzantine,
        peer_listen=peer_listen,
        api_listen=api_listen,
        data_dir=data_dir and data_dir.absolute(),
        log_format=log_format,
        log_level=log_level,
    )
    if not check:
        run_node(directory, overrides)
        return
    config = check_node(directory, overrides)
    print(f"{directory} is ready to run as {config.name}, one of {len(config.cluster.members)} nodes.")
    print(f"Fingerprint: {config.cluster.fingerprint}")
    print(f"Revision: {config.cluster.revision}")
    if config.cluster.topics:
        print(f"Topics: {', '.join(config.cluster.topics)}")
    listeners = " and ".join(map(str, config.peer_listeners))
    print(f"Peers connect to {listeners}. API: {config.settings.api_listen or 'off'}.")
    if config.settings.byzantine:
        print(f"It is set to MISBEHAVE: {config.settings.byzantine}.")


def rejoin(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="The node's directory, such as DIR/node0.")
    ],
    data_dir: Annotated[Path | None, typer.Option(help="Where the store is kept, as for bvc node.")] = None,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this topic's store. The node may be running.")
    ] = None,
) -> None:
    """Let a stopped node whose store was lost, restored or damaged start again.

    It then fetches the decisions from its peers. Nothing is deleted: a corrupt store is moved aside.
    """
    from ..node.process import parse_overrides, rejoin_node

    overrides = parse_overrides((), data_dir=data_dir and data_dir.absolute())
    when = "starts" if topic is None else "starts, or is sent SIGHUP"
    for path, set_aside in rejoin_node(directory, overrides, topic):
        if set_aside:
            print(f"The store was corrupt. Its files are now in {set_aside}.")
        print(f"{path} will rejoin when its node {when}.")
    print(f"The {'node' if topic is None else 'topic'} is ready once it has caught up.")
