"""`bvc feed`, and the parts of `watch` and `status` that follow a feed."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ..protocol import InvalidInput, OperationError, Parameters
from .groups import with_groups
from .remote import Remote, split_one_word

if TYPE_CHECKING:
    from io import BufferedReader

    from ..node import Client, Instance

# A reading counts as new when the node gets it, so none may be long on its way.
_PUSH_SECONDS = 5.0
# A watcher that has had nothing for this long asks why.
_QUIET_SECONDS = 5.0


@with_groups
def feed(
    words: Annotated[
        list[str], typer.Argument(metavar="DIR NAME", help="The node's directory, and the feed.")
    ],
    *,
    remote: Remote,
) -> None:
    """Send each line of standard input, as numbers or a JSON list, to a node as its newest reading."""
    from .readings import batches

    directory, name = split_one_word(words, remote.url, "feed's name")
    with remote.connect(directory, _PUSH_SECONDS) as client:
        send_readings(client, name, batches(cast("BufferedReader", sys.stdin.buffer)))


def send_readings(client: "Client", name: str, batches: Iterable[list[tuple[int, str]]]) -> None:
    """Of lines that came together only the newest is sent, since one that queued would pass for new."""
    parameters: Parameters | None = None
    away: OperationError | None = None
    # A wrong name or token should not wait for the sensor's first line. The node may start later.
    with suppress(OperationError):
        client.latest(name)
    for batch in filter(None, batches):
        try:
            parameters = parameters or Parameters(**client.status()["parameters"])
        except OperationError as error:
            away = _note_outage(away, error)
        if (newest := _newest(batch, parameters)) is not None and parameters:
            try:
                client.push(name, newest)
                away = _note_outage(away, None)
            except OperationError as error:
                away = _note_outage(away, error)
    if away:
        raise OperationError(f"the last reading was not delivered: {away}")


def _newest(batch: list[tuple[int, str]], parameters: Parameters | None) -> Sequence[float] | None:
    from ..protocol.vectors import check_input
    from .readings import parse_reading

    newest = None
    for number, line in batch:
        try:
            reading = parse_reading(line)
            if parameters:
                check_input(parameters, reading)
            newest = reading
        except InvalidInput as error:
            _say(f"warning: line {number} is skipped: {error}")
    return newest


def values(client: "Client", name: str) -> Iterator["Instance"]:
    """The value and each newer one, across the node's restarts. Why none comes goes to standard error."""
    from ..node import Unreachable
    from ..node.client.calls import RECONNECT_SECONDS

    after = told = None
    while True:
        try:
            if value := client.latest(name, after, _QUIET_SECONDS):
                after, told = value.instance, None
                yield value
                continue
            reason = client.status()["feeds"].get(name, {}).get("reason")
        except Unreachable as error:
            reason = str(error)
            time.sleep(RECONNECT_SECONDS)
        if reason and reason != told:
            _say(f"warning: {name} is stale: {reason}")
        told = reason


def print_feeds(feeds: dict[str, Any]) -> None:
    from .terminal import print_table, printable

    rows = [
        [
            name,
            f"{each['every_seconds']:g} s",
            "no value" if each["age_seconds"] is None else f"{each['age_seconds']:,.1f} s",
            "none" if each["reading_age_seconds"] is None else f"{each['reading_age_seconds']:,.1f} s old",
            f"STALE: {each['reason']}" if each["stale"] else "fresh",
        ]
        for name, each in feeds.items()
    ]
    print()
    print_table(["feed", "every", "age", "reading here", "state"], rows, left=(0, 3, 4))
    for name, each in feeds.items():
        for peer, theirs in each["declared_differently"].items():
            there = _settings(theirs) if theirs else "no such feed"
            print(printable(f"Warning: {name} has {_settings(each)} here, but {peer} has {there}."))


def _settings(feed: dict[str, Any]) -> str:
    return " and ".join(f"{name} = {feed[name]:.15g}" for name in ("every_seconds", "max_age_seconds"))


def _note_outage(before: OperationError | None, now: OperationError | None) -> OperationError | None:
    if now and not before:
        _say(f"warning: readings are dropped until the node answers: {now}")
    elif before and not now:
        _say("The node answers again.")
    return now


def _say(text: str) -> None:
    from .terminal import printable

    print(printable(text), file=sys.stderr, flush=True)
