"""The rule of `shares` keeps its promise, with the same bits everywhere, and the test of that can fail."""

import math
import os
import re
import subprocess
import sys
import tomllib
from fractions import Fraction
from pathlib import Path
from random import Random

import numpy as np
import pytest

from bvc.protocol import ALGORITHMS, ConfigurationError, InvalidInput, Parameters
from bvc.protocol.guarantees import agree, is_valid
from bvc.protocol.means import mean, rounded
from bvc.protocol.shares_promise import judge_shares
from bvc.protocol.vectors import check_input, is_input, pack, unpack

from . import shares_cases
from .shares_cases import accepted, at_the_edge, case, honest_inputs, lie, scattered, value_of

ROOT = Path(__file__).parents[2]
# Nodes of different versions must compute the same bits. If this changes, the rule is wrong, not the record.
RECORDED = "7487d935fa601262478992de46b4ef113328a0e64564643bc553b2ba253e93ae"
ROUNDING = Fraction(1, 10**13)


def four(dim, **options):
    return Parameters(nodes=4, faults=1, dim=dim, validity="shares", **options)


def exact(vectors):
    return [list(map(Fraction, vector)) for vector in vectors]


def exact_rule(parameters, held):
    """As the manual words it, in fractions. Also whether step 3 was reached, and in which direction."""
    rows = exact(vector for vector in held if accepted(parameters, vector))
    f = max(0, parameters.faults - (len(held) - len(rows)))
    total = sorted(map(sum, rows))[(len(rows) - 1) // 2]
    kept = [sorted(column)[f : len(rows) - f] for column in zip(*rows, strict=True)]
    start = [sum(column) / len(column) for column in kept]
    way = 1 if sum(start) < total else -1
    end = [column[-1 if way > 0 else 0] for column in kept]
    if (gap := way * (total - sum(end))) <= 0:
        along = (total - sum(start)) / (sum(end) - sum(start) or 1)
        return [s + along * (e - s) for s, e in zip(start, end, strict=True)], 0
    parts = [[max(0, way * (x - e)) for x, e in zip(row, end, strict=True)] for row in rows]
    parts = [[x * gap / max(gap, sum(part)) for x in part] for part in parts]
    return [e + way * sum(xs) / len(rows) for e, *xs in zip(end, *parts, strict=True)], way


def share_of_the_allowance(parameters, honest, value):
    """Asserts the promise, apart from the product's own checker."""
    (value,), honest = exact([value]), exact(honest)
    lowest, highest = (list(map(end, zip(*honest, strict=True))) for end in (min, max))
    totals, weight = list(map(sum, honest)), Fraction(parameters.faults, parameters.nodes - parameters.faults)
    allowed = weight * min(max(totals), max(max(totals) - sum(lowest), sum(highest) - min(totals)))
    outside = sum(max(low - x, x - high, 0) for x, low, high in zip(value, lowest, highest, strict=True))
    assert min(value) >= 0 and abs(sum(value) - 1) <= Fraction(1e-6) + ROUNDING
    assert outside <= allowed + ROUNDING
    for x, low in zip(value, lowest, strict=True):
        assert x + Fraction(5e-324) >= low * (1 - weight) * (1 - ROUNDING)
    return outside / allowed if allowed > 1e-9 else 0


@pytest.mark.parametrize(
    "count", [400, pytest.param(30_000, marks=[pytest.mark.slow, pytest.mark.timeout(900)])]
)
def test_the_promise_holds_and_the_rule_is_the_one_described(count):
    used, ways, invalid = [], set(), 0
    for parameters, honest, held in map(case, range(count)):
        assert all(accepted(parameters, vector) for vector in honest)
        value = unpack(packed := value_of(parameters, held))
        assert packed == pack([x + 0.0 for x in value]) == value_of(parameters, held[::-1])
        used.append(share_of_the_allowance(parameters, honest, value))
        assert is_valid(parameters, value, honest)
        wanted, way = exact_rule(parameters, held)
        assert sum(abs(Fraction(x) - y) for x, y in zip(value, wanted, strict=True)) <= ROUNDING
        ways.add(way)
        invalid += not all(accepted(parameters, vector) for vector in held)
    assert ways == {-1, 0, 1} and invalid > count / 20 and max(used) > 0.999


def test_means_of_the_values_of_different_sets_keep_the_promise():
    for seed in range(40):
        random, parameters = Random(seed), four(6)
        honest = honest_inputs(random, 3, 6)
        inputs = [*honest, lie(random, honest)]
        values = [value_of(parameters, inputs[:late] + inputs[late + 1 :]) for late in range(4)]
        share_of_the_allowance(parameters, honest, unpack(rounded(mean(values))))


def test_equal_inputs_come_back_bit_for_bit():
    for seed in range(300):
        parameters, (vector, *_), _ = case(seed)
        random, f = Random(seed), parameters.faults
        lies = [lie(random, [vector]) for _ in range(f)]
        assert value_of(parameters, [vector] * (parameters.nodes - 2 * f) + lies) == pack(vector)


@pytest.mark.parametrize("bad", [(50.0, 30.0, 20.0), (1.5, -0.5, 0.0), (0.0, 0.0, 0.0), (0.9, 0.1, 0.0)])
def test_an_input_that_a_node_would_refuse_only_lowers_f(bad):
    honest = [(0.7, 0.2, 0.1), (0.1, 0.6, 0.3), (0.2, 0.2, 0.6)]
    alone = Parameters(nodes=3, faults=0, dim=3, validity="shares")
    assert value_of(four(3, upper=0.8), [*honest, bad]) == value_of(alone, honest)


def test_with_more_liars_than_faults_the_value_is_still_shares():
    assert unpack(value_of(four(2), [(2.0, 0.0), (3.0, 0.0), (0.25, 0.75)])) == (0.25, 0.75)
    assert unpack(value_of(four(2), [(2.0, 0.0), (3.0, 0.0), (4.0, 0.0)])) == (0.5, 0.5)


def digest_with(**variables):
    command = [sys.executable, "-m", shares_cases.__name__]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | variables, text=True).strip()


def without_vector_instructions(**variables):
    """Those that numpy chooses when it loads. It cannot turn off the ones that it was built to assume."""
    code = "from numpy._core._multiarray_umath import __cpu_dispatch__ as names; print(*names)"
    names = subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables, text=True)
    return variables | {"NPY_DISABLE_CPU_FEATURES": names.strip()}


def test_the_bits_are_those_recorded():
    with np.errstate(all="raise"):
        assert shares_cases.digest() == RECORDED
    assert digest_with(**without_vector_instructions()) == RECORDED


@pytest.mark.slow
@pytest.mark.parametrize("newest", [False, True], ids=["lowest", "newest"])
def test_other_versions_of_numpy_give_those_bits(tmp_path, newest):
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    [wanted] = [each for each in dependencies if re.match(r"numpy\b", each)]
    install = ["install", "--quiet", "--target", tmp_path, wanted if newest else wanted.replace(">=", "==")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    variables = {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", "import numpy; print(numpy.__file__)"]
    assert str(tmp_path) in subprocess.check_output(command, env=os.environ | variables, text=True)
    assert digest_with(**variables) == digest_with(**without_vector_instructions(**variables)) == RECORDED


# They disagree by 0.375, so 0.125 may lie outside. The last share's floor is 2/3 of 0.09375.
HONEST = [(0.5, 0.40625, 0.0, 0.09375), (0.125, 0.78125, 0.0, 0.09375)]


@pytest.mark.parametrize(
    ("vector", "problem"),
    [
        ((0.25, 0.53125, 0.125, 0.09375), None),
        ((0.25, 0.53125 - 1e-12, 0.125 + 1e-12, 0.09375), "lies 0.125 outside"),
        ((0.25, 0.6875, 0.0, 0.0625), None),
        ((0.25, 0.6875, 0.0, 0.0625 - 1e-13), "in coordinate 3, under 2/3"),
        ((0.25, 0.65625, -5e-324, 0.09375), "negative"),
        ((0.25, 0.65625 + 0.999e-6, 0.0, 0.09375), None),
        ((0.25, 0.65625 + 1e-6 + 1e-12, 0.0, 0.09375), "sums to 1.000001"),
        ((0.25, 0.65625 - 1e-6 - 1e-12, 0.0, 0.09375), "sums to 0.999998"),
    ],
)
def test_the_checker_allows_the_promise_and_no_more(vector, problem):
    judgement = judge_shares(four(4), vector, HONEST)
    assert judgement.allowed == Fraction(1, 8) and is_valid(four(4), vector, HONEST) == (problem is None)
    assert problem is None or problem in judgement.problem


def test_the_checker_holds_equal_inputs_and_tiny_shares_to_the_bit():
    assert not is_valid(four(3), (0.5, 0.5, 5e-324), [(0.5, 0.5, 0.0)] * 3)
    assert not is_valid(four(3), (0.5, 0.5, 6e-301), [(0.5, 0.5, 1e-300), (0.25, 0.75, 1e-300)])


def test_bounds_hold_for_the_decision_and_must_leave_room_for_one():
    parameters, honest = four(3, lower=0.1, upper=0.6), [(0.6, 0.3, 0.1), (0.1, 0.6, 0.3), (0.3, 0.1, 0.6)]
    assert is_valid(parameters, (0.6, 0.3, 0.1), honest)
    assert not is_valid(parameters, (0.75, 0.125, 0.125), honest)
    assert not is_valid(parameters, (0.07, 0.5, 0.43), honest)
    with pytest.raises(InvalidInput, match="percentages"):
        check_input(parameters, [50, 30, 20])
    for bounds in ({"upper": 0.3}, {"lower": 0.4}):
        with pytest.raises(ConfigurationError, match="no 3 shares between"):
            four(3, **bounds)


def test_disagreement_counts_up_to_the_whole():
    assert judge_shares(four(4), (0.25,) * 4, np.eye(4)[:3].tolist()).allowed == Fraction(1, 3)


def test_epsilon_bounds_the_sum_of_the_differences():
    def moved(gainer, loser):
        return [0.25 + 0.01 * ((axis == gainer) - (axis == loser)) for axis in range(4)]

    decisions = [moved(0, 1), moved(0, 2), moved(0, 3)]
    assert agree(four(4, epsilon=0.0201), decisions, decisions)
    assert not agree(four(4, epsilon=0.0199), decisions, decisions)


@pytest.mark.parametrize("form", [list, np.array])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([0.5, 0.25, 0.125], r"sums to 0.875, but shares validity needs 1 within 1e-06$"),
        ([50, 30, 20], "sums to 100.0.* percentages, divide them by 100"),
        ([33.3, 33.3, 33.3], "percentages, divide them by their sum"),
        ([0.333, 0.333, 0.333], "sums to 0.999.* rounded"),
        ([1.25, -0.5, 0.0], r"input\[1\] is -0.5.* negative.* sums to 0.75"),
        ([1.0, math.nan, 0.0], r"input\[1\] is nan"),
    ],
)
def test_a_bad_input_gets_its_total(form, values, message):
    with pytest.raises(InvalidInput, match=message):
        check_input(four(3), form(values))


@pytest.mark.parametrize("dim", [1, 2, 7, 300])
def test_a_peer_s_input_gets_the_very_check_that_a_proposal_does(dim):
    random, parameters, verdicts = Random(dim), four(dim), set()
    for way in (-1, 1) * 20:
        vector = at_the_edge(scattered(random, dim, 1), way)
        for _ in range(4):
            verdicts.add(verdict := accepted(parameters, vector))
            assert is_input(parameters, np.array(vector)) == verdict
            vector[vector.index(max(vector))] += way * 2.0**-53
    assert verdicts == {True, False}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_other_algorithms_say_what_to_use(algorithm):
    if algorithm in ("fast", "identical"):
        assert four(250_000, algorithm=algorithm).agreed_dim == 250_000
    else:
        with pytest.raises(ConfigurationError, match="use --algorithm fast, or identical"):
            four(50, algorithm=algorithm)


@pytest.mark.parametrize(
    ("shape", "message", "offered"),
    [
        ({"nodes": 4}, "at least 53 nodes", True),
        ({"nodes": 4, "validity": "simplex"}, "at least 52 nodes", True),
        ({"nodes": 3}, "at least 53 nodes", False),
        ({"nodes": 4, "algorithm": "exact"}, "at least 52 nodes", False),
        ({"nodes": 3, "validity": "shares"}, r"at least 4 nodes for f=1 \(n ≥ 3f\+1\)", False),
        ({"nodes": 4, "validity": "shares", "blocks": (25, 25)}, "not both", False),
    ],
)
def test_a_refusal_offers_shares_where_it_fits(shape, message, offered):
    with pytest.raises(ConfigurationError, match=message) as refusal:
        Parameters(faults=1, dim=50, **shape)
    assert ("--validity shares" in str(refusal.value)) == offered
