"""Arithmetic on all the coordinates of a vector at once. Each block gets the bits that it would alone.

It loads numpy, so it is imported only where it is needed.
"""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from ..geometry.bulk import safe_point_in_blocks
from ..geometry.shares import combine_shares
from .parameters import Parameters
from .vectors import Packed, as_array, is_input


def midpoints(vectors: Collection[Packed], trimmed: int) -> Packed:
    """In each coordinate, the middle of the range that is left once this many are dropped from each end."""
    low, high = _trimmed_ends(vectors, trimmed)
    return _packed((low + high) / 2 + 0.0)


def widest_ends(vectors: Collection[Packed], trimmed: int) -> tuple[float, float]:
    """The ends of the widest such range."""
    low, high = _trimmed_ends(vectors, trimmed)
    # Knuth's two-sum: each width is exactly its rounded value and this error.
    width = high - low
    part = width - high
    error = (high - (width - part)) - (low + part)
    widest = np.where(width == width.max(), error, -np.inf).argmax()
    return float(low[widest]), float(high[widest])


def safe_point(vectors: Collection[Packed], blocks: Sequence[int], faults: int) -> Packed:
    return _packed(safe_point_in_blocks(_columns(vectors), blocks, faults))


def shares(parameters: Parameters, vectors: Collection[Packed], faults: int) -> Packed:
    """An input that no honest node would have accepted is a liar's, which leaves one liar fewer to fear."""
    rows = np.stack([as_array(vector) for vector in vectors], dtype=np.float64)
    rows = rows[[is_input(parameters, row) for row in rows]]
    if not len(rows):
        # More than f nodes lie, so nothing is promised.
        return _packed(np.full(parameters.dim, 1 / parameters.dim))
    return _packed(combine_shares(rows, max(0, faults - (len(vectors) - len(rows)))))


def _trimmed_ends(vectors: Collection[Packed], trimmed: int) -> tuple[NDArray[np.float64], ...]:
    columns = _columns(vectors)
    columns.sort()
    return columns[:, trimmed], columns[:, -1 - trimmed]


def _columns(vectors: Collection[Packed]) -> NDArray[np.float64]:
    """A row for each coordinate."""
    return np.stack([as_array(vector) for vector in vectors], axis=1, dtype=np.float64)


def _packed(point: NDArray[np.float64]) -> Packed:
    return point.astype(">f8").tobytes()
