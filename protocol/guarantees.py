"""Validity and agreement as exact tests that allow for rounding and nothing else."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from ..geometry import in_hull
from .bounds import BIT_EQUAL, SUM_TOLERANCE
from .parameters import Parameters
from .shares_promise import are_within, judge_shares, summed_spread

_Vectors = Iterable[Sequence[float]]

# However small ε is, rounding may keep two decisions this many units apart.
_AGREEMENT_UNITS = 4


def is_valid(parameters: Parameters, decision: Sequence[float], honest_inputs: _Vectors) -> bool:
    inputs = list(honest_inputs)
    if not inputs or len(decision) != parameters.dim or not all(map(math.isfinite, decision)):
        return False
    if parameters.validity == "shares":
        return not judge_shares(parameters, decision, inputs).problem
    roundings = max(1, parameters.rounds) if parameters.rule else 1
    if parameters.validity == "simplex":
        excess, slack = abs(sum(map(Fraction, decision)) - 1), roundings * sum(_units(inputs))
        if min(decision) < 0 or excess > Fraction(SUM_TOLERANCE) + slack + Fraction(math.ulp(1.0)):
            return False
    columns = zip(decision, zip(*inputs, strict=True), strict=True)
    in_range = [min(column) <= value <= max(column) for value, column in columns]
    return all(
        _is_near_hull(decision[span], [x[span] for x in inputs], roundings)
        for span in parameters.spans
        # On a line, the range is the hull.
        if span.stop - span.start > 1 or not in_range[span.start]
    )


def spread(decisions: _Vectors) -> float:
    """The largest difference in any coordinate."""
    return float(max((max(column) - min(column) for column in zip(*decisions, strict=True)), default=0))


def describe_spread(parameters: Parameters, decisions: _Vectors) -> str:
    """By the measure that ε bounds."""
    if parameters.validity == "shares":
        return f"decisions differ by {float(summed_spread(decisions)):.3g}, summed over the shares"
    return f"decisions differ by {spread(decisions):.3g}"


def agree(parameters: Parameters, decisions: _Vectors, honest_inputs: _Vectors) -> bool:
    distinct = set(map(tuple, decisions))
    if parameters.algorithm in BIT_EQUAL or len(distinct) <= 1:
        return len(distinct) <= 1
    if parameters.validity == "shares":
        return are_within(distinct, Fraction(parameters.epsilon))
    units = _units(honest_inputs) or [Fraction(0)] * parameters.dim
    epsilon = Fraction(parameters.agreed_epsilon)
    allowed = [max(epsilon, _AGREEMENT_UNITS * unit) for unit in units[: parameters.agreed_dim]]
    if parameters.validity == "simplex":
        allowed.append(sum(allowed, Fraction(math.ulp(1.0))))
    return all(width <= limit for width, limit in zip(_ranges(distinct), allowed, strict=True))


def _is_near_hull(point: Sequence[float], points: Sequence[Sequence[float]], roundings: int) -> bool:
    return in_hull(point, points, [roundings * unit for unit in _units(points)])


def _units(inputs: _Vectors) -> list[Fraction]:
    """One unit in the last place of each coordinate's largest magnitude."""
    return [Fraction(math.ulp(max(map(abs, column)))) for column in zip(*inputs, strict=True)]


def _ranges(vectors: _Vectors) -> list[Fraction]:
    return [Fraction(max(column)) - Fraction(min(column)) for column in zip(*vectors, strict=True)]
