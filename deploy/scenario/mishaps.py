"""The [[mishap]] tables of a scenario file, and the check that each can happen when it is due."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Annotated, Any, Literal, cast, get_args

from pydantic import Field

from ...node.config.schema import Table, validated
from ...protocol import ConfigurationError
from ..testing.links import Links, named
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
        self._names = tuple(f"node{node}" for node in range(nodes))
        self._links = Links(self._names)

    def suffer(self, entry: _Entry) -> Mishap:
        given = [action for action in _ACTIONS if getattr(entry, action) is not None]
        if len(given) != 1:
            raise ConfigurationError(f"give exactly one of {', '.join(_ACTIONS)}")
        action = cast(NodeAction | Literal["partition", "delay", "heal"], given[0])
        arguments: tuple[Any, ...] = ()
        match action:
            case "partition":
                arguments = self._groups(entry.partition or [])
            case "delay":
                delay = cast(_Delay, entry.delay)
                arguments = (delay.seconds, self._nodes(delay.between), self._nodes(delay.others))
            case "heal":
                self._check_heal(bool(entry.heal))
            case _:
                nodes = self._change(action, getattr(entry, action))
                return NodeMishap(entry.at_seconds, f"{action} {named(self._names, nodes)}", action, nodes)
        self._links = getattr(self._links, action)(*arguments)
        return LinkMishap(entry.at_seconds, self._links.last_change, action, arguments, self._links)

    def _change(self, action: NodeAction, given: object) -> tuple[int, ...]:
        nodes = self._nodes(given)
        for node in nodes:
            if (action, self._states[node]) in _IMPOSSIBLE:
                raise ConfigurationError(f"cannot {action} node{node}, which is {self._states[node]} by then")
            self._states[node] = _STATE_AFTER[action]
        return nodes

    def _groups(self, given: list[Any]) -> tuple[tuple[int, ...], ...]:
        if not all(isinstance(group, list) for group in given):
            raise ConfigurationError("partition takes a list of groups, such as [[0, 1], [2, 3, 4]]")
        return tuple(map(self._nodes, given))

    def _check_heal(self, heal: bool) -> None:
        if not heal:
            raise ConfigurationError("write heal = true, or leave the mishap out")
        if not self._links.troubled:
            raise ConfigurationError("there is no partition or delay to heal by then")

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
