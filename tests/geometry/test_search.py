"""Neither the way of finding rows nor anything that HiGHS says can change a result."""

import random
from itertools import combinations

import numpy as np
import pytest

from bvc.geometry import EmptySafeArea, exact_safe_point, extreme_points, hint, hyperplanes, in_hull, search
from bvc.geometry.branching import Branching
from bvc.geometry.chart import Chart
from bvc.geometry.cloud import Cloud
from bvc.geometry.enumeration import Enumeration
from bvc.geometry.highs import Solver
from bvc.geometry.integers import dot, matrix
from bvc.geometry.program import Cone, lowest_corner, nearest_to_median, solve
from bvc.geometry.sweep import Sweep
from tests.geometry.clouds import KINDS, make_points


def cloud_of(kind, seed, shape):
    return Cloud([tuple(point) for point in make_points(kind, seed, *shape)], shape[2])


def optimum(cloud, program, finder):
    point = solve(Cone.above(program.floors), [*program.floors, *program.others], finder)
    return point and cloud.lift(point)


def answers(points, faults):
    try:
        return exact_safe_point(points, faults), extreme_points(points, faults, 1)
    except EmptySafeArea:
        return None


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(13, 2, 4), (7, 3, 2), (13, 3, 3), (12, 4, 2), (13, 5, 2), (11, 7, 1)])
def test_the_row_finders_agree(kind, shape):
    for seed in range(2):
        cloud = cloud_of(kind, seed, shape)
        finders = [Branching(cloud)]
        finders += [Enumeration(Chart(cloud))] if len(cloud.points) > cloud.rank + 1 else []
        finders += [Sweep(cloud)] if cloud.rank == 2 else []
        for program in (nearest_to_median(cloud), lowest_corner(cloud)):
            assert len({optimum(cloud, program, finder) for finder in finders}) == 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("block_values", [30, 40_000])
def test_the_float_filter_keeps_every_hyperplane_that_bounds_the_safe_area(kind, block_values, monkeypatch):
    monkeypatch.setattr(hyperplanes, "_BLOCK_VALUES", block_values)
    cloud = cloud_of(kind, 0, (13, 3, 3))
    chart = Chart(cloud)
    numbering = chart.vertices + chart.others
    kept = {frozenset(numbering[i] for i in row) for row in hyperplanes.enumerate_hyperplanes(chart).members}
    bounding = set()
    for members in combinations(range(len(cloud.points)), cloud.rank):
        kernel, size = matrix([cloud.points[i] for i in members]).nullspace()
        values = [dot(kernel.transpose().tolist()[0], point) for point in cloud.points]
        sides = [sum(w for w, v in zip(cloud.weights, values, strict=True) if v * s > 0) for s in (1, -1)]
        if size == 1 and min(sides) <= cloud.faults:
            bounding.add(frozenset(members))
    assert bounding and bounding <= kept
    assert kind != "Gaussian" or bounding == kept


def test_results_hold_where_long_doubles_are_only_doubles(monkeypatch):
    inputs = [make_points("liars at 1e-300", seed, 17, 3, 4) for seed in range(3)]
    expected = [answers(points, 4) for points in inputs]
    monkeypatch.setattr(hyperplanes, "_DOUBLE_EXPONENT", -(10**9))
    assert [answers(points, 4) for points in inputs] == expected


def test_enumeration_hands_over_to_branching_when_its_filter_fails():
    cloud = cloud_of("grid", 0, (13, 3, 3))
    impatient = Enumeration(Chart(cloud))
    impatient._patience = 0
    program = lowest_corner(cloud)
    assert optimum(cloud, program, impatient) == optimum(cloud, program, Branching(cloud))


class Silent(Solver):
    def solve(self):
        return None


class NotANumber(Solver):
    def solve(self):
        return np.full(3, np.nan)


class WrongObjective(Solver):
    def __init__(self, costs, lower):
        super().__init__(costs + np.random.default_rng(0).normal(0, 0.05, len(costs)), lower)


class WrongBasis(Solver):
    def tight_rows(self):
        rows = super().tight_rows()
        return [0, *random.Random(0).choices(range(1, max(rows) + 1), k=len(rows) - 1)]


class ShortBasis(Solver):
    def tight_rows(self):
        return super().tight_rows()[:-1]


class IgnoresCuts(Solver):
    batches = 0

    def add(self, rows, *bounds):
        self.batches += 1
        if self.batches <= 3:
            super().add(rows, *bounds)


@pytest.mark.slow
@pytest.mark.parametrize("enumerating", [True, False])
@pytest.mark.parametrize(
    "kind", ["Gaussian", "repeated", "grid", "probabilities, liars at 1e99", "liars between honest points"]
)
def test_a_wrong_or_missing_answer_from_highs_changes_nothing(kind, enumerating, monkeypatch):
    monkeypatch.setattr(
        search, "prefers_enumeration", lambda count, rank, _: enumerating and count > rank + 1
    )
    for shape in [(11, 4, 2), (10, 6, 1), (8, 3, 2)]:
        points = make_points(kind, 1, *shape)
        monkeypatch.setattr(search, "HIGHS_DIMENSION", 100)
        expected = answers(points, shape[2])
        monkeypatch.setattr(search, "HIGHS_DIMENSION", 3)
        for solver in (Solver, Silent, NotANumber, WrongObjective, WrongBasis, ShortBasis, IgnoresCuts):
            monkeypatch.setattr(hint, "Solver", solver)
            assert answers(points, shape[2]) == expected, solver


@pytest.mark.parametrize("kind", KINDS)
def test_hostile_points_give_the_same_result_with_highs_and_without(kind, monkeypatch):
    inputs = [make_points(kind, seed, 10, 7, 1) for seed in range(3)]
    expected = [answers(points, 1) for points in inputs]
    monkeypatch.setattr(search, "HIGHS_DIMENSION", 100)
    assert [answers(points, 1) for points in inputs] == expected


@pytest.mark.parametrize("kind", ["probabilities, liars of every size", "liars between honest points"])
def test_a_basis_that_rounding_spoiled_is_mended_without_starting_again(kind, monkeypatch):
    monkeypatch.setattr(Cone, "descend", lambda *_: pytest.fail("the basis was given up"))
    for seed in range(3):
        points = make_points(kind, seed, 15, 12, 1)
        assert in_hull(exact_safe_point(points, 1), points[1:])


@pytest.mark.parametrize("shape", [(15, 6, 2), (23, 20, 1)])
def test_a_right_answer_from_highs_needs_no_exact_pivot(shape, monkeypatch):
    monkeypatch.setattr(Cone, "descend", lambda *_: pytest.fail("the basis was not certified"))
    lowest, highest = extreme_points(points := make_points("Gaussian", 0, *shape), shape[2], 0)
    assert lowest[0] <= exact_safe_point(points, shape[2])[0] <= highest[0]
