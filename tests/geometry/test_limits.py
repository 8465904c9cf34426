"""Bad input, hopeless shapes, and what gets loaded."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from bvc.geometry import (
    EmptySafeArea,
    ImpracticalShape,
    check_practical,
    estimate_seconds,
    extreme_points,
    reference_safe_point,
    safe_point,
    safe_polygon,
)
from tests.geometry.clouds import make_points


@pytest.mark.parametrize(
    "value", [float("nan"), float("inf"), -1.1e100, 10**400, True, np.True_, "1", None, 1j]
)
def test_a_bad_coordinate_is_named(value):
    with pytest.raises(ValueError, match="row 1, coordinate 0"):
        safe_point([(0.0, 0.0), (value, 0.0)], 0)


@pytest.mark.parametrize(
    ("points", "faults", "message"),
    [
        ([], 0, "no points"),
        (None, 0, "points must be a sequence"),
        ([[]], 0, "row 0 has no coordinates"),
        ([1.0, 2.0], 0, "row 0 must be a sequence"),
        ([b"12"], 0, "row 0 must be a sequence"),
        ([(1, 2), (1,)], 0, "row 1 has 1 coordinates, but row 0 has 2"),
        ([(1, 2)], -1, "faults must be at least 0"),
        ([(1, 2)], True, "faults must be a whole number"),
        ([(1, 2)], 0.5, "faults must be a whole number"),
    ],
)
def test_a_bad_shape_is_named(points, faults, message):
    with pytest.raises(ValueError, match=message):
        safe_point(points, faults)


def test_axes_and_polygons_must_fit_the_dimension():
    with pytest.raises(ValueError, match="axis"):
        extreme_points([(1, 2)], 0, 2)
    with pytest.raises(ValueError, match="2 coordinates"):
        safe_polygon([(1, 2, 3)], 0)


def test_arrays_and_iterators_are_read():
    square = [(0, 0), (2, 0), (2, 2), (0, 2)]
    assert safe_point(np.array(square, dtype=np.float32), np.int64(1)) == (1.0, 1.0)
    assert safe_point((np.array(row) for row in square), 1) == (1.0, 1.0)


def test_an_empty_safe_area_says_how_many_points_suffice():
    with pytest.raises(EmptySafeArea, match="4 points"):
        safe_point([(0, 0), (1, 0), (0, 1)], 1)
    with pytest.raises(EmptySafeArea):
        safe_point([(1, 1), (1, 1)], 2)


@pytest.mark.parametrize(
    "shape", [(1, 1, 0), (1000, 2, 333), (41, 3, 10), (25, 5, 4), (21, 9, 2), (23, 20, 1), (5, 1000, 0)]
)
def test_useful_shapes_are_accepted(shape):
    check_practical(*shape)
    assert 0 < estimate_seconds(*shape) < 1


@pytest.mark.parametrize(
    "shape", [(121, 10, 10), (1000, 3, 200), (50_001, 2, 9), (503, 500, 1), (10**9, 10**9, 10**9)]
)
def test_a_refusal_suggests_only_changes_that_work(shape):
    count, dim, faults = shape
    with pytest.raises(ImpracticalShape, match=r"lower faults|blocks of|fewer points") as refusal:
        check_practical(*shape)
    for fewer in re.findall(r"lower faults to (\d+)", str(refusal.value)):
        check_practical(count, dim, int(fewer))
    for block in re.findall(r"at most (\d+)", str(refusal.value)):
        check_practical(count, int(block), faults)


def test_a_hopeless_shape_is_refused_unless_its_points_are_easy():
    with pytest.raises(ImpracticalShape):
        safe_point(make_points("Gaussian", 0, 121, 10, 10), 10)
    with pytest.raises(ImpracticalShape):
        reference_safe_point(make_points("Gaussian", 0, 100, 2, 33), 33)
    assert safe_point([[i] * 10 for i in range(121)], 10) == (60.0,) * 10


def run_python(code):
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    prelude = "import os, random, sys; from bvc.geometry import *; random.seed(0)\n"
    prelude += (
        "def points(count, dim): return [[random.random() for _ in range(dim)] for _ in range(count)]\n"
    )
    return subprocess.check_output([sys.executable, "-c", prelude + code], env=environment, text=True).strip()


def test_the_plane_and_small_shapes_load_no_heavy_library():
    loaded = run_python(
        "for m, d, f in (5, 2, 1), (50, 2, 12), (6, 3, 1):\n"
        "    p = points(m, d); check_practical(m, d, f)\n"
        "    in_hull(safe_point(p, f), p); extreme_points(p, f, 0)\n"
        "print([name for name in ('numpy', 'highspy', 'flint') if name in sys.modules])"
    )
    assert loaded == "[]"


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_the_libraries_start_no_threads_but_those_of_blas():
    state = run_python(
        "os.environ['OPENBLAS_NUM_THREADS'] = '1'\n"
        "extreme_points(points(15, 6), 2, 0)\n"
        "threads = len(os.listdir('/proc/self/task'))\n"
        "print('highspy' in sys.modules, threads)"
    )
    assert state == "True 1"
