"""The requests for a feed's history, and those by which a sender tells how long a reading has waited."""

from collections.abc import Generator, Iterable
from typing import NamedTuple

from ...protocol.ticks import unix_ms_of
from ..instances import Instance
from ..times import TAKEN_HEADER, Time, unix_seconds
from .answers import Answer
from .calls import Call, feed_path, latest_call, push_call


class NodeClock(NamedTuple):
    start: str
    """Another after each restart."""
    seconds: float


def clock_call(feed: str) -> Call:
    """No tick is newer than this one, so the answer is short, and has the node's clock."""
    return latest_call(feed, f"{feed}:99991231T235959.999Z", 0.0)


def read_clock(answer: Answer, feed: str) -> NodeClock | None:
    """None from a node of 0.2.0."""
    answer.value(feed)
    match answer.field("clock"):
        case {"start": str(start), "seconds": float(seconds) | int(seconds)} if start.isalnum():
            return NodeClock(start, seconds)
        case _:
            return None


def taken_call(feed: str, vector: Iterable[float], taken: NodeClock) -> Call:
    return push_call(feed, vector)._replace(headers=((TAKEN_HEADER, f"{taken.start} {taken.seconds!r}"),))


class Pages:
    """Make each of `calls`, and give its answer to `read` before asking for the next.

    The first finds the newest tick, since otherwise a quick feed's history would have no end.
    """

    def __init__(self, feed: str, since: Time | None, until: Time | None) -> None:
        self._feed = feed
        self._since = 0.0 if since is None else unix_seconds("since", since)
        self._until = None if until is None else unix_seconds("until", until)
        self._newest: float | None = None
        self._done = False

    def calls(self) -> Generator[Call]:
        path = f"{feed_path(self._feed)}/history"
        yield Call("GET", f"{path}?limit=1" + ("" if self._until is None else f"&until={self._until:f}"))
        while not self._done:
            yield Call("GET", f"{path}?since={self._since:f}&until={self._newest:f}")

    def read(self, answer: Answer) -> list[Instance]:
        if not (page := answer.ticks(self._feed)):
            self._done = True
            return []
        last_ms = unix_ms_of(page[-1].instance) or 0
        if self._newest is None:
            self._newest, page = last_ms / 1000, []
        else:
            self._since = (last_ms + 1) / 1000
        self._done = self._since > self._newest
        return page
