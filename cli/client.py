"""`bvc propose`, `get`, `watch` and `status`: talking to one node."""

import json
import threading
from collections.abc import Generator
from contextlib import contextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..deploy.status import describe_counts, describe_readiness, describe_validity
from ..protocol import OperationError, UsageError
from . import options
from .feeds import feed_hint, print_feeds, say, values
from .groups import with_groups
from .remote import Remote, split_directory, split_one_word
from .topics import print_topics

if TYPE_CHECKING:
    from ..node import Client, Instance

# Lets a negative coordinate through, which would otherwise read as an option.
NUMBERS_AS_ARGUMENTS = {"ignore_unknown_options": True}

# A watcher says that its node is silent after this long.
_WATCH_SECONDS = 10.0
_LOOK_SECONDS = 2.0

_Wait = Annotated[
    float | None, typer.Option("--wait", metavar="SECONDS", help="Wait this long for the decision.")
]
_Directory = Annotated[Path | None, typer.Argument(metavar="DIR", help="The node's directory.")]


@with_groups
def propose(
    words: Annotated[
        list[str],
        typer.Argument(metavar="DIR ID X1 X2...", help="The node's directory, the id, and the input."),
    ],
    wait: _Wait = None,
    topic: options.TopicOption = None,
    as_json: options.JsonOption = False,
    *,
    remote: Remote,
) -> None:
    """Give one node its input for an instance."""
    directory, rest = split_directory(words, remote.url)
    if len(rest) < 2:
        raise UsageError("give a node's directory or --url, then an instance id, then the coordinates")
    vector = [_coordinate(word) for word in rest[1:]]
    with remote.connect(directory, topic=topic) as client:
        instance = client.propose(rest[0], vector, wait=wait or 0.0)
    _print_instance(instance, as_json)
    if not instance.decided and (wait or instance.status != "pending"):
        raise typer.Exit(1)


@with_groups
def get(
    words: Annotated[list[str], typer.Argument(metavar="DIR ID", help="The node's directory, and the id.")],
    wait: _Wait = None,
    topic: options.TopicOption = None,
    as_json: options.JsonOption = False,
    *,
    remote: Remote,
) -> None:
    """Show an instance at one node. Exits with 1 unless it is decided."""
    directory, name = split_one_word(words, remote.url, "instance id")
    with remote.connect(directory, topic=topic) as client:
        instance = client.get(name, wait=wait or 0.0)
        if instance is None:
            raise OperationError(f"the node has not heard of instance {name}{feed_hint(client, name)}")
    _print_instance(instance, as_json)
    if not instance.decided:
        raise typer.Exit(1)


@with_groups
def watch(
    directory: _Directory = None,
    after: Annotated[int, typer.Option(metavar="SEQ", min=0, help="Start after this sequence number.")] = 0,
    count: Annotated[int | None, typer.Option(metavar="N", min=0, help="Stop after this many.")] = None,
    feed: Annotated[str | None, typer.Option(metavar="NAME", help="Print only this feed's values.")] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="With --feed: start at this time, in RFC 3339 or Unix seconds."),
    ] = None,
    topic: options.TopicOption = None,
    as_json: options.JsonOption = False,
    *,
    remote: Remote,
) -> None:
    """Print a node's decisions in order, past and future, across its restarts."""
    if feed is not None and after:
        raise UsageError("--after does not go with --feed, which starts at the feed's value")
    if feed is None and since is not None:
        raise UsageError("--since goes only with --feed: for all decisions, use --after")
    with remote.connect(directory, _WATCH_SECONDS, topic=topic) as client:
        # A node that is not there at first is more likely a wrong address than a restart.
        client.status()
        if feed is None:
            stream = client.decisions(after, reconnect=True)
        else:
            # A script that asks for a number of values must not be handed a stale one.
            stream = values(client, feed, since, with_stale=count is None)
        with _warning_of_trouble(client) if feed is None else nullcontext():
            for instance in islice(stream, count):
                _print_instance(instance, as_json)


@with_groups
def status(
    directory: _Directory = None,
    as_json: options.JsonOption = False,
    *,
    remote: Remote,
) -> None:
    """Show a node's peers, its open instances, its feeds, and the misbehaviour that it has seen."""
    with remote.connect(directory) as client:
        report = client.status()
    if as_json:
        print(json.dumps(report))
    else:
        _print_status(report)


@contextmanager
def _warning_of_trouble(client: "Client") -> Generator[None]:
    """A stream is as silent when its node is away, or cannot decide, as when nothing is proposed."""
    done = threading.Event()

    def look() -> None:
        told = None
        while not done.wait(_LOOK_SECONDS):
            try:
                report = client.status()
                reason = report.get("unready_because") or "see bvc status"
                problem = None if report["ready"] else f"the node is not ready: {reason}"
            except (OperationError, UsageError) as error:
                problem = str(error)
            if problem != told and not done.is_set():
                say(f"warning: {problem}" if problem else "The node is ready again.")
            told = problem

    threading.Thread(target=look, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _coordinate(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise UsageError(f"{word!r} is not a number: write coordinates like 1.5 -2 3e-4") from None


def _print_instance(instance: "Instance", as_json: bool) -> None:
    from .terminal import printable

    if as_json:
        print(json.dumps(instance.to_json()), flush=True)
        return
    words = [instance.sequence, instance.instance, instance.status, *(instance.decision or ())]
    if instance.tolerated is not None:
        words.append(f"(tolerated: {instance.tolerated})")
    if instance.beyond_tolerance:
        far = instance.distances
        nodes = [f"{node} by {far[node]:.3g}" if far else node for node in instance.beyond_tolerance]
        words.append(f"(off: {', '.join(nodes)})")
    if instance.stale:
        words.append(f"(stale: {instance.stale}, {instance.age_seconds} s old)")
    if instance.reason:
        words.append(f"({instance.reason})")
    print(printable(" ".join(str(word) for word in words if word is not None)), flush=True)


def _print_status(report: dict[str, Any]) -> None:
    from ..protocol import Parameters
    from .terminal import print_table, printable

    parameters = Parameters(**report["parameters"])
    lying = f", MISBEHAVING ({report['byzantine']})" if report["byzantine"] else ""
    print(f"{report['name']}: {describe_readiness(report, parameters.quorums.available)}{lying}")
    if reason := report.get("unready_because"):
        print(printable(f"Not ready: {reason}."))
    if unread := report.get("unread_peers"):
        print(printable(f"Peers that it has yet to read to the end since its rejoin: {', '.join(unread)}."))
    print(
        f"Cluster {report['fingerprint'][:16]}: n = {parameters.nodes}, f = {parameters.faults}, "
        f"d = {parameters.dim}, {parameters.algorithm}, {describe_validity(parameters)}"
    )
    if revision := report.get("revision"):
        print(f"Revision: {revision}")
    print(f"Open instances: {report['open_instances']}. Last sequence number: {report['last_sequence']}.")
    print(printable(f"Version: {report.get('version', 'before 0.3.0')}"), end="\n\n")
    rows = [
        [
            name,
            peer["address"],
            describe_counts(report["misbehaviour"].get(name, {})) or "none",
            "up" if peer["connected"] else f"down ({peer['problem']})",
        ]
        for name, peer in report["peers"].items()
    ]
    print_table(["peer", "address", "misbehaviour", "link"], rows, left=range(4))
    _print_other_revisions(report["peers"])
    if topics := report.get("topics"):
        print_topics(topics)
    for name, reason in report.get("idle_feeds", {}).items():
        print(printable(f"\nThe feed {name} is idle, since {reason}."))
    if feeds := report.get("feeds"):
        print_feeds(feeds)
    if report["rejections"]:
        print(f"\nConnections rejected: {describe_counts(report['rejections'])}")
    if doubts := report.get("doubts"):
        print("\nDoubts about stores, from each peer's latest greeting:")
        print_table(
            ["peer", "doubt"], [[name, ", ".join(kinds)] for name, kinds in doubts.items()], left=range(2)
        )


def _print_other_revisions(peers: dict[str, Any]) -> None:
    from .terminal import print_table

    rows = [
        [name, peer["revision"][:16], peer["cluster_file"]]
        for name, peer in peers.items()
        if peer.get("cluster_file") not in (None, "same")
    ]
    if rows:
        print(
            "\nPeers with another revision. Install the newest cluster.toml at every node, and send SIGHUP:"
        )
        print_table(["peer", "revision", "its file is"], rows, left=range(3))
