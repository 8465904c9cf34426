"""What `shares` validity promises, as a test in exact arithmetic. It shares no code with the rule."""

from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from .bounds import SHARES_ROUNDING, SUM_TOLERANCE
from .parameters import Parameters

# Every double is a whole multiple of 2 to the minus this.
_PLACES = 1074
_LEAST_DOUBLE = Fraction(1, 1 << _PLACES)

# Each of two decisions is rounded once, by 2⁻⁵³ of its sum at most. This is about twice what that makes.
_AGREEMENT_ROUNDING = Fraction(1, 1 << 51)


class Judgement(NamedTuple):
    outside: Fraction
    """The total by which the shares lie outside their honest ranges."""
    allowed: Fraction
    """The most that is promised for that, before rounding."""
    problem: str | None
    """The first part of the promise that is broken, as the rest of a sentence about the vector."""


def judge_shares(
    parameters: Parameters, vector: Sequence[float], honest_inputs: Sequence[Sequence[float]]
) -> Judgement:
    """The vector must be finite, and there must be an honest input."""
    lowest, highest = _ends(honest_inputs)
    weight = Fraction(parameters.faults, parameters.nodes - parameters.faults)
    totals = list(map(_exact_sum, honest_inputs))
    disagreement = max(max(totals) - _exact_sum(lowest), _exact_sum(highest) - min(totals))
    allowed = weight * min(disagreement, max(totals))
    outside = _distance(vector, list(map(min, map(max, vector, lowest), highest)))
    total = _exact_sum(vector)
    if min(vector) < 0:
        problem = f"has a negative share, {min(vector)!r}"
    elif abs(total - 1) > Fraction(SUM_TOLERANCE) + SHARES_ROUNDING:
        problem = f"sums to {float(total)!r}"
    elif parameters.lower is not None and min(vector) < parameters.lower - SHARES_ROUNDING:
        problem = f"has a share below the lower bound, {min(vector)!r}"
    elif parameters.upper is not None and max(vector) > parameters.upper + SHARES_ROUNDING:
        problem = f"has a share above the upper bound, {max(vector)!r}"
    elif lowest == highest and outside:
        problem = "is not the input that all the honest nodes had"
    elif outside > allowed + SHARES_ROUNDING:
        problem = f"lies {float(outside):.3g} outside the honest ranges, and {float(allowed):.3g} is allowed"
    else:
        problem = _starved(vector, lowest, 1 - weight)
    return Judgement(outside, allowed, problem)


def are_within(vectors: Collection[Sequence[float]], most: Fraction) -> bool:
    """By `summed_spread`. The sum of their ranges is no less, and mostly saves comparing every pair."""
    most += _AGREEMENT_ROUNDING
    return _distance(*_ends(vectors)) <= most or summed_spread(vectors) <= most


def summed_spread(vectors: Iterable[Sequence[float]]) -> Fraction:
    """The most that two of them differ by, summed over the coordinates."""
    pairs = combinations(set(map(tuple, vectors)), 2)
    return max((_distance(first, second) for first, second in pairs), default=Fraction(0))


def _ends(vectors: Collection[Sequence[float]]) -> tuple[list[float], list[float]]:
    return list(map(min, zip(*vectors, strict=True))), list(map(max, zip(*vectors, strict=True)))


def _starved(vector: Sequence[float], lowest: Sequence[float], kept: Fraction) -> str | None:
    """The allowance for rounding is relative here, so that even the smallest share is held to its floor."""
    floor = kept * (1 - SHARES_ROUNDING)
    for index, (share, low) in enumerate(zip(vector, lowest, strict=True)):
        if share < low and (_units(share) + 1) * floor.denominator < _units(low) * floor.numerator:
            return (
                f"has {share:.3g} in coordinate {index}, under {kept} of the lowest honest value, {low:.3g}"
            )
    return None


def _distance(first: Sequence[float], second: Sequence[float]) -> Fraction:
    pairs = zip(first, second, strict=True)
    return sum(abs(_units(a) - _units(b)) for a, b in pairs if a != b) * _LEAST_DOUBLE


def _exact_sum(values: Iterable[float]) -> Fraction:
    return sum(map(_units, values)) * _LEAST_DOUBLE


def _units(value: float) -> int:
    numerator, power = float(value).as_integer_ratio()
    return numerator << _PLACES + 1 - power.bit_length()
