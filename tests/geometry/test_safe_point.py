"""The safe point, its extremes and its polygon, against known answers and against Γ's definition."""

import json
import math
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import combinations
from pathlib import Path
from statistics import median

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bvc.geometry import (
    EmptySafeArea,
    exact_safe_point,
    extreme_points,
    hull_distance,
    in_hull,
    reference_safe_point,
    safe_point,
    safe_polygon,
)
from tests.geometry.clouds import KINDS, make_points

CASES = [json.loads(line) for line in Path(__file__).with_name("safe-points.jsonl").read_text().splitlines()]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)

TIES = st.integers(-2, 2).map(float)
AWKWARD = st.sampled_from([0.0, -0.0, 5e-324, 1e-300, 0.1, 0.2, 0.3, 1.0, 1 + 2**-52, 1e100, -1e100])


@st.composite
def clouds(draw, dims=(1, 2, 3, 4), least_spare=0):
    dim, faults = draw(st.sampled_from(dims)), draw(st.integers(0, 2))
    count = max(1, (dim + 1) * faults + 1 + draw(st.integers(least_spare, 2)))
    values = draw(st.sampled_from([TIES, AWKWARD, st.floats(-10, 10), TIES | AWKWARD]))
    return draw(st.lists(st.tuples(*[values] * dim), min_size=count, max_size=count)), faults


def is_safe(point, points, faults):
    return len(points) > faults and all(
        in_hull(point, kept) for kept in combinations(points, len(points) - faults)
    )


def crossings(points):
    """The points, and wherever two lines through them meet: every vertex that Γ can have."""
    exact = {tuple(map(Fraction, point)) for point in points}
    lines = [(y - v, u - x, x * v - u * y) for (x, y), (u, v) in combinations(exact, 2)]
    return exact | {
        ((b * f - c * e) / det, (c * d - a * f) / det)
        for (a, b, c), (d, e, f) in combinations(lines, 2)
        if (det := a * e - b * d)
    }


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_known_answers_match_bit_for_bit_in_any_order(case):
    points, faults = case["points"], case["faults"]
    for order in (points, points[::-1], random.Random(0).sample(points, len(points))):
        if case["safe_point"] is None:
            with pytest.raises(EmptySafeArea):
                safe_point(order, faults)
        else:
            assert [x.hex() for x in safe_point(order, faults)] == [x.hex() for x in case["safe_point"]]


@seeded
@given(clouds())
def test_the_point_is_in_every_subsets_hull_and_is_the_median_when_that_is_safe(cloud):
    points, faults = cloud
    point = exact_safe_point(points, faults)
    centre = tuple(median(map(Fraction, column)) for column in zip(*points, strict=True))
    assert is_safe(point, points, faults)
    assert point == centre or not is_safe(centre, points, faults)
    assert exact_safe_point(points[::-1], faults) == point


@seeded
@given(clouds(), st.integers(0, 3))
def test_extreme_points_are_safe_and_bracket_the_safe_point(cloud, turn):
    points, faults = cloud
    axis = turn % len(points[0])
    lowest, highest = extreme_points(points, faults, axis)
    assert is_safe(lowest, points, faults) and is_safe(highest, points, faults)
    assert lowest[axis] <= exact_safe_point(points, faults)[axis] <= highest[axis]
    assert extreme_points(points[::-1], faults, axis) == (lowest, highest)


@settings(seeded, max_examples=80)
@given(clouds(dims=(2,), least_spare=-3))
def test_the_polygon_is_the_whole_safe_area_even_below_the_bound(cloud):
    points, faults = cloud
    reach = max(abs(value) for point in points for value in point)
    safe = [
        point
        for point in crossings(points)
        if max(map(abs, point)) <= reach and is_safe(point, points, faults)
    ]
    if not safe:
        for function in (safe_polygon, safe_point):
            with pytest.raises(EmptySafeArea):
                function(points, faults)
        return
    polygon = safe_polygon(points, faults)
    assert set(polygon) <= set(safe) and len(set(polygon)) == len(polygon)
    assert all(in_hull(point, polygon) for point in safe)
    if len(polygon) > 2:
        for i in range(len(polygon)):
            (a, b), (c, d), (e, f) = polygon[i - 2], polygon[i - 1], polygon[i]
            assert (c - a) * (f - b) > (d - b) * (e - a)
    assert extreme_points(points, faults, 0) == (min(safe), max(safe))
    by_height = sorted(safe, key=lambda point: point[::-1])
    assert extreme_points(points, faults, 1) == (by_height[0], by_height[-1])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(13, 2, 3), (13, 5, 2), (11, 8, 1), (5, 30, 0)])
def test_hostile_points_have_a_safe_point(kind, shape):
    points = make_points(kind, 0, *shape)
    assert is_safe(exact_safe_point(points, shape[2]), points, shape[2])


def test_a_regular_heptagon_has_a_heptagon_of_safe_points():
    points = [(math.cos(2 * math.pi * i / 7), math.sin(2 * math.pi * i / 7)) for i in range(7)]
    radius = math.cos(3 * math.pi / 7) / math.cos(math.pi / 7)
    assert [math.hypot(*vertex) for vertex in safe_polygon(points, 2)] == pytest.approx([radius] * 7)


def test_a_lone_safe_point_that_no_double_represents_is_rounded_once():
    points = [(0, 0), (1, 1), (1, 0), (0, 0.5)]
    assert exact_safe_point(points, 1) == (Fraction(1, 3), Fraction(1, 3))
    assert safe_point(points, 1) == (1 / 3, 1 / 3)


def test_zero_is_never_negative():
    assert [x.hex() for x in safe_point([(-5e-324, -0.0), (0.0, -0.0)], 0)] == [(0.0).hex()] * 2


def test_threads_get_the_same_answers():
    inputs = [make_points("probabilities", seed, 11, 8, 1) for seed in range(12)]
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(exact_safe_point, inputs, [1] * len(inputs)))
    assert answers == [exact_safe_point(points, 1) for points in inputs]


@pytest.mark.parametrize("shape", [(5, 2, 1), (9, 2, 2), (9, 3, 2)])
def test_the_papers_program_lands_near_the_safe_area(shape):
    points = make_points("Gaussian", 0, *shape)
    point = reference_safe_point(points, shape[2])
    assert all(hull_distance(point, kept) < 1e-6 for kept in combinations(points, shape[0] - shape[2]))


def test_the_papers_program_says_when_it_has_no_answer():
    with pytest.raises(EmptySafeArea):
        reference_safe_point([(0, 0), (1, 0), (0, 1)], 1)
    with pytest.raises(ArithmeticError):
        reference_safe_point([(0, 0), (1, 0), (0, 1), (1e18, 1e18)], 1)
