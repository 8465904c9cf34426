"""Means of vectors, with no rounding until it is asked for."""

import math
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import NamedTuple

from .vectors import Packed, pack, unpack

_DIGITS = sys.float_info.mant_dig


class Ratios(NamedTuple):
    """A vector that doubles cannot hold, in lowest terms."""

    numerators: tuple[int, ...]
    denominator: int


# A vector has just one such form, so they are equal exactly if their values are.
Exact = Packed | Ratios


def mean(vectors: Sequence[Exact]) -> Exact:
    if vectors.count(vectors[0]) == len(vectors):
        return vectors[0]
    totals: Iterable[int] = repeat(0)
    common = 1
    for vector, count in Counter(vectors).items():
        numerators, denominator = _fractions(vector)
        earlier, common = common, math.lcm(common, denominator)
        scale, weight = common // earlier, count * (common // denominator)
        totals = [scale * total + weight * each for total, each in zip(totals, numerators, strict=False)]
    exact = _in_lowest_terms(list(totals), common * len(vectors))
    if exact.denominator.bit_count() > 1:
        return exact
    packed = rounded(exact)
    return packed if _in_lowest_terms(*_fractions(packed)) == exact else exact


def rounded(vector: Exact) -> Packed:
    if isinstance(vector, bytes):
        return vector
    numerators, denominator = vector
    # Python rounds a quotient of integers correctly.
    return pack([numerator / denominator + 0.0 for numerator in numerators])


def _fractions(vector: Exact) -> tuple[Sequence[int], int]:
    """Numerators over one denominator, which need not be the lowest."""
    if not isinstance(vector, bytes):
        return vector
    numbers = unpack(vector)
    # No number has a lower bit than the smallest may have.
    shift = max(0, _DIGITS - math.frexp(min(filter(None, map(abs, numbers)), default=1.0))[1])
    try:
        return list(map(int, map(math.ldexp, numbers, repeat(shift)))), 1 << shift
    except OverflowError:
        pairs = map(float.as_integer_ratio, numbers)
        return [numerator << shift + 1 - power.bit_length() for numerator, power in pairs], 1 << shift


def _in_lowest_terms(numerators: Sequence[int], denominator: int) -> Ratios:
    divisor = math.gcd(denominator, *numerators)
    return Ratios(tuple([numerator // divisor for numerator in numerators]), denominator // divisor)
