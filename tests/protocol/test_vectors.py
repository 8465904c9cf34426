"""Arithmetic on packed vectors gives the bits that plain arithmetic on each coordinate does."""

import math
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest

from bvc.geometry import safe_point
from bvc.protocol import InvalidInput, Parameters, bulk
from bvc.protocol.algorithms.simple_sync import is_near
from bvc.protocol.blocks import blocks_text
from bvc.protocol.faults import Misbehaviour
from bvc.protocol.jobs import Job
from bvc.protocol.means import mean, rounded
from bvc.protocol.vectors import check_input, check_packed, pack, unpack

AWKWARD = (0.0, 1.0, 0.1, 5e-324, -5e-324, 1e100, -1e100, 1 + 2**-52, 2.0**-1022, 1e16, -3.0)


def cloud(seed, count, dim):
    random = Random(seed)
    draw = random.choice([random.random, lambda: random.choice(AWKWARD), lambda: float(random.randrange(3))])
    return [tuple(draw() for _ in range(dim)) for _ in range(count)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    "shape", [{"validity": "box"}, {"blocks": (2, 1, 2, 3, 2) * 6}], ids=["box", "blocks"]
)
def test_a_job_in_bulk_gives_each_blocks_own_safe_point(seed, shape):
    parameters, vectors = Parameters(nodes=6, faults=1, dim=60, **shape), cloud(seed, 5 + seed % 2, 60)
    alone = [x for span in parameters.spans for x in safe_point([vector[span] for vector in vectors], 1)]
    assert Job(parameters, (tuple(map(pack, vectors)),), 1).run() == pack(alone)


@pytest.mark.parametrize("seed", range(12))
def test_the_widest_range_is_found_exactly(seed):
    vectors = [
        (*vector, *(1e16 if k % 2 else -x / 8 for x in range(4)))
        for k, vector in enumerate(cloud(seed, 5, 9))
    ]
    widths = [
        Fraction(sorted(column)[-2]) - Fraction(sorted(column)[1]) for column in zip(*vectors, strict=True)
    ]
    low, high = bulk.widest_ends(list(map(pack, vectors)), 1)
    assert Fraction(high) - Fraction(low) == max(widths)


@pytest.mark.parametrize("seed", range(12))
def test_means_of_means_are_exact_and_rounded_once(seed):
    vectors = cloud(seed, 5, 6)
    packed = list(map(pack, vectors))
    nested = mean([mean(packed[:3]), mean(packed[2:]), packed[0], packed[0]])
    weights = [Fraction(weight, 12) for weight in (7, 1, 2, 1, 1)]
    exact = [
        sum(w * Fraction(x) for w, x in zip(weights, xs, strict=True)) for xs in zip(*vectors, strict=True)
    ]
    assert rounded(nested) == pack([float(x) + 0.0 for x in exact])
    assert nested == mean([packed[0]] * 7 + packed[1:] + [packed[2]])


def test_a_mean_that_doubles_can_hold_equals_those_doubles():
    thirds = [mean([pack([0, 0]), pack([0, 3]), pack([x, 0])]) for x in (1, 2)]
    assert thirds[0] != rounded(thirds[0]) and mean(thirds) == pack([0.5, 1])


@pytest.mark.parametrize("x", [0.0, 5e-324, 1.5e-323, 2.0**-1022, 0.1, 2.0**53 + 2, 1e100])
@pytest.mark.parametrize("beside", [0.0, 1e-323, 1.0, -1e100])
def test_a_mean_is_packed_exactly_if_doubles_can_hold_it(x, beside):
    half = mean([pack([x, beside]), pack([0.0, beside])])
    assert isinstance(half, bytes) == (Fraction(x / 2) == Fraction(x) / 2)
    assert rounded(half) == pack([x / 2, beside])


@pytest.mark.parametrize("most", [1e-300, 0.9, 1.0, 4.0, 1e16, 1e100])
def test_nearness_is_judged_exactly(most):
    for a, b in product(AWKWARD, repeat=2):
        near = abs(Fraction(a) - Fraction(b)) <= max(most, 2 * math.ulp(a))
        assert is_near(pack([0.5, a]), pack([0.5, b]), most) == near


def test_many_blocks_are_described_as_they_are_typed():
    assert blocks_text((2, 2, 3)) == "2,2,3"
    assert blocks_text((1, *[2] * 124_998, 3)) == "1,2x124998,3"


@pytest.mark.parametrize(
    "bad", [math.nan, math.inf, -math.inf, -0.0, math.nextafter(1e100, math.inf), -1e101]
)
def test_a_peers_vector_has_one_form(bad):
    assert check_packed(pack(AWKWARD), len(AWKWARD))
    with pytest.raises(Misbehaviour):
        check_packed(pack([1.0, bad, 2.0]), 3)


@pytest.mark.parametrize("form", [list, tuple, iter, np.array, lambda x: np.array(x, ">f4"), np.ma.array])
def test_an_input_is_checked_alike_in_every_form(form):
    parameters = Parameters(nodes=4, faults=1, dim=3, validity="box", lower=-1, upper=8)
    assert check_input(parameters, form([-0.0, 8, 0.5])) == pack([0.0, 8.0, 0.5])
    for at in range(3):
        for bad, problem in [(math.nan, "finite"), (-math.inf, "finite"), (-1.5, "below"), (9, "above")]:
            with pytest.raises(InvalidInput, match=rf"input\[{at}\] is .* {problem}"):
                check_input(parameters, form([bad if k == at else 1.0 for k in range(3)]))
    with pytest.raises(InvalidInput, match="has 2 coordinates"):
        check_input(parameters, form([1.0, 2.0]))


@pytest.mark.parametrize(
    "values",
    [[True, 1], np.array([True, False]), np.ones((2, 1)), np.array([1j, 1]), np.array(1.0), [10**400, 1]],
)
def test_what_is_no_vector_of_numbers_is_refused(values):
    with pytest.raises(InvalidInput):
        check_input(Parameters(nodes=5, faults=1, dim=2), values)


def test_whole_numbers_round_to_the_nearest_double():
    for values in ([2**53 + 1, 3], np.array([2**53 + 1, 3])):
        assert unpack(check_input(Parameters(nodes=5, faults=1, dim=2), values)) == (2.0**53, 3.0)
