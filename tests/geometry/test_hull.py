"""The check that every decision is held to."""

from fractions import Fraction

import numpy as np
import pytest

from bvc.geometry import hull_distance, in_hull
from bvc.geometry.highs import Solver
from tests.geometry.clouds import make_points

TRIANGLE = [(0, 0), (4, 4), (1, 3)]


def highs_distance(point, points):
    offsets = (np.array(points) - point).T
    size = len(points) + 1
    solver = Solver(np.eye(size)[-1], np.zeros(size))
    solver.add(np.append(np.ones(size - 1), 0)[None], 1.0, 1.0)
    solver.add(np.column_stack([np.vstack([offsets, -offsets]), np.ones(2 * len(point))]))
    return solver.solve()[-1]


def test_a_point_in_the_affine_hull_can_be_outside():
    assert not in_hull((4, 0), TRIANGLE)
    assert hull_distance((4, 0), TRIANGLE) == 2
    assert in_hull((4, 0), TRIANGLE, 2)
    assert not in_hull((4, 0), TRIANGLE, 2 - 2**-52)


def test_each_coordinate_has_its_own_tolerance():
    assert in_hull((4, 0), TRIANGLE, (1, 3))
    assert not in_hull((4, 0), TRIANGLE, (1, Fraction(29, 10)))


def test_fractions_are_not_rounded():
    segment = [(0, 0), (3, 1)]
    assert in_hull((1, Fraction(1, 3)), segment)
    assert not in_hull((1, 1 / 3), segment)


def test_the_smallest_step_outside_shows_beside_the_largest_points():
    points = [(0.0, 0.0), (1e100, 0.0), (0.0, 1e100)]
    assert hull_distance((1.0, -5e-324), points) == Fraction(5e-324)
    assert in_hull((1.0, 5e-324), points)


@pytest.mark.parametrize("kind", ["Gaussian", "repeated", "grid", "probabilities"])
@pytest.mark.parametrize(("count", "dim"), [(1, 2), (4, 1), (6, 2), (50, 2), (20, 5), (4, 60), (14, 12)])
def test_the_distance_matches_an_independent_solver(kind, count, dim):
    for seed in range(4):
        point, *points = make_points(kind, seed, count + 1, dim, 0)
        distance = hull_distance(point, points)
        assert float(distance) == pytest.approx(highs_distance(point, points), abs=1e-6)
        assert in_hull(point, points, distance)
        assert not distance or not in_hull(point, points, distance * (1 - Fraction(1, 10**40)))
        assert in_hull([sum(map(Fraction, column)) / count for column in zip(*points, strict=True)], points)


@pytest.mark.parametrize(
    ("point", "tolerance", "message"),
    [
        ((1,), 0, "the point has 1 coordinates"),
        ((1, float("nan")), 0, "the point, coordinate 1"),
        ((1, 1), -1, "negative"),
        ((1, 1), (1, 1, 1), "tolerance has 3"),
        ((1, 1), float("inf"), "tolerance"),
        ((1, 1), None, "tolerance"),
    ],
)
def test_bad_input_is_named(point, tolerance, message):
    with pytest.raises(ValueError, match=message):
        in_hull(point, TRIANGLE, tolerance)
