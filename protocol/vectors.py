"""Vectors as users give them, as the algorithms agree on them, and as they travel."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence, Set
from fractions import Fraction
from numbers import Real

from ..geometry import MAX_MAGNITUDE
from .errors import InvalidInput
from .faults import FaultKind, Misbehaviour
from .parameters import Parameters

Vector = tuple[float, ...]
# Python compares and hashes floats and fractions by their exact values, so the two may be mixed.
ExactVector = tuple[float | Fraction, ...]

SIMPLEX_TOLERANCE = 1e-6
COORDINATE_BYTES = 8


def check_input(parameters: Parameters, values: Iterable[object]) -> Vector:
    """A user's input as doubles, or InvalidInput naming the coordinate at fault."""
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise InvalidInput(f"input must be a list of {parameters.dim} numbers")
    given = tuple(values)
    if len(given) != parameters.dim:
        raise InvalidInput(f"input has {len(given)} coordinates, but the cluster's dim is {parameters.dim}")
    vector = tuple([_check_coordinate(parameters, index, value) for index, value in enumerate(given)])
    if parameters.validity == "simplex" and abs(math.fsum(vector) - 1) > SIMPLEX_TOLERANCE:
        raise InvalidInput(
            f"input sums to {math.fsum(vector)!r}, but simplex validity needs 1 within {SIMPLEX_TOLERANCE:g}"
        )
    return vector


def _check_coordinate(parameters: Parameters, index: int, value: object) -> float:
    if not isinstance(value, float | Real) or isinstance(value, bool):
        raise InvalidInput(f"input[{index}] must be a number, not {type(value).__name__}")
    try:
        number = float(value) + 0.0
    except OverflowError:
        number = math.inf
    if not abs(number) <= MAX_MAGNITUDE:
        problem = f"but must be finite and at most {MAX_MAGNITUDE:g} in magnitude"
    elif parameters.validity == "simplex" and number < 0:
        problem = "but a probability cannot be negative"
    elif parameters.lower is not None and number < parameters.lower:
        problem = f"below the lower bound {parameters.lower!r}"
    elif parameters.upper is not None and number > parameters.upper:
        problem = f"above the upper bound {parameters.upper!r}"
    else:
        return number
    raise InvalidInput(f"input[{index}] is {number!r}, {problem}")


def agreed_part(parameters: Parameters, vector: Vector) -> Vector:
    return vector[: parameters.agreed_dim]


def completed(parameters: Parameters, agreed: Vector) -> Vector:
    """The user's form of an agreed vector: under `simplex`, with its last coordinate derived."""
    if parameters.validity != "simplex":
        return agreed
    return (*agreed, max(0.0, math.fsum([1.0, *(-x for x in agreed)])))


def encode(vector: Vector) -> bytes:
    return struct.pack(f">{len(vector)}d", *vector)


def decode(data: bytes, dim: int) -> Vector:
    """A peer's vector. Each has just one accepted encoding, so votes can be compared as bytes."""
    if len(data) != dim * COORDINATE_BYTES:
        raise Misbehaviour(FaultKind.BAD_VALUE)
    vector = struct.unpack(f">{dim}d", data)
    for x in vector:
        if not -MAX_MAGNITUDE <= x <= MAX_MAGNITUDE or (x == 0 and math.copysign(1, x) < 0):
            raise Misbehaviour(FaultKind.BAD_VALUE)
    return vector


def rounded(vector: ExactVector) -> Vector:
    return tuple([float(x) + 0.0 for x in vector])


def mean(vectors: Sequence[ExactVector]) -> ExactVector:
    """The exact mean."""
    if vectors.count(vectors[0]) == len(vectors):
        return vectors[0]
    return tuple([_mean_of(column) for column in zip(*vectors, strict=True)])


def _mean_of(numbers: Sequence[float | Fraction]) -> Fraction:
    ratios = [x.as_integer_ratio() for x in numbers]
    common = math.lcm(*[denominator for _, denominator in ratios])
    total = sum([numerator * (common // denominator) for numerator, denominator in ratios])
    return Fraction(total, common * len(ratios))
