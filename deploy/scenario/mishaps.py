"""The [[mishap]] tables of a scenario file, and the check that each can happen when it is due."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import combinations
from typing import Annotated, Any, Literal, cast, get_args

from pydantic import Field

from ...node.config.schema import Table, validated
from ...protocol import ConfigurationError
from .relay import Link
from .story import LinkMishap, Mishap, NodeAction, NodeMishap

# A day. Anything longer is a slip of units.
Seconds = Annotated[float, Field(ge=0, le=86_400)]

_ACTIONS = (*get_args(NodeAction), "partition", "delay", "heal")
_STATE_AFTER = {"kill": "down", "restart": "running", "pause": "paused", "resume": "running"}
_IMPOSSIBLE = {
    ("kill", "down"),
    ("pause", "down"),
    ("pause", "paused"),
    ("resume", "down"),
    ("resume", "running"),
}


class _Delay(Table):
    seconds: Seconds
    between: Any = "all"
    others: Any = Field("all", alias="and")


class _Entry(Table):
    at_seconds: Seconds
    kill: Any = None
    restart: Any = None
    pause: Any = None
    resume: Any = None
    partition: list[Any] | None = None
    delay: _Delay | None = None
    heal: bool | None = None


def node_index(node: object, count: int) -> int:
    spelling = str(node).removeprefix("node") if type(node) in (int, str) else ""
    if spelling not in map(str, range(count)):
        raise ConfigurationError(
            f'there is no node {node!r}: give an index from 0 to {count - 1}, or a name such as "node0"'
        )
    return int(spelling)


def read_mishaps(tables: Sequence[dict[str, Any]], nodes: int) -> tuple[Mishap, ...]:
    """In order of time, and in the file's order at equal times."""
    entries = [(_entry(table, f"mishap {n}"), n) for n, table in enumerate(tables, 1)]
    world, mishaps = _World(nodes), []
    for entry, number in sorted(entries, key=lambda pair: pair[0].at_seconds):
        try:
            mishaps.append(world.suffer(entry))
        except ConfigurationError as error:
            raise ConfigurationError(f"mishap {number}: {error}") from None
    return tuple(mishaps)


def _entry(table: dict[str, Any], source: str) -> _Entry:
    for name in table:
        if not get_close_matches(name.lower(), _Entry.model_fields) and name != "at":
            raise ConfigurationError(f"{source}: no back end can inject {name!r}, only {', '.join(_ACTIONS)}")
    return validated(_Entry, table, source)


class _World:
    """The state of the nodes and the links as the story goes."""

    def __init__(self, nodes: int) -> None:
        self._states = ["running"] * nodes
        self._cut: set[Link] = set()
        self._delays: dict[Link, float] = {}

    def suffer(self, entry: _Entry) -> Mishap:
        given = [action for action in _ACTIONS if getattr(entry, action) is not None]
        if len(given) != 1:
            raise ConfigurationError(f"give exactly one of {', '.join(_ACTIONS)}")
        action = cast(NodeAction | Literal["partition", "delay", "heal"], given[0])
        match action:
            case "partition":
                words = self._partition(entry.partition or [])
            case "delay":
                words = self._delay(getattr(entry, action))
            case "heal":
                words = self._heal(bool(entry.heal))
            case _:
                nodes = self._change(action, getattr(entry, action))
                return NodeMishap(entry.at_seconds, f"{action} {self._named(nodes)}", action, nodes)
        conditions = {**self._delays, **dict.fromkeys(self._cut)}
        return LinkMishap(entry.at_seconds, words, tuple(conditions.items()))

    def _change(self, action: NodeAction, given: object) -> tuple[int, ...]:
        nodes = self._nodes(given)
        for node in nodes:
            if (action, self._states[node]) in _IMPOSSIBLE:
                raise ConfigurationError(f"cannot {action} node{node}, which is {self._states[node]} by then")
            self._states[node] = _STATE_AFTER[action]
        return nodes

    def _partition(self, given: list[Any]) -> str:
        if not all(isinstance(group, list) for group in given):
            raise ConfigurationError("partition takes a list of groups, such as [[0, 1], [2, 3, 4]]")
        groups = [self._nodes(group) for group in given]
        named = self._nodes([node for group in groups for node in group])
        if rest := tuple(node for node in self._nodes("all") if node not in named):
            groups.append(rest)
        if len(groups) < 2:
            raise ConfigurationError("a partition needs at least two groups")
        self._cut = {link for one, other in combinations(groups, 2) for link in _links(one, other)}
        return "partition " + " | ".join(map(self._named, groups))

    def _delay(self, delay: _Delay) -> str:
        one, other = self._nodes(delay.between), self._nodes(delay.others)
        if not (links := _links(one, other)):
            raise ConfigurationError("a node has no link to itself")
        self._delays |= dict.fromkeys(links, delay.seconds)
        return f"delay {delay.seconds:g} s between {self._named(one)} and {self._named(other)}"

    def _heal(self, heal: bool) -> str:
        if not heal:
            raise ConfigurationError("write heal = true, or leave the mishap out")
        if not self._cut and not self._delays:
            raise ConfigurationError("there is no partition or delay to heal by then")
        self._cut, self._delays = set(), {}
        return "heal"

    def _nodes(self, given: object) -> tuple[int, ...]:
        if given == "all":
            return tuple(range(len(self._states)))
        listed = given if isinstance(given, list) else [given]
        nodes = tuple(node_index(node, len(self._states)) for node in listed)
        if not nodes:
            raise ConfigurationError("a list of nodes is empty")
        if twice := [node for node in nodes if nodes.count(node) > 1]:
            raise ConfigurationError(f"node{twice[0]} is named twice")
        return nodes

    def _named(self, nodes: Sequence[int]) -> str:
        return "all" if len(nodes) == len(self._states) else ", ".join(f"node{node}" for node in nodes)


def _links(one: Iterable[int], other: Sequence[int]) -> set[Link]:
    return {(min(a, b), max(a, b)) for a in one for b in other if a != b}
