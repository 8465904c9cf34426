"""What a safe point costs for each shape of input, and which shapes to refuse.

The constants are fitted to Gaussian points whose median is not safe, on one core.
"""

from collections.abc import Sequence
from math import comb, inf

from .cloud import FLINT_DIMENSION, modular_rank
from .inputs import Point, read_count

# Hostile inputs cost several times the estimate, and a node should never be silent for many minutes.
MAX_SECONDS = 20.0
# Enumeration may hold both sides of every hyperplane, each coefficient with its error, in long doubles: 64
# bytes a coefficient, and 32 for the minors. This keeps that under 500 MB.
_MAX_COEFFICIENTS = 3_500_000
# Python's integers take some 100 bytes for each coordinate of each point, over the copies that are made.
_MAX_COORDINATES = 250_000
# A sweep holds several integers for each point, and liars can make them thousands of bits long.
_MAX_SWEPT_POINTS = 50_000
# Past these, every estimate is hopeless or unchanged, and the binomials themselves would be slow.
_MAX_RANK = 400
_MAX_DEPTH = 60
_MAX_COMPARED_POINTS = 2_000


class ImpracticalShape(ValueError):
    """A safe point of this many points, dimensions and faults would take too long."""


def estimate_seconds(count: int, dim: int, faults: int) -> float:
    """Roughly how long one safe point takes; infinite where it would not fit in memory."""
    count, dim = read_count(count, "count", 1), read_count(dim, "dim", 1)
    return _seconds(count, dim, min(dim, count - 1), read_count(faults, "faults"))


def estimate_bulk_seconds(blocks: int, count: int, dim: int, faults: int) -> float:
    """Roughly how long `bulk.safe_points` takes if a liar sends every block to exact arithmetic.

    On a line none can. In the plane, ordinary blocks take about a hundredth of this.
    """
    if dim == 1:
        return 2e-5 + 1e-8 * blocks * count
    seconds = estimate_seconds(count, dim, faults)
    return blocks * (min(seconds, 1.2e-6 * count**3) if dim == 2 and count > 3 * faults else seconds)


def estimate_shares_seconds(count: int, dim: int) -> float:
    """Roughly how long `shares.combine_shares` takes with all its steps, and the check of its rows."""
    return count * (1e-4 + 5e-8 * dim)


def check_practical(count: int, dim: int, faults: int) -> None:
    """Raise ImpracticalShape, saying what to change, if one safe point would take too long."""
    if estimate_seconds(count, dim, faults) <= MAX_SECONDS:
        return
    fewer_faults = [
        f for f in range(1, min(faults, _MAX_DEPTH)) if estimate_seconds(count, dim, f) <= MAX_SECONDS
    ]
    smaller = [d for d in range(1, min(dim, _MAX_RANK)) if estimate_seconds(count, d, faults) > MAX_SECONDS]
    block = min(smaller, default=min(dim, _MAX_RANK)) - 1
    changes = [f"lower faults to {fewer_faults[-1]}"] if fewer_faults else []
    changes += [f"split the coordinates into blocks of at most {block}"] if block else []
    raise ImpracticalShape(
        f"{describe_excess(count, dim, faults)}: {', or '.join(changes) or 'use fewer points'}"
    )


def describe_excess(count: int, dim: int, faults: int) -> str:
    shape = f"one safe point of {count} points with dimension {dim} and faults {faults}"
    if count * dim > _MAX_COORDINATES:
        return f"{shape} has {count * dim:,} coordinates in all, and the limit is {_MAX_COORDINATES:,}"
    seconds = estimate_seconds(count, dim, faults)
    cost = f"about {seconds:,.0f} seconds" if seconds < 86_400 else "days or too much memory"
    return f"{shape} would take {cost}, and the limit is {MAX_SECONDS:g} seconds"


def check_affine_hull(rows: Sequence[Point], faults: int) -> None:
    """Refuse before the points' affine hull is computed, if that or what follows would be too slow."""
    count, dim = len(rows), len(rows[0])
    if estimate_seconds(count, dim, faults) <= MAX_SECONDS:
        return
    if _hull_seconds(count, dim, min(dim, count - 1)) > MAX_SECONDS:
        check_practical(count, dim, faults)
    distinct = list(dict.fromkeys(rows))
    if min(dim, len(distinct) - 1) >= FLINT_DIMENSION:
        check_cloud(count, dim, faults, len(distinct), modular_rank(distinct))


def check_cloud(count: int, dim: int, faults: int, distinct: int, rank: int) -> None:
    """Refuse a hopeless shape, unless repeated or dependent points have made this instance of it easy."""
    if rank > 1 and _seconds(distinct, dim, rank, faults) > MAX_SECONDS:
        check_practical(count, dim, faults)


def prefers_enumeration(count: int, rank: int, faults: int) -> bool:
    return count > rank + 1 and _enumeration_seconds(count, rank) < branching_seconds(count, rank, faults)


def can_chart(count: int) -> bool:
    """A chart compares every pair of points."""
    return count <= _MAX_COMPARED_POINTS


def branching_seconds(count: int, rank: int, faults: int) -> float:
    depth = min(faults, _MAX_DEPTH)
    walks = comb(rank + 1 + depth, depth) * 1.3**depth
    step = (rank + 1) * (count + 4 * rank) * (0.2e-6 + 1e-9 * rank**2) + 15e-6
    return (0.5 + rank / 8) * (walks + rank) * (1 + rank / 5) * step


def _enumeration_seconds(count: int, rank: int) -> float:
    planes = comb(count, rank)
    if planes * (rank + 1) > _MAX_COEFFICIENTS:
        return inf
    return 2e-3 + planes * (7e-9 * count + 1e-9 * rank**2)


def _hull_seconds(count: int, dim: int, rank: int) -> float:
    if count * dim > _MAX_COORDINATES or rank > _MAX_RANK:
        return inf
    return 2e-5 + count * dim * (1e-6 + 2e-9 * rank**2)


def _seconds(count: int, dim: int, rank: int, faults: int) -> float:
    hull = _hull_seconds(count, dim, rank)
    if rank <= 1 or hull == inf:
        return hull
    program = 2.5e-5 * dim * rank + 2e-9 * rank**5
    if faults == 1 and count == rank + 2:
        return hull + program
    if rank == 2:
        return hull + program + 1e-4 + 3e-5 * count if count <= _MAX_SWEPT_POINTS else inf
    return hull + program + min(_enumeration_seconds(count, rank), branching_seconds(count, rank, faults))
