"""Which of the nodes' decisions agree, judged so that f liars can put no honest node alone in the wrong."""

from collections.abc import Collection, Mapping
from statistics import median_low
from typing import NamedTuple

import numpy as np

from ...protocol import Parameters
from ...protocol.bounds import BIT_EQUAL
from ...protocol.guarantees import agree
from ...protocol.vectors import Vector
from .view import grouped

# What `agree` allows for rounding, in units in the last place.
_ROUNDING_UNITS = 4


class Agreement(NamedTuple):
    agreeing: list[str]
    differing: list[str]
    broken: bool
    """Whether f liars cannot account for the differences."""


def compare(parameters: Parameters, decisions: Mapping[str, Vector], inputs: Collection[Vector]) -> Agreement:
    """A node that differs from more than f others differs from an honest one, so the fault is its own.

    Of two other nodes that differ, either may be the liar, and both are named.
    """
    faults = parameters.faults
    # The inputs' size says how much rounding to allow for, and a liar's must not widen that.
    usual = sorted(inputs, key=lambda each: max(map(abs, each)))[: -faults or None]
    usual = usual or [tuple(map(median_low, zip(*decisions.values(), strict=True)))]
    if agree(parameters, decisions.values(), usual):
        return Agreement(list(decisions), [], False)
    opponents = _opponents(parameters, decisions, usual)
    wrong = {node for node in decisions if len(opponents[node]) > faults}
    agreeing = [node for node in decisions if node not in wrong and opponents[node] <= wrong]
    return Agreement(agreeing, [node for node in decisions if node not in agreeing], len(wrong) > faults)


def _opponents(
    parameters: Parameters, decisions: Mapping[str, Vector], inputs: list[Vector]
) -> dict[str, set[str]]:
    """Those that each node differs from. `agree` would take seconds for all pairs of wide vectors."""
    groups = grouped(decisions.items())
    rows, rounding = np.array(list(groups)), _ROUNDING_UNITS * np.spacing(np.abs(inputs).max(axis=0))
    found: dict[str, set[str]] = {}
    for row, nodes in zip(rows, groups.values(), strict=True):
        gaps = np.maximum(np.abs(rows - row) - rounding, 0)
        if parameters.algorithm in BIT_EQUAL:
            apart = (rows != row).any(axis=1)
        else:
            apart = (gaps.sum if parameters.validity == "shares" else gaps.max)(axis=1) > parameters.epsilon
        others = {node for far, group in zip(apart, groups.values(), strict=True) if far for node in group}
        found |= dict.fromkeys(nodes, others)
    return found
