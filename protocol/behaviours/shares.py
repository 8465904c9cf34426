"""Lies that pass the check of inputs under `shares`. Any other would just be left out."""

import math
from collections.abc import Iterable, Sequence

from ..parameters import Parameters
from ..vectors import Vector


def filled(ranges: Sequence[tuple[float, float]], order: Iterable[int]) -> Vector:
    """Every share starts at the bottom of its range. In this order they rise, until the sum is 1."""
    shares = [low for low, _ in ranges]
    left = 1 - math.fsum(shares)
    for axis in order:
        if left <= 0:
            break
        low, high = ranges[axis]
        shares[axis], left = min(high, low + left), left - (high - low)
    return tuple(shares)


def all_on(parameters: Parameters, axis: int) -> Vector:
    """The whole on one share. What the cluster's bounds do not allow there goes to the next."""
    dim, upper = parameters.agreed_dim, 1.0 if parameters.upper is None else parameters.upper
    widest = (max(0.0, parameters.lower or 0.0), upper)
    return filled([widest] * dim, (each % dim for each in range(axis, axis + dim)))
