"""Checking what callers pass in, with errors that name the row and the coordinate."""

import math
from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational, Real
from typing import Any, TypeVar

# Far beyond any measurement, and small enough that sums and squares of coordinates stay finite.
MAX_MAGNITUDE = 1e100
"""The largest magnitude that a coordinate may have: 1e100."""

Point = tuple[float, ...]
Number = float | Fraction
Points = Iterable[Iterable[Number]]

_Value = TypeVar("_Value", float, Number)


def read_points(points: Points) -> list[Point]:
    """The points as doubles."""
    return _read_rows(points, _double)


def read_any_points(points: Points) -> list[Point]:
    """The same, but a number may be NaN or of any size."""
    return _read_rows(points, _any_double)


def read_exact_points(points: Points) -> list[tuple[Number, ...]]:
    """The points, with fractions and long integers left unrounded."""
    return _read_rows(points, exact_number)


def read_exact_vector(values: Iterable[Number], name: str) -> tuple[Number, ...]:
    return _read_vector(_items(values, name), name, exact_number)


def read_count(value: Any, name: str, least: int = 0) -> int:
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def exact_number(value: Any) -> Number:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise ValueError(f"{value!r:.40} is not a number")
    number = (
        Fraction(int(value.numerator), int(value.denominator))
        if isinstance(value, Rational)
        else float(value)
    )
    if number != number:
        raise ValueError("NaN is not a number")
    if not -MAX_MAGNITUDE <= number <= MAX_MAGNITUDE:
        shown = number if isinstance(number, float) else "the value"
        raise ValueError(f"{shown} is beyond the largest magnitude allowed, {MAX_MAGNITUDE:g}")
    return number


def _double(value: Any) -> float:
    return float(exact_number(value))


def _any_double(value: Any) -> float:
    if isinstance(value, Decimal) and value.is_nan():
        return math.nan
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return _double(value)
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _items(values: Any, name: str) -> tuple[Any, ...]:
    if type(values) in (tuple, list):
        return tuple(values)
    if not isinstance(values, str | bytes | bytearray | Mapping | Set):
        try:
            return tuple(values)
        except TypeError:
            pass
    raise ValueError(f"{name} must be a sequence, not {values!r:.40}")


def _read_vector(values: tuple[Any, ...], name: str, read: Callable[[Any], _Value]) -> tuple[_Value, ...]:
    vector: list[_Value] = []
    for coordinate, value in enumerate(values):
        try:
            vector.append(read(value))
        except ValueError as error:
            raise ValueError(f"{name}, coordinate {coordinate}: {error}") from None
    return tuple(vector)


def _read_rows(points: Any, read: Callable[[Any], _Value]) -> list[tuple[_Value, ...]]:
    if hasattr(points, "tolist"):
        points = points.tolist()
    rows: list[tuple[_Value, ...]] = []
    for index, point in enumerate(_items(points, "points")):
        row = tuple(point) if type(point) in (tuple, list) else _items(point, f"row {index}")
        for value in row:
            if type(value) is not float or not -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
                row = _read_vector(row, f"row {index}", read)
                break
        if not row:
            raise ValueError(f"row {index} has no coordinates")
        if rows and len(row) != len(rows[0]):
            raise ValueError(f"row {index} has {len(row)} coordinates, but row 0 has {len(rows[0])}")
        rows.append(row)
    if not rows:
        raise ValueError("there are no points")
    return rows
