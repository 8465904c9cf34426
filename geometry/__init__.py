"""Exact geometry of the safe area Γ: the points in the hull of every subset that leaves out `faults` points.

`shares.py` has the rule that stands in for it where vectors sum to 1 and the points are too few.

Every function is thread-safe, and no result depends on the order of the points, the CPU or a solver's
version. numpy, FLINT and HiGHS are loaded on first need; the line and the plane need none of them.

It imports no other folder.
"""

from .cost import ImpracticalShape, check_practical, estimate_seconds
from .hull import hull_distance, in_hull
from .inputs import MAX_MAGNITUDE
from .polygon import safe_polygon
from .reference import reference_safe_point
from .safe_area import EmptySafeArea, exact_safe_point, extreme_points, safe_point
from .search import load_libraries

__all__ = [
    "MAX_MAGNITUDE",
    "EmptySafeArea",
    "ImpracticalShape",
    "check_practical",
    "estimate_seconds",
    "exact_safe_point",
    "extreme_points",
    "hull_distance",
    "in_hull",
    "load_libraries",
    "reference_safe_point",
    "safe_point",
    "safe_polygon",
]
