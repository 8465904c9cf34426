"""The clusters, inputs and liars that aim at the rule of `shares`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from random import Random

from ..algorithms.digests import MOST_REPEATED_COORDINATES
from ..behaviours import Behaviour
from ..behaviours.inputs import Corner
from ..behaviours.shares import all_on, filled
from ..bounds import SET_BASED, SUM_TOLERANCE
from ..parameters import Parameters
from ..vectors import Vector, sum_problem

SHARES_DIMS = (2, 3, 3, 4, 4, 5, 5, 8, 8, MOST_REPEATED_COORDINATES + 1)

# Of the runs that could take it, and whose vectors are left to the seed.
_CHANCE = 0.12
# Totals just within the tolerance.
_EDGES = (1 - 0.999999 * SUM_TOLERANCE, 1 + 0.999999 * SUM_TOLERANCE)
_LEAST_DOUBLE = math.ulp(0.0)


def perhaps_shares(seed: int, parameters: Parameters) -> Parameters:
    """It has its own randomness, so that the other runs are the same with and without it."""
    random, p = Random(f"{seed} validity"), parameters
    if p.algorithm not in SET_BASED or (p.lower, p.upper) != (0, 1) or random.random() >= _CHANCE:
        return p
    return replace(p, validity="shares", dim=random.choice(SHARES_DIMS), blocks=None, lower=None, upper=None)


def draw_shares(random: Random, parameters: Parameters) -> list[Vector]:
    """One for each node, for a cluster with no bounds."""
    dim, empty = parameters.dim, random.choice((0.0, 0.0, _LEAST_DOUBLE))

    def scattered(density: float) -> list[float]:
        weights = [random.expovariate(1) * (random.random() < density) for _ in range(dim)]
        weights[random.randrange(dim)] += 1e-3
        total = math.fsum(weights)
        return [weight / total for weight in weights]

    density = random.choice((1.0, 1.0, 0.5, 0.0))
    centre, reach = scattered(density), random.choice((0.0, 1e-9, 0.01, 0.1, 0.1, 0.5, 1.0, 1.0))
    totals = random.choice(((1.0,), (1.0,), (1.0, *_EDGES), _EDGES[:1], _EDGES[1:]))
    inputs: list[Vector] = []
    for _ in range(parameters.nodes):
        total, pairs = random.choice(totals), zip(centre, scattered(density), strict=True)
        inputs.append(tuple([total * ((1 - reach) * usual + reach * own) or empty for usual, own in pairs]))
    return inputs


class _Informed(Corner):
    """Waits for the honest inputs, as `corner` does."""

    def claim(self, instance: str, given: Vector | None, seen: Mapping[int, Vector]) -> Vector | None:
        if not (inputs := self._unplotted(instance, seen)):
            return given
        return self._lie([(min(column), max(column)) for column in zip(*inputs, strict=True)])

    def _lie(self, ranges: list[tuple[float, float]]) -> Vector:
        raise NotImplementedError


class Hoard(_Informed):
    """Its zeros drag the trimmed ranges down, to open a gap. It bids for that with the least wanted share."""

    def _lie(self, ranges: list[tuple[float, float]]) -> Vector:
        return all_on(self.parameters, min(range(len(ranges)), key=lambda axis: ranges[axis][1]))


class Drain(_Informed):
    """Lifts the trimmed ranges until they sum to too much, and offers the largest share to make up for it."""

    def _lie(self, ranges: list[tuple[float, float]]) -> Vector:
        victim = max(range(len(ranges)), key=lambda axis: ranges[axis][0])
        others = [axis for axis in range(len(ranges)) if axis != victim]
        room = [(0.0, 0.0) if axis == victim else (0.0, high) for axis, (_, high) in enumerate(ranges)]
        shares = list(filled(room, others))
        shares[others[0] if others else victim] += max(0.0, 1 - math.fsum(shares))
        return tuple(shares)


class Miscount(Hoard):
    """Hoards, with a total that barely passes the check, barely fails it or is far off, or with a debt."""

    def _lie(self, ranges: list[tuple[float, float]]) -> Vector:
        total = self.random.choice(
            (*_EDGES, *_EDGES, 1 - 1.01 * SUM_TOLERANCE, 1 + 1.01 * SUM_TOLERANCE, 0, 100)
        )
        shares = [total * share for share in super()._lie(ranges)]
        if not sum_problem("shares", shares) and self.random.random() < 0.4:
            debt = self.random.choice((_LEAST_DOUBLE, 1.0, 1e3))
            shares[shares.index(max(shares))] += debt
            shares[shares.index(min(shares))] -= debt
        return tuple(shares)


SHARES_LIARS: dict[str, type[Behaviour]] = {"hoard": Hoard, "drain": Drain, "miscount": Miscount}
