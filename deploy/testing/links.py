"""Which links are cut or slow. Each fault gives a new state, so that one that is refused changes nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from numbers import Real
from typing import Self

from ...protocol import ConfigurationError
from ..relay import Condition, Link

# A day. Anything longer is a slip of units.
_LONGEST_DELAY_SECONDS = 86_400


@dataclass(frozen=True)
class Links:
    """A node is an index into `names`."""

    names: tuple[str, ...]
    last_change: str = ""
    """In words."""
    _partitioned: frozenset[Link] = frozenset()
    _cut_one_way: frozenset[tuple[int, int]] = frozenset()
    _delays: Mapping[Link, float] = field(default_factory=dict)

    def partition(self, *groups: Sequence[int]) -> Self:
        """It replaces any earlier partition. The nodes that are not named form one more group."""
        listed = [node for group in groups for node in group]
        if twice := [node for node in listed if listed.count(node) > 1]:
            raise ConfigurationError(f"{self.names[twice[0]]} is named twice")
        if rest := [node for node in range(len(self.names)) if node not in listed]:
            groups += (rest,)
        if len(groups) < 2:
            raise ConfigurationError("a partition needs at least two groups")
        links = frozenset(link for pair in combinations(groups, 2) for link in links_between(*pair))
        words = "partition " + " | ".join(named(self.names, group) for group in groups)
        return replace(self, last_change=words, _partitioned=links)

    def delay(self, seconds: float, one: Sequence[int], other: Sequence[int]) -> Self:
        if not (isinstance(seconds, Real) and 0 <= float(seconds) <= _LONGEST_DELAY_SECONDS):
            raise ConfigurationError(f"a delay is from 0 to {_LONGEST_DELAY_SECONDS:,} s, not {seconds!r}")
        delays = {**self._delays, **dict.fromkeys(_some_links(one, other), float(seconds))}
        words = f"delay {float(seconds):g} s between {named(self.names, one)} and {named(self.names, other)}"
        return replace(self, last_change=words, _delays=delays)

    def cut(self, sources: Sequence[int], targets: Sequence[int]) -> Self:
        _some_links(sources, targets)
        directions = {(source, target) for source in sources for target in targets if source != target}
        words = f"cut from {named(self.names, sources)} to {named(self.names, targets)}"
        return replace(self, last_change=words, _cut_one_way=self._cut_one_way | directions)

    def reset(self, one: Sequence[int], other: Sequence[int]) -> tuple[set[Link], Self]:
        """The links to break. No trouble lasts."""
        words = f"reset between {named(self.names, one)} and {named(self.names, other)}"
        return _some_links(one, other), replace(self, last_change=words)

    def heal(self) -> Self:
        return type(self)(self.names, "heal")

    @property
    def conditions(self) -> list[Condition]:
        """Of the links that are not sound. A cut comes after a delay, and so outranks it."""
        both_ways = {**self._delays, **dict.fromkeys(self._partitioned)}
        conditions: list[Condition] = list(both_ways.items())
        return conditions + [(direction, None, "one way") for direction in self._cut_one_way]

    @property
    def severed(self) -> set[Link]:
        """Cut in either direction."""
        return {*self._partitioned, *((min(pair), max(pair)) for pair in self._cut_one_way)}

    @property
    def troubled(self) -> set[Link]:
        return self.severed | self._delays.keys()

    @property
    def longest_delay_seconds(self) -> float:
        return max((s for link, s in self._delays.items() if link not in self._partitioned), default=0.0)


def links_between(one: Sequence[int], other: Sequence[int]) -> set[Link]:
    return {(min(a, b), max(a, b)) for a in one for b in other if a != b}


def named(names: Sequence[str], nodes: Sequence[int]) -> str:
    return "all" if len(nodes) == len(names) else ", ".join(names[node] for node in nodes)


def _some_links(one: Sequence[int], other: Sequence[int]) -> set[Link]:
    if links := links_between(one, other):
        return links
    raise ConfigurationError("a node has no link to itself")
