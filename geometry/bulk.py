"""The safe points of many blocks at once, each with the bits that `safe_point` gives it.

A block is settled by the first of three stages that is sure of it: a test that its median is safe, the search
of `bulk_plane.py`, and `safe_point` itself.
"""

from collections.abc import Sequence
from math import comb

import numpy as np

from .bounded import Doubles, Mask
from .bulk_plane import plane_points
from .plane import FULL_TURN, NEARLY_HALF_TURN
from .safe_area import trusting_safe_point

# Blocks are taken about this many values, or triangles, at a time. That bounds the memory.
_BATCH = 50_000
# The search makes hundreds of calls to numpy. They are repaid from this many points in all.
_MIN_SEARCHED_POINTS = 130
# The search looks at every triangle of a block. Beyond this many points, the exact sweep is quicker.
_MAX_BLOCK_POINTS = 24


def safe_point_in_blocks(columns: Doubles, blocks: Sequence[int], faults: int) -> Doubles:
    """`columns` has a row for each coordinate, and `blocks` the sizes of consecutive groups of them."""
    sizes = np.array(blocks)
    starts, point = sizes.cumsum() - sizes, np.empty(sizes.sum())
    for size in set(blocks):
        axes = starts[sizes == size, np.newaxis] + np.arange(size)
        point[axes] = safe_points(columns[axes].transpose(0, 2, 1), faults)
    return point


def safe_points(blocks: Doubles, faults: int) -> Doubles:
    """From (k blocks, m points, d coordinates) to (k, d). The values must be within `MAX_MAGNITUDE`.

    For a lone block, `trusting_safe_point` is quicker.
    """
    total, count, dim = blocks.shape
    answers, settled = np.empty((total, dim)), np.zeros(total, np.bool_)
    if count > 2 * faults:
        for batch in _batches(total, count * dim):
            answers[batch], settled[batch] = _medians(blocks[batch], faults)
    left = np.flatnonzero(~settled)
    searchable = dim == 2 and max(2, 3 * faults) < count <= _MAX_BLOCK_POINTS
    if searchable and len(left) * count >= _MIN_SEARCHED_POINTS:
        for batch in _batches(len(left), comb(count, 3)):
            answers[left[batch]], settled[left[batch]] = plane_points(blocks[left[batch]], faults)
    for index in np.flatnonzero(~settled).tolist():
        answers[index] = trusting_safe_point(list(map(tuple, blocks[index].tolist())), faults)
    return answers


def _batches(total: int, size: int) -> list[slice]:
    step = 1 + _BATCH // size
    return [slice(start, start + step) for start in range(0, total, step)]


def _medians(blocks: Doubles, faults: int) -> tuple[Doubles, Mask]:
    """The medians, and which of them are clearly safe."""
    total, count, dim = blocks.shape
    columns = blocks.swapaxes(1, 2).copy()
    ascending = np.sort(columns)
    below, above = ascending[..., (count - 1) // 2], ascending[..., count // 2]
    # This rounds once: the sum is exact when it is tiny, and the halving is exact otherwise.
    medians = (below + above) / 2 + 0.0
    if dim == 1:
        return medians, np.ones(total, np.bool_)
    offsets = (columns - below[..., None]) + (columns - above[..., None])
    # A point with more copies than there are faults is in every subset.
    safe = count - offsets.any(axis=1).sum(axis=1) > faults
    if dim == 2:
        safe |= _is_surrounded(offsets[:, 0], offsets[:, 1], faults)
    return medians, safe


def _is_surrounded(x: Doubles, y: Doubles, faults: int) -> Mask:
    """The test of `plane.py`: does every half-plane through the origin clearly hold over `faults` points?"""
    lengths = np.abs(x) + np.abs(y)
    # Any direction will do for a point at the origin, which is in every half-plane.
    rises = y / np.where(lengths == 0, 1.0, lengths)
    bearings = np.sort(np.where(x < 0, 2 - rises, rises))
    ahead = np.concatenate([bearings[:, faults + 1 :], bearings[:, : faults + 1] + FULL_TURN], axis=1)
    return np.all(ahead - bearings < NEARLY_HALF_TURN, axis=1)
