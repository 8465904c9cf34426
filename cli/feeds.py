"""`bvc feed`, and the parts of `watch` and `status` that follow a feed."""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..deploy.status import describe_feed
from ..protocol import OperationError, UsageError
from ..protocol.ticks import unix_ms_of
from .groups import with_groups
from .remote import Remote, split_one_word

if TYPE_CHECKING:
    from ..node import Client, Instance

# The sensor's lines wait while a request does.
_PUSH_SECONDS = 5.0
# A watcher that has had nothing for this long asks why.
_QUIET_SECONDS = 2.0
# An answer that comes this much later than it was due has waited somewhere, and its age is out of date.
_LATE_SECONDS = 1.0


@with_groups
def feed(
    words: Annotated[
        list[str], typer.Argument(metavar="DIR NAME", help="The node's directory, and the feed.")
    ],
    columns: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Also take JSON objects, with these keys in this order."),
    ] = None,
    *,
    remote: Remote,
) -> None:
    """Send each line of standard input, as numbers or JSON, to a node as its newest reading."""
    from ..node.times import elapsed
    from .readings import batches
    from .sender import Sender

    directory, name = split_one_word(words, remote.url, "feed's name")
    keys = [] if columns is None else [key.strip() for key in columns.split(",")]
    if not all(keys) or len(set(keys)) < len(keys):
        raise UsageError(f"--columns takes different keys with commas between, such as t,h, not {columns!r}")
    with remote.connect(directory, _PUSH_SECONDS) as client:
        Sender(client, name, keys, say).run(batches(0, lambda text: say(f"warning: {text}"), elapsed()))


def values(client: "Client", name: str, since: str | None, *, with_stale: bool) -> Iterator["Instance"]:
    """The value and each newer one or, with `since`, every tick from then on, across the node's restarts.

    Why none comes goes to standard error.
    """
    from ..node import Unreachable
    from ..node.client.calls import RECONNECT_SECONDS
    from ..node.times import unix_seconds

    after = told = None
    start = None if since is None else unix_seconds("--since", since)
    behind = start is not None
    while True:
        try:
            if behind:
                for tick in _ticks(client, name, start, None):
                    after, start = tick.instance, _time(tick, +1)
                    yield tick
                behind = False
            if value := _latest(client, name, after):
                if start is not None and (behind := any(_ticks(client, name, start, _time(value, -1)))):
                    continue
                after = value.instance
                if start is not None:
                    if _time(value) < start:
                        continue
                    start = _time(value, +1)
                if with_stale or not value.stale:
                    yield value
                if not value.stale:
                    told = None
                    continue
            health = client.status()["feeds"].get(name, {})
            state = "is stale" if health.get("stale") else "has stopped"
            problem = health.get("reason") and f"{name} {state}: {health['reason']}"
        except Unreachable as error:
            problem = f"{name} is stale: {error}"
            time.sleep(RECONNECT_SECONDS)
        if problem and problem != told:
            say(f"warning: {problem}")
        told = problem


def _ticks(client: "Client", name: str, since: float | None, until: float | None) -> Iterator["Instance"]:
    from ..node.client.feeds import Pages

    pages = Pages(name, since, until)
    for call in pages.calls():
        yield from pages.read(client._call(call))


def _time(tick: "Instance", plus_ms: int = 0) -> float:
    return ((unix_ms_of(tick.instance) or 0) + plus_ms) / 1000


def _latest(client: "Client", name: str, after: str | None) -> "Instance | None":
    from ..node.times import elapsed

    asked_at = elapsed()
    value = client.latest(name, after, _QUIET_SECONDS)
    return client.latest(name, after) if elapsed() - asked_at > _QUIET_SECONDS + _LATE_SECONDS else value


def feed_hint(client: "Client", name: str) -> str:
    """To end the error of a command that may have been given a feed's name for an instance's id."""
    with suppress(OperationError):
        if health := client.status().get("feeds", {}).get(name):
            example = f", such as {health['instance']}" if health["instance"] else ""
            return f". {name} is a feed: give a tick's id{example}, or use bvc watch --feed {name}"
    return ""


def print_feeds(feeds: dict[str, Any]) -> None:
    from .terminal import print_table, printable

    rows = [
        [
            name,
            f"{each['every_seconds']:g} s",
            "no value" if each["age_seconds"] is None else f"{each['age_seconds']:,.1f} s",
            "none" if each["reading_age_seconds"] is None else f"{each['reading_age_seconds']:,.1f} s old",
            describe_feed(each),
        ]
        for name, each in feeds.items()
    ]
    print()
    print_table(["feed", "every", "age", "reading here", "state"], rows, left=(0, 3, 4))
    for name, each in feeds.items():
        if nodes := ", ".join(each.get("beyond_tolerance", ())):
            print(printable(f"Off in {name}, by more than the tolerance of {each['tolerance']:g}: {nodes}."))
        for peer, theirs in each["declared_differently"].items():
            there = _settings(theirs) if theirs else "no such feed"
            print(printable(f"Warning: {name} has {_settings(each)} here, but {peer} has {there}."))


def _settings(feed: dict[str, Any]) -> str:
    return " and ".join(f"{name} = {feed[name]:.15g}" for name in ("every_seconds", "max_age_seconds"))


def say(text: str) -> None:
    from .terminal import printable

    print(printable(text), file=sys.stderr, flush=True)
