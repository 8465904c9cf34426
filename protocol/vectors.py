"""Vectors as users give them, and packed: as they travel, are stored, and are agreed on.

A packed vector is big-endian doubles. None holds NaN or −0, so equal vectors are equal bytes.
"""

import math
import struct
import sys
from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeGuard

from ..geometry import MAX_MAGNITUDE
from .bounds import SUM_TOLERANCE
from .errors import ConfigurationError, InvalidInput
from .faults import FaultKind, Misbehaviour
from .parameters import Parameters, is_computed_in_bulk

if TYPE_CHECKING:
    from numpy.typing import NDArray

Vector = tuple[float, ...]
Packed = bytes

COORDINATE_BYTES = 8

# Far more than any order of additions can change a sum that is near 1.
_SUM_DOUBT = SUM_TOLERANCE / 100

# A double that starts with one of these bytes is well within MAX_MAGNITUDE, and is not −0.
_TOP = struct.pack(">d", MAX_MAGNITUDE)[0]
_PLAIN_STARTS = bytes([*range(_TOP), *range(0x81, 0x80 + _TOP)])


def pack(vector: Sequence[float]) -> Packed:
    return struct.pack(f">{len(vector)}d", *vector)


def unpack(packed: Packed) -> Vector:
    return struct.unpack(f">{len(packed) // COORDINATE_BYTES}d", packed)


def as_array(packed: Packed) -> "NDArray[Any]":
    """A read-only view. Only those who need numpy wait for it to load."""
    import numpy

    return numpy.frombuffer(packed, ">f8")


def as_input(parameters: Parameters, packed: Packed) -> Iterable[object]:
    """In the form that `check_input` is quickest with."""
    return as_array(packed) if is_computed_in_bulk(parameters) else unpack(packed)


def check_packed(data: bytes, dim: int) -> Packed:
    """A peer's vector."""
    if len(data) != dim * COORDINATE_BYTES:
        raise Misbehaviour(FaultKind.BAD_VALUE)
    if data[::COORDINATE_BYTES].translate(None, _PLAIN_STARTS):
        for x in unpack(data):
            if not -MAX_MAGNITUDE <= x <= MAX_MAGNITUDE or (x == 0 and math.copysign(1, x) < 0):
                raise Misbehaviour(FaultKind.BAD_VALUE)
    return data


def check_input(parameters: Parameters, values: Iterable[object]) -> Packed:
    """A user's input, or InvalidInput naming the coordinate at fault."""
    if type(values) is not list and type(values) is not tuple:
        if _is_array(values) and (packed := _plain_array(parameters, values)):
            return packed
        unordered = isinstance(values, str | bytes | Mapping | Set)
        if unordered or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
            raise InvalidInput(f"input must be a list of {parameters.dim} numbers")
        values = tuple(values)
    if len(values) != parameters.dim:
        raise InvalidInput(f"input has {len(values)} coordinates, but the cluster's dim is {parameters.dim}")
    vector = _plain_floats(parameters, values)
    if not vector and parameters.validity == "shares":
        # A wrong total says more than the bound that it breaks too.
        _check_sum(parameters, [_check_number(index, value) for index, value in enumerate(values)])
    vector = vector or [_check_coordinate(parameters, index, value) for index, value in enumerate(values)]
    _check_sum(parameters, vector)
    return pack(vector)


def _check_sum(parameters: Parameters, vector: Sequence[float]) -> None:
    if parameters.validity in ("simplex", "shares") and (problem := sum_problem(parameters.validity, vector)):
        raise InvalidInput(problem)


def shares_between(weights: Sequence[float], lower: float, upper: float) -> Vector:
    """The weights as shares of 1, drawn towards equal shares as far as the bounds demand."""
    total, even = math.fsum(weights), 1 / len(weights)
    if not lower <= even <= upper:
        raise ConfigurationError(f"no {len(weights)} probabilities between {lower:g} and {upper:g} sum to 1")
    reach = min(1.0, 1 - lower / even, (upper - even) / (1 - even or 1))
    shares = [weight / total if total else even for weight in weights]
    return tuple([min(upper, max(lower, reach * share + (1 - reach) * even)) for share in shares])


def sum_problem(validity: str, vector: Sequence[float]) -> str | None:
    """Why these finite numbers are not shares of a whole, if they are not."""
    total = math.fsum(vector)
    if (least := min(vector)) < 0:
        index = vector.index(least)
        return f"input[{index}] is {least!r}, but a share cannot be negative (the input sums to {total!r})"
    if _is_one(total):
        return None
    problem = f"input sums to {total!r}, but {validity} validity needs 1 within {SUM_TOLERANCE:g}"
    if abs(total - 100) <= 2:
        exact = _is_one(total / 100)
        return f"{problem}. If these are percentages, divide them by {'100' if exact else 'their sum'}"
    return problem + ". If they were rounded, divide them by their sum" * (abs(total - 1) <= 0.02)


def is_shares(values: "NDArray[Any]") -> bool:
    """Whether these doubles are finite and have no `sum_problem`. It is the same test, only quicker."""
    if not 0 <= values.min() <= values.max() <= 2:
        return False
    total = float(values.sum())
    in_doubt = abs(abs(total - 1) - SUM_TOLERANCE) < _SUM_DOUBT
    return _is_one(math.fsum(values.tolist()) if in_doubt else total)


def is_input(parameters: Parameters, values: "NDArray[Any]") -> bool:
    """Whether `check_input` accepts these doubles, given that there are as many as it wants."""
    within = _within_bounds(parameters, float(values.min()), float(values.max()))
    return within and (parameters.validity not in ("simplex", "shares") or is_shares(values))


def _is_one(total: float) -> bool:
    return abs(total - 1) <= SUM_TOLERANCE


def agreed_part(parameters: Parameters, vector: Packed) -> Packed:
    return vector[: parameters.agreed_dim * COORDINATE_BYTES]


def completed(parameters: Parameters, agreed: Packed) -> Packed:
    """The user's form of an agreed vector: under `simplex`, with its last coordinate derived."""
    if parameters.validity != "simplex":
        return agreed
    return agreed + pack([last_share(unpack(agreed))])


def last_share(others: Iterable[float]) -> float:
    return max(0.0, math.fsum([1.0, *(-x for x in others)]))


def _is_array(values: object) -> TypeGuard["NDArray[Any]"]:
    """Not of a subclass, which may hide a mask."""
    return "numpy" in sys.modules and type(values) is sys.modules["numpy"].ndarray


# These two check all the coordinates at once. On any doubt they give None, and each is looked at alone.


def _plain_array(parameters: Parameters, values: "NDArray[Any]") -> Packed | None:
    plain = values.dtype.kind in "fiu" and values.itemsize <= COORDINATE_BYTES
    if not plain or values.shape != (parameters.dim,):
        return None
    doubles = values.astype(float)
    return (doubles + 0.0).astype(">f8").tobytes() if is_input(parameters, doubles) else None


def _plain_floats(parameters: Parameters, values: Sequence[Any]) -> list[float] | None:
    vector = [x + 0.0 for x in values if type(x) is float or (type(x) is int and abs(x) <= MAX_MAGNITUDE)]
    # NaN can hide from min and max, but not from a sum.
    plain = len(vector) == len(values) and math.isfinite(sum(vector))
    return vector if plain and _within_bounds(parameters, min(vector), max(vector)) else None


def _within_bounds(parameters: Parameters, least: float, most: float) -> bool:
    lower, upper = parameters.lower, parameters.upper
    return (
        least >= (-MAX_MAGNITUDE if lower is None else lower)
        and most <= (MAX_MAGNITUDE if upper is None else upper)
        and (least >= 0 or parameters.validity != "simplex")
    )


def _check_number(index: int, value: object) -> float:
    if not isinstance(value, float | Real) or isinstance(value, bool):
        raise InvalidInput(f"input[{index}] must be a number, not {type(value).__name__}")
    try:
        number = float(value) + 0.0
    except OverflowError:
        number = math.inf
    if not abs(number) <= MAX_MAGNITUDE:
        raise InvalidInput(
            f"input[{index}] is {number!r}, but must be finite and at most {MAX_MAGNITUDE:g} in magnitude"
        )
    return number


def _check_coordinate(parameters: Parameters, index: int, value: object) -> float:
    number = _check_number(index, value)
    if parameters.validity == "simplex" and number < 0:
        problem = "but a probability cannot be negative"
    elif parameters.lower is not None and number < parameters.lower:
        problem = f"below the lower bound {parameters.lower!r}"
    elif parameters.upper is not None and number > parameters.upper:
        problem = f"above the upper bound {parameters.upper!r}"
    else:
        return number
    raise InvalidInput(f"input[{index}] is {number!r}, {problem}")
