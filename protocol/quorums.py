"""Every threshold of the protocols, each with its reason."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, slots=True)
class Quorums:
    one_honest: int
    """Among this many nodes, at least one is honest."""

    honest_majority: int
    """Among this many, `one_honest` are honest, and so every node will hear from that many."""

    available: int
    """The most nodes that can be waited for, since the rest may never speak."""

    intersecting: int
    """Two groups of this size share an honest node. It exceeds 2f+1 whenever n exceeds 3f+1."""

    tverberg: int
    """This many points have a safe point."""

    honest_tverberg: int
    """Among this many nodes, `tverberg` are honest."""

    @classmethod
    def of(cls, n: int, f: int, d: int) -> Self:
        return cls(
            one_honest=f + 1,
            honest_majority=2 * f + 1,
            available=n - f,
            intersecting=(n + f) // 2 + 1,
            tverberg=tverberg_points(d, f),
            honest_tverberg=tverberg_points(d, f) + f,
        )


def is_unanimous(claims: Mapping[int, bytes], nodes: int) -> bool:
    """Whether all n nodes have claimed the same. Nothing less shows that every honest node has."""
    return len(claims) == nodes and len(set(claims.values())) == 1


def tverberg_points(d: int, f: int) -> int:
    """How many points of R^d are sure to have a safe point when f of them may be false."""
    return (d + 1) * f + 1
