"""The rule of `shares` validity: one vector that sums to 1, from many of which some are lies.

docs/design/geometry.md states it, and docs/design/proofs.md proves what it promises. Unlike the safe point
it is computed in doubles. Every node must still get the same bits, so it uses only sorting and elementwise
operations, which IEEE 754 defines. `np.sum` and BLAS choose their own order of additions, and must not be
used here.
Nodes of different versions compute it side by side, so a change to any bit is a change to the protocol.
"""

import numpy as np

from .bounded import Doubles


def combine_shares(rows: Doubles, faults: int) -> Doubles:
    """It takes over 2·faults rows, each non-negative and summing to about 1. Their order does not matter."""
    with np.errstate(under="ignore"):
        total = sorted(map(_total, rows))[(len(rows) - 1) // 2]
        kept = _trimmed(rows, faults)
        start = _mean(kept)
        shortfall = total - _total(start)
        end, beyond = (kept[-1], np.maximum) if shortfall > 0 else (kept[0], np.minimum)
        point, gap = _moved(start, end, abs(shortfall))
        return _with_gap_closed(end, beyond(rows, end), gap) if gap else point


def _trimmed(rows: Doubles, faults: int) -> Doubles:
    """Each column in ascending order, without its `faults` lowest and highest."""
    return np.sort(rows, axis=0)[faults : len(rows) - faults]


def _with_gap_closed(end: Doubles, targets: Doubles, gap: float) -> Doubles:
    """Each sender moves `end` towards its own target by the gap at most, and all have the same weight."""
    votes = np.stack([_moved(end, target, gap)[0] for target in targets])
    votes.sort(axis=0)
    return _mean(votes)


def _moved(start: Doubles, target: Doubles, amount: float) -> tuple[Doubles, float]:
    """The point on the way to `target` whose sum differs by `amount`, or else `target` and what is left over.

    The target is on the same side of the start in every coordinate.
    """
    step = target - start
    length = abs(_total(step))
    if length <= amount:
        return target, amount - length
    return _clipped(
        start + step * (amount / length), np.minimum(start, target), np.maximum(start, target)
    ), 0.0


def _mean(ascending: Doubles) -> Doubles:
    """Of each column. Where its values are equal, the clipping gives that value to the bit."""
    return _clipped(_sum(ascending) / len(ascending), ascending[0], ascending[-1])


def _clipped(point: Doubles, low: Doubles, high: Doubles) -> Doubles:
    return np.minimum(np.maximum(point, low), high)


def _total(vector: Doubles) -> float:
    return float(_sum(vector[:, np.newaxis])[0])


def _sum(terms: Doubles) -> Doubles:
    """Of the rows, by adding the second half to the first until one is left."""
    while len(terms) > 1:
        pairs = len(terms) // 2
        halved = terms[: len(terms) - pairs].copy()
        halved[:pairs] += terms[-pairs:]
        terms = halved
    return terms[0]
