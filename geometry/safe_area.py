"""The canonical point of Γ and its extreme points, with the cases that need no program."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from .cloud import FLINT_DIMENSION, Cloud, middle, modular_rank
from .cost import MAX_SECONDS, check_affine_hull, check_cloud, estimate_seconds
from .inputs import Point, Points, read_count, read_points
from .integers import Vector, combination, dot
from .plane import plane_point
from .program import lowest_corner, nearest_to_median
from .search import least_point
from .simplex import Walker

ExactPoint = tuple[Fraction, ...]


class EmptySafeArea(ValueError):
    """No point lies in the hull of every subset that leaves out `faults` points."""


def safe_point(points: Points, faults: int) -> tuple[float, ...]:
    """A point in the hull of the honest points, whichever `faults` of the points are lies.

    It is the coordinate-wise median when that is safe, and otherwise the safe point that moves the median
    least. It is computed exactly and rounded once. (d+1)·faults+1 points always have one; fewer may raise
    EmptySafeArea. A shape that would take minutes raises ImpracticalShape.
    """
    return trusting_safe_point(read_points(points), read_count(faults, "faults"))


def trusting_safe_point(rows: Sequence[Point], faults: int) -> Point:
    """`safe_point` without its checks, for tuples of one length that hold floats within `MAX_MAGNITUDE`."""
    if len(rows[0]) == 2 and (point := plane_point(rows, faults)):
        return point
    return tuple([float(value) + 0.0 for value in _exact_point(rows, faults)])


def exact_safe_point(points: Points, faults: int) -> ExactPoint:
    """`safe_point` before rounding, as fractions."""
    return _exact_point(read_points(points), read_count(faults, "faults"))


def _exact_point(rows: Sequence[Point], faults: int) -> ExactPoint:
    if (common := _common_point(rows, faults)) is not None:
        return common
    cloud = checked_cloud(rows, faults)
    if cloud.rank == 1:
        return tuple([(Fraction(left) + Fraction(right)) / 2 for left, right in map(middle, cloud.columns)])
    return _lifted(cloud, _radon_point(cloud) or least_point(cloud, nearest_to_median(cloud)))


def extreme_points(points: Points, faults: int, axis: int) -> tuple[ExactPoint, ExactPoint]:
    """The lowest and the highest point of the safe area along `axis`, as fractions.

    Ties go to the lexicographically least point for the lowest, and to the greatest for the highest.
    """
    rows, faults, axis = read_points(points), read_count(faults, "faults"), read_count(axis, "axis")
    if axis >= len(rows[0]):
        raise ValueError(f"axis must be below the dimension, {len(rows[0])}, not {axis}")
    if (common := _common_point(rows, faults)) is not None:
        return common, common
    ends = _lexicographic_ends([(row[axis], *row[:axis], *row[axis + 1 :]) for row in rows], faults)
    lowest, highest = [(*end[1 : axis + 1], end[0], *end[axis + 1 :]) for end in ends]
    return lowest, highest


def check_points(rows: Sequence[Point], faults: int) -> None:
    """Raise ImpracticalShape if `safe_point` would, with little of its work."""
    if (
        estimate_seconds(len(rows), len(rows[0]), faults) > MAX_SECONDS
        and _common_point(rows, faults) is None
    ):
        with suppress(EmptySafeArea):
            checked_cloud(rows, faults)


def checked_cloud(rows: Sequence[Point], faults: int) -> Cloud:
    """The cloud, unless Γ is plainly empty or out of reach."""
    count, dim = len(rows), len(rows[0])
    if count <= faults:
        raise empty_area(count, dim, faults)
    columns = map(sorted, zip(*rows, strict=True)) if count <= 2 * faults else ()
    if any(column[faults] > column[-1 - faults] for column in columns):
        raise empty_area(count, dim, faults)
    check_affine_hull(rows, faults)
    if dim >= FLINT_DIMENSION and _is_thin_simplex(rows, faults):
        raise empty_area(count, dim, faults)
    cloud = Cloud(rows, faults)
    check_cloud(count, dim, faults, len(cloud.points), cloud.rank)
    return cloud


def empty_area(count: int, dim: int, faults: int) -> EmptySafeArea:
    return EmptySafeArea(
        f"the safe area is empty: with dimension {dim} and faults {faults} it takes "
        f"{(dim + 1) * faults + 1} points to be sure of a safe point, and there are {count}"
    )


def _is_thin_simplex(rows: Sequence[Point], faults: int) -> bool:
    """Whether the points are a simplex's vertices, of which each can be left out. Γ is then empty.

    Few points with many coordinates mostly are, and the search would take minutes to find that out.
    """
    if len(rows) > (len(rows[0]) + 1) * faults:
        return False
    copies = Counter(rows)
    return max(copies.values()) <= faults and modular_rank(list(copies)) == len(copies) - 1


def _common_point(rows: Sequence[Point], faults: int) -> ExactPoint | None:
    """A point that outnumbers the faults while all others together do not: it is the whole of Γ."""
    candidate = sorted(rows)[len(rows) // 2]
    copies = rows.count(candidate)
    return tuple(map(Fraction, candidate)) if copies > faults >= len(rows) - copies else None


def _lexicographic_ends(rows: Sequence[Point], faults: int) -> tuple[ExactPoint, ExactPoint]:
    cloud = checked_cloud(rows, faults)
    if cloud.rank == 1:
        ordered = sorted(rows)
        return tuple(map(Fraction, ordered[faults])), tuple(map(Fraction, ordered[-1 - faults]))
    if radon := _radon_point(cloud):
        point = cloud.lift(radon)
        return point, point
    mirror = Cloud([tuple([-value for value in row]) for row in rows], faults)
    lowest, opposite = [_lifted(each, least_point(each, lowest_corner(each))) for each in (cloud, mirror)]
    return lowest, tuple([-value for value in opposite])


def _radon_point(cloud: Cloud) -> Vector | None:
    """With one fault and rank+2 points, Γ is the one point where the hulls of two parts of them meet."""
    if cloud.faults != 1 or not len(cloud.points) == sum(cloud.weights) == cloud.rank + 2:
        return None
    simplex = Walker(cloud).start
    spare = next(point for index, point in enumerate(cloud.points) if index not in simplex.vertices)
    shares = [max(dot(facet, spare), 0) for facet in simplex.facets]
    return combination(shares, [cloud.points[vertex] for vertex in simplex.vertices])


def _lifted(cloud: Cloud, point: Vector | None) -> ExactPoint:
    if point is None:
        raise empty_area(sum(cloud.weights), len(cloud.columns), cloud.faults)
    return cloud.lift(point)
