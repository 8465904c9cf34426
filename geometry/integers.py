"""Linear algebra without fractions.

A point x is the integer vector (h, h·x) for some h > 0. A row r is the half-space r·(h, h·x) ≥ 0. Each point
has its own h, so a liar at 1e-300 lengthens only the numbers that it takes part in.
"""

from collections.abc import Iterable, Sequence
from math import gcd
from operator import mul
from typing import Any

Vector = Sequence[int]


def homogeneous(point: Iterable[float]) -> list[int]:
    ratios = [value.as_integer_ratio() for value in point]
    scale = max([denominator for _, denominator in ratios])
    return [scale, *[numerator * (scale // denominator) for numerator, denominator in ratios]]


def dot(left: Vector, right: Vector) -> int:
    return sum(map(mul, left, right))


def cross(left: Vector, right: Vector) -> list[int]:
    """In the plane, the line through two points."""
    (a, b, c), (x, y, z) = left, right
    return [b * z - c * y, c * x - a * z, a * y - b * x]


def negated(vector: Vector) -> list[int]:
    return [-value for value in vector]


def combination(weights: Vector, vectors: Iterable[Vector]) -> list[int]:
    return [dot(weights, column) for column in zip(*vectors, strict=True)]


def primitive(vector: Vector) -> tuple[int, ...]:
    """The shortest integer vector with the same direction."""
    divisor = gcd(*vector) or 1
    return tuple([value // divisor for value in vector])


def bits(vector: Vector) -> int:
    return max(map(abs, vector)).bit_length()


def identity(size: int) -> list[Vector]:
    return [[int(row == column) for column in range(size)] for row in range(size)]


def exchange(vectors: Sequence[Vector], values: Vector, index: int, determinant: int) -> list[Vector]:
    """One Bareiss pivot: a linear form with these `values` becomes zero on all the vectors but one.

    The vectors are the adjugate of a basis, so each division is exact. The new determinant is
    |values[index]|, and the form is positive on the vector at `index`.
    """
    pivot, chosen = values[index], vectors[index]
    if pivot < 0:
        pivot, chosen = -pivot, negated(chosen)
    return [
        chosen
        if position == index
        else [(pivot * a - value * b) // determinant for a, b in zip(vector, chosen, strict=True)]
        for position, (vector, value) in enumerate(zip(vectors, values, strict=True))
    ]


def matrix(rows: Sequence[Vector]) -> Any:
    """The rows as a FLINT matrix, whose entries behave as integers."""
    from flint import fmpz_mat

    return fmpz_mat([list(row) for row in rows])


def accelerated(rows: Sequence[Vector]) -> list[Vector]:
    """The same rows in GMP's integers, which overtake Python's at several hundred bits."""
    return matrix(rows).tolist()
