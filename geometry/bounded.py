"""Arrays of rounded numbers that know how far they can be from the exact ones.

They evaluate polynomials in differences of doubles. Beside its `value`, a number has a `size`: the same
expression with every term made positive. Only IEEE 754's +, − and × are used, each in a numpy call of its
own, so nothing is fused or reordered. With u = 2⁻⁵³, the bounds are these.

Depth. Give a difference of two doubles the depth 1, a sum one more than its deeper term, and a product one
more than its factors together. Callers keep to a depth n ≤ 13, and to a degree of at most 4.

`Rough`. Each term has been rounded at most n times, so `value` is within n·u·size of the truth, to first
order. `ROUGH_ERROR` is 32u.

`Fine`. `rest` gathers the error of each rounding, which Knuth's sum and Dekker's product give exactly. By
induction |rest| ≤ n·u·size, and value + rest is within 2n²·u²·size of the truth: a sum adds 2n·u²·size in two
roundings; a product of depths i and j adds 3n·u²·size in roundings, and drops a term of i·j·u²·size.
`FINE_ERROR` is 2048u², where 338u² would do.

Underflow. A double that `is_in_range` is a multiple of 2⁻²³². Rounding keeps that, so whatever has degree 4
or less is a multiple of 2⁻⁹²⁸, and nothing underflows.

Overflow. |value| ≤ size, so an overflow leaves `size` or `rest` infinite or NaN. Every test for being sure
then fails.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Mask = NDArray[np.bool_]

ROUGH_ERROR = 2.0**-48
FINE_ERROR = 2.0**-95
_SMALLEST = 2.0**-180
_SPLITTER = 2.0**27 + 1


def is_in_range(values: Doubles) -> Mask:
    return (np.abs(values) >= _SMALLEST) | (values == 0)


@dataclass(slots=True)
class Rough:
    """Double precision, for signs."""

    value: Doubles
    size: Doubles

    @classmethod
    def difference(cls, left: Doubles, right: Doubles) -> Self:
        value = left - right
        return cls(value, np.abs(value))

    @classmethod
    def stack(cls, *rows: Any) -> Self:
        return cls(np.array([row.value for row in rows]), np.array([row.size for row in rows]))

    def __getitem__(self, index: Any) -> "Rough":
        return Rough(self.value[index], self.size[index])

    def __add__(self, other: "Rough") -> "Rough":
        return Rough(self.value + other.value, self.size + other.size)

    def __sub__(self, other: "Rough") -> "Rough":
        return Rough(self.value - other.value, self.size + other.size)

    def __mul__(self, other: "Rough") -> "Rough":
        return Rough(self.value * other.value, self.size * other.size)

    def signed(self, signs: Doubles | float) -> "Rough":
        """Times 1 or −1."""
        return Rough(self.value * signs, self.size)

    def take(self, indices: NDArray[np.intp]) -> "Rough":
        """Along the last axis, which indexing would leave scattered in memory."""
        return Rough(self.value.take(indices, -1), self.size.take(indices, -1))

    def where(self, kept: Mask, other: "Rough") -> "Rough":
        return Rough(np.where(kept, self.value, other.value), np.where(kept, self.size, other.size))

    def has_sure_sign(self, error: Doubles) -> Mask:
        """`error` is `ROUGH_ERROR`, or zero where the caller knows that nothing was rounded."""
        bound = self.size * error
        return (np.abs(self.value) > bound) | (bound == 0)


@dataclass(slots=True)
class Fine:
    """Twice double precision, for results."""

    value: Doubles
    rest: Doubles
    size: Doubles

    @classmethod
    def difference(cls, left: Doubles, right: Doubles) -> Self:
        value, rest = _exact_sum(left, -right)
        return cls(value, rest, np.abs(value))

    @classmethod
    def stack(cls, *rows: Any) -> Self:
        return cls(*map(np.array, zip(*[(row.value, row.rest, row.size) for row in rows], strict=True)))

    def __getitem__(self, index: Any) -> "Fine":
        return Fine(self.value[index], self.rest[index], self.size[index])

    def __add__(self, other: "Fine") -> "Fine":
        value, lost = _exact_sum(self.value, other.value)
        return Fine(value, lost + (self.rest + other.rest), self.size + other.size)

    def __sub__(self, other: "Fine") -> "Fine":
        return self + Fine(-other.value, -other.rest, other.size)

    def __mul__(self, other: "Fine") -> "Fine":
        value, lost = _exact_product(self.value, other.value)
        return Fine(value, lost + (self.value * other.rest + self.rest * other.value), self.size * other.size)

    def signed(self, signs: Doubles | float) -> "Fine":
        """Times 1 or −1."""
        return Fine(self.value * signs, self.rest * signs, self.size)

    def rounded_over(self, divisor: "Fine") -> tuple[Doubles, Mask]:
        """The quotient, and where that is surely the double nearest to the exact one, which zero never is.

        It is if the remainder that it leaves is less than the divisor times half the gap to the next double.
        """

        def remainder(quotient: Doubles) -> tuple[Doubles, Doubles]:
            left = self - Fine(quotient, np.zeros_like(quotient), np.abs(quotient)) * divisor
            return left.value + left.rest, left.size * FINE_ERROR

        whole = divisor.value + divisor.rest
        quotient = (self.value + self.rest) / whole
        quotient += remainder(quotient)[0] / whole
        left, error = remainder(quotient)
        magnitude = np.abs(quotient)
        # The gap below is never the wider. What ROUGH_ERROR has to spare covers the roundings of this test.
        half_gap = (magnitude - np.nextafter(magnitude, 0)) / 2
        least_divisor = np.abs(divisor.value) - divisor.size * ROUGH_ERROR
        nearest = (np.abs(left) + error < half_gap * least_divisor) & (magnitude >= _SMALLEST)
        return quotient, nearest


def _exact_sum(left: Doubles, right: Doubles) -> tuple[Doubles, Doubles]:
    total = left + right
    share = total - left
    return total, (left - (total - share)) + (right - share)


def _exact_product(left: Doubles, right: Doubles) -> tuple[Doubles, Doubles]:
    product = left * right
    (a, b), (c, d) = _halves(left), _halves(right)
    return product, ((a * c - product) + a * d + b * c) + b * d


def _halves(values: Doubles) -> tuple[Doubles, Doubles]:
    scaled = values * _SPLITTER
    high = scaled - (scaled - values)
    return high, values - high
