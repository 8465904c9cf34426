"""Choosing how to search a cloud, and running the search."""

from importlib import import_module
from typing import TYPE_CHECKING

from .branching import Branching
from .cloud import FLINT_DIMENSION, Cloud
from .cost import can_chart, prefers_enumeration
from .integers import Vector, accelerated, dot
from .program import Cone, Finder, Program, apex, solve, without_distance
from .sweep import Sweep

if TYPE_CHECKING:
    from .chart import Chart
    from .hint import Guide

# Below this dimension an exact pivot costs less than a call to HiGHS.
HIGHS_DIMENSION = 6


def load_libraries(count: int, dim: int, faults: int) -> None:
    """Import now what safe points of this shape will need, so that the first is no slower than the rest."""
    if dim > 2 and prefers_enumeration(count, dim, faults):
        import_module(".enumeration", __package__)
    if dim >= HIGHS_DIMENSION:
        import_module(".certificate", __package__)
        import_module(".hint", __package__)


def least_point(cloud: Cloud, program: Program) -> Vector | None:
    """The optimum of the program over Γ, or None if Γ is empty."""
    if cloud.rank == 2:
        return _from_floors(program, Sweep(cloud), [])
    enumerating = prefers_enumeration(len(cloud.points), cloud.rank, cloud.faults)
    if not enumerating and (cloud.rank < HIGHS_DIMENSION or not can_chart(len(cloud.points))):
        return _from_floors(program, Branching(cloud), [])

    from .chart import Chart
    from .enumeration import Enumeration

    chart = Chart(cloud)
    if enumerating:
        finder = guide = Enumeration(chart)
    else:
        from .hint import ExactGuide

        finder = Branching(cloud)
        guide = ExactGuide(chart, finder)
    if cloud.rank < HIGHS_DIMENSION:
        return _from_floors(program, finder, [])
    return _from_hint(chart, program, finder, guide)


def _from_floors(program: Program, finder: Finder, known: list[Vector]) -> Vector | None:
    floors = accelerated(program.floors) if len(program.floors) >= FLINT_DIMENSION else program.floors
    return solve(Cone.above(floors), [*floors, *program.others, *known], finder)


def _from_hint(chart: "Chart", program: Program, finder: Finder, guide: "Guide") -> Vector | None:
    from .certificate import Basis
    from .hint import suggest_basis

    if program.measures_distance:
        median = apex(program.floors)
        if all(dot(row, median) >= 0 for row in program.others) and not finder.cuts(without_distance(median)):
            return without_distance(median)
    basis = Basis(program, suggest_basis(chart, program, guide))
    if optimum := basis.optimum(finder):
        return optimum
    if cone := basis.cone():
        return solve(cone, [*program.floors, *program.others, *basis.rows], finder)
    return _from_floors(program, finder, basis.rows)
