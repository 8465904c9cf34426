"""A scenario, as the runner needs it."""

import random
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ...protocol import Parameters
from ...protocol.vectors import Vector, shares_between
from ..relay import Link
from ..testing.links import Links

NodeAction = Literal["kill", "restart", "pause", "resume"]
Failures = Literal["none", "allowed", "required"]


@dataclass(frozen=True)
class NodeMishap:
    at_seconds: float
    words: str
    action: NodeAction
    nodes: tuple[int, ...]


@dataclass(frozen=True)
class LinkMishap:
    at_seconds: float
    words: str
    action: Literal["partition", "delay", "heal"]
    arguments: tuple[Any, ...]
    """Of the cluster's method of that name."""
    links: Links
    """As they are from now on."""


Mishap = NodeMishap | LinkMishap


@dataclass(frozen=True, kw_only=True)
class Scenario:
    name: str
    description: str = ""
    parameters: Parameters
    settings: Mapping[str, object]
    liars: Mapping[int, str]
    instances: Mapping[str, tuple[Vector, ...]]
    """Each node's input, in the order in which the instances are proposed."""
    every_seconds: float = 0.0
    mishaps: tuple[Mishap, ...] = ()
    timeout_seconds: float
    """After the story, how long to wait when no instance is ending at any node."""
    failures: Failures = "none"

    @property
    def troubled_links(self) -> list[Link]:
        """Only these go through the relay."""
        changes = [mishap for mishap in self.mishaps if isinstance(mishap, LinkMishap)]
        return sorted({link for change in changes for link in change.links.troubled})

    @property
    def longest_delay_seconds(self) -> float:
        changes = [mishap for mishap in self.mishaps if isinstance(mishap, LinkMishap)]
        return max((change.links.longest_delay_seconds for change in changes), default=0.0)

    def first(self, action: NodeAction) -> NodeMishap | None:
        return next((m for m in self.mishaps if isinstance(m, NodeMishap) and m.action == action), None)


def random_inputs(parameters: Parameters, generator: random.Random) -> tuple[Vector, ...]:
    """One for each node: uniform between the bounds, or in a unit cube, or on the simplex."""
    lower, upper = parameters.lower, parameters.upper
    if lower is None:
        lower = 0.0 if upper is None else upper - 1
    if upper is None:
        upper = lower + 1

    def draw() -> Vector:
        if parameters.validity not in ("simplex", "shares"):
            return tuple(min(generator.uniform(lower, upper), upper) for _ in range(parameters.dim))
        return shares_between([generator.expovariate(1) for _ in range(parameters.dim)], lower, upper)

    return tuple(draw() for _ in range(parameters.nodes))
