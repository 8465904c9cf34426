"""Means of vectors, with no rounding until it is asked for."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .vectors import Packed, pack, unpack


class Ratios(NamedTuple):
    """A vector that doubles cannot hold, in lowest terms."""

    numerators: tuple[int, ...]
    denominator: int


# A vector has just one such form, so they are equal exactly if their values are.
Exact = Packed | Ratios


def mean(vectors: Sequence[Exact]) -> Exact:
    if vectors.count(vectors[0]) == len(vectors):
        return vectors[0]
    terms = [(_ratios(vector), count) for vector, count in Counter(vectors).items()]
    common = math.lcm(*[term.denominator for term, _ in terms])
    totals = [0] * len(terms[0][0].numerators)
    for (numerators, denominator), count in terms:
        weight = count * (common // denominator)
        totals = [total + weight * numerator for total, numerator in zip(totals, numerators, strict=True)]
    divisor = math.gcd(common * len(vectors), *totals)
    exact = Ratios(tuple([total // divisor for total in totals]), common * len(vectors) // divisor)
    if exact.denominator.bit_count() == 1 and _ratios(packed := rounded(exact)) == exact:
        return packed
    return exact


def rounded(vector: Exact) -> Packed:
    if isinstance(vector, bytes):
        return vector
    numerators, denominator = vector
    # Python rounds a quotient of integers correctly.
    return pack([numerator / denominator + 0.0 for numerator in numerators])


def _ratios(vector: Exact) -> Ratios:
    if not isinstance(vector, bytes):
        return vector
    pairs = [x.as_integer_ratio() for x in unpack(vector)]
    # A double's denominator is a power of two, so the greatest is a multiple of all.
    common = max([denominator for _, denominator in pairs])
    return Ratios(tuple([numerator * (common // denominator) for numerator, denominator in pairs]), common)
