"""What the nodes say at one moment, and how much of it to believe."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

import orjson

from ...protocol import ConfigurationError, Parameters
from ...protocol.vectors import Vector
from .answers import Outcome, Status, Topic
from .cache import Replies

_Claim = TypeVar("_Claim", bound=Hashable)


class Choice(NamedTuple):
    """What the page's address asks for. An empty topic is the default, and an empty instance the newest."""

    feed: str = ""
    topic: str = ""
    instance: str = ""


class Tick(NamedTuple):
    value: Vector
    """Only the coordinates that are drawn."""
    spread: float | None
    distances: Mapping[str, float]


class Event(NamedTuple):
    sequence: int
    instance: str
    status: str
    decision: Vector
    """Only the coordinates that are listed."""


class Row(NamedTuple):
    """One of the latest outcomes, with each node's event of it."""

    instance: str
    status: str
    events: dict[str, Event]


class TopicView(NamedTuple):
    streams: Replies[list[Event]]
    latest: list[Row]
    """Merged from the streams."""
    instance: str
    replies: Replies[Outcome]
    """About that instance."""


@dataclass
class View:
    choice: Choice
    names: tuple[str, ...]
    parameters: Parameters | None
    """None until the node at a URL has answered."""
    statuses: Replies[Status]
    unread: Mapping[str, str]
    """Why each node that is not asked is not."""
    histories: dict[str, Replies[dict[int, Tick]]] = field(default_factory=dict)
    """Of the feeds that are drawn: each node's ticks, by Unix milliseconds."""
    drawn_topics: dict[str, TopicView] = field(default_factory=dict)

    @property
    def faults(self) -> int:
        return self.parameters.faults if self.parameters else 0

    @property
    def enough(self) -> int:
        """Among f+1 nodes, one is honest. If fewer can answer, their word is all that there is."""
        return self.statuses.quorum(self.faults + 1)

    @property
    def accusers_needed(self) -> int:
        """One is never enough, since the node at a URL could claim that f is 0."""
        return max(2, self.faults + 1)

    @cached_property
    def accusations(self) -> dict[str, dict[str, dict[str, int]]]:
        """By culprit, accuser and kind."""
        found: dict[str, dict[str, dict[str, int]]] = {name: {} for name in self.names}
        for accuser, status in self.statuses.values.items():
            for culprit, kinds in status.misbehaviour.items():
                if culprit in found and culprit != accuser and any(kinds.values()):
                    found[culprit][accuser] = kinds
        return {culprit: accusers for culprit, accusers in found.items() if accusers}

    @cached_property
    def caught(self) -> list[str]:
        return [culprit for culprit, by in self.accusations.items() if len(by) >= self.accusers_needed]

    @cached_property
    def liars(self) -> list[str]:
        """Those that are caught, and those that say so themselves."""
        admitted = {node for node, status in self.statuses.values.items() if status.byzantine}
        return [node for node in self.names if node in admitted or node in self.caught]

    @cached_property
    def topics(self) -> dict[str, Parameters]:
        """Those that enough nodes describe alike."""
        found = {"": self.parameters} if self.parameters else {}
        statuses = self.statuses.values.values()
        claims = Counter((name, _key(topic)) for each in statuses for name, topic in each.topics.items())
        for (name, key), count in claims.most_common():
            if count >= self.enough and name not in found and (parameters := _parameters(key)):
                found[name] = parameters
        return {name: found[name] for name in sorted(found) if found[name].nodes == len(self.names)}

    @cached_property
    def feeds(self) -> dict[str, str]:
        """Those that enough nodes declare alike, each with its topic."""
        statuses = self.statuses.values.values()
        claims = Counter((name, feed.topic or "") for each in statuses for name, feed in each.feeds.items())
        found = {
            name: topic
            for (name, topic), count in reversed(claims.most_common())
            if count >= self.enough and topic in self.topics
        }
        # Shorter names first puts room2 before room10.
        return dict(
            sorted(found.items(), key=lambda item: (item[0].rstrip("0123456789"), len(item[0]), item))
        )


def grouped(claims: Iterable[tuple[str, _Claim]]) -> dict[_Claim, list[str]]:
    """The nodes that make each claim, with the commonest first."""
    groups: dict[_Claim, list[str]] = {}
    for node, claim in claims:
        groups.setdefault(claim, []).append(node)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def parameters_of(topic: Topic) -> Parameters | None:
    return _parameters(_key(topic))


def _key(topic: Topic) -> bytes:
    return orjson.dumps(topic.parameters, option=orjson.OPT_SORT_KEYS)


@lru_cache(maxsize=64)
def _parameters(key: bytes) -> Parameters | None:
    try:
        return Parameters(**orjson.loads(key))
    except (ConfigurationError, TypeError):
        return None
