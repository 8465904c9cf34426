"""Arithmetic on vectors of many blocks, for all the blocks at once. It gives the bits that each would alone.

It loads numpy, so it is imported only where it is needed.
"""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from ..geometry.bulk import safe_points
from .vectors import Packed, as_array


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
    columns, sizes = _columns(vectors), np.array(blocks)
    starts, point = sizes.cumsum() - sizes, np.empty(len(columns))
    for size in set(blocks):
        axes = starts[sizes == size, np.newaxis] + np.arange(size)
        point[axes] = safe_points(columns[axes].transpose(0, 2, 1), faults)
    return _packed(point)


def _trimmed_ends(vectors: Collection[Packed], trimmed: int) -> tuple[NDArray[np.float64], ...]:
    columns = _columns(vectors)
    columns.sort()
    return columns[:, trimmed], columns[:, -1 - trimmed]


def _columns(vectors: Collection[Packed]) -> NDArray[np.float64]:
    """A row for each coordinate."""
    return np.stack([as_array(vector) for vector in vectors], axis=1, dtype=np.float64)


def _packed(point: NDArray[np.float64]) -> Packed:
    return point.astype(">f8").tobytes()
