"""What a safe point costs for each shape of input, and which shapes to refuse."""

from math import comb

from .inputs import read_count

MAX_SECONDS = 30.0


class ImpracticalShape(ValueError):
    """A safe point of this many points, dimensions and faults would take too long."""


def estimate_seconds(count: int, dim: int, faults: int) -> float:
    count, dim, faults = (
        read_count(count, "count", 1),
        read_count(dim, "dim", 1),
        read_count(faults, "faults"),
    )
    rank = min(dim, count - 1)
    if rank <= 2:
        return 1e-4 + 1e-5 * count * dim
    return min(comb(count, rank) * count * 1e-8, (rank + 1.0) ** min(faults, 30) * rank**4 * 1e-6) + 1e-3


def prefers_enumeration(count: int, rank: int, faults: int) -> bool:
    return count > rank + 2 and faults > 0 and comb(count, rank) * (rank + 1) < 8e6


def check_practical(count: int, dim: int, faults: int) -> None:
    if estimate_seconds(count, dim, faults) > MAX_SECONDS:
        raise ImpracticalShape(
            f"a safe point of {count} points with dimension {dim} and faults {faults} would take too long: "
            "tolerate fewer faults, or split the coordinates into smaller blocks"
        )


def check_affine_hull(count: int, dim: int, faults: int) -> None:
    if min(count, dim) > 150:
        check_practical(count, dim, faults)


def check_cloud(count: int, dim: int, faults: int, distinct: int, rank: int) -> None:
    if rank > 2 and estimate_seconds(distinct, rank, faults) > MAX_SECONDS:
        check_practical(count, dim, faults)
