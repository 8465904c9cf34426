"""The short ways in the plane, and the bulk path, against the general exact method: bit for bit."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from bvc.geometry import EmptySafeArea, bounded, bulk, bulk_plane, exact_safe_point, plane, safe_point
from bvc.geometry.bounded import Fine, Rough
from bvc.geometry.bulk import safe_points
from bvc.geometry.bulk_plane import plane_points
from tests.geometry.blocks import FAMILIES, make_blocks

# A warning would reach a daemon's log.
pytestmark = pytest.mark.filterwarnings("error")

PLANE_SHAPES = [
    (3, 0),
    (4, 0),
    (4, 1),
    (5, 1),
    (6, 1),
    (7, 2),
    (8, 2),
    (9, 2),
    (10, 3),
    (12, 3),
    (13, 3),
    (13, 4),
]


def exactly(blocks, faults):
    return np.array([[float(x) + 0.0 for x in exact_safe_point(block, faults)] for block in blocks])


def singly(blocks, faults):
    return np.array([safe_point(block, faults) for block in blocks])


def differing(answers, expected):
    return (answers.view(np.int64) != expected.view(np.int64)).any(axis=1)


def check_plane(blocks, faults):
    expected = exactly(blocks, faults)
    # Alone, the search also meets the blocks whose median is safe, and those too few to be worth it.
    searched, settled = plane_points(blocks, faults)
    assert not blocks[differing(searched, expected) & settled].tolist()
    for way in (singly, safe_points):
        assert not blocks[differing(way(blocks, faults), expected)].tolist()


@pytest.mark.parametrize("family", FAMILIES)
def test_every_way_in_the_plane_gives_the_same_bits(family):
    for count, faults, total in (4, 1, 60), (5, 1, 60), (8, 2, 15), (13, 4, 6):
        check_plane(make_blocks(family, 0, total, count, 2, faults), faults)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_way_in_the_plane_gives_the_same_bits_at_length(family):
    for count, faults in [*PLANE_SHAPES, (16, 5), (24, 7), (25, 8)]:
        check_plane(make_blocks(family, 1, 20_000 // count**2, count, 2, faults), faults)


@pytest.mark.slow
def test_every_four_points_of_a_small_grid():
    check_plane(np.array(list(product(product([-1.0, 0.0, 2.0], repeat=2), repeat=4))), 1)


@pytest.mark.parametrize(
    "shape", [(1, 1, 0), (7, 1, 3), (10, 1, 3), (1, 2, 0), (2, 2, 0), (5, 3, 1), (4, 3, 0)]
)
def test_other_shapes_give_the_same_bits(shape):
    blocks = np.concatenate([make_blocks(family, 0, 4, *shape) for family in FAMILIES])
    assert not blocks[differing(safe_points(blocks, shape[2]), exactly(blocks, shape[2]))].tolist()


@pytest.mark.parametrize("dim", [1, 2])
def test_batches_and_the_layout_in_memory_change_nothing(dim, monkeypatch):
    blocks = make_blocks("decimals", 0, 300, 5, dim, 1)
    expected = singly(blocks, 1)
    by_node = blocks.swapaxes(0, 1).copy()
    by_node.flags.writeable = False
    monkeypatch.setattr(bulk, "_BATCH", 330)
    assert safe_points(by_node.swapaxes(0, 1), 1).tobytes() == expected.tobytes()
    assert safe_points(blocks[:0], 1).shape == (0, dim)


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 2, 1), (6, 2, 2)])
def test_an_empty_safe_area_is_an_error(shape):
    with pytest.raises(EmptySafeArea):
        safe_points(make_blocks("uniform", 0, 100, *shape), shape[2])


@pytest.mark.parametrize(
    ("family", "count", "faults"),
    [
        *product(["uniform", "small integers", "tight cluster", "all equal", "liars at 1e100"], [4, 5], [1]),
        ("uniform", 9, 2),
        ("uniform", 13, 3),
    ],
)
def test_ordinary_blocks_need_no_exact_arithmetic(family, count, faults, monkeypatch):
    monkeypatch.setattr(bulk, "trusting_safe_point", lambda *_: pytest.fail("a block fell back"))
    safe_points(make_blocks(family, 0, 1000, count, 2, faults), faults)


@pytest.mark.parametrize(
    ("module", "name", "planted", "family"),
    [
        (bulk_plane, "ROUGH_ERROR", 2.0**-58, "on a line"),
        (bulk_plane, "_MAX_WHOLE", 2.0**53, "large integers"),
        (bounded, "_SMALLEST", 0.0, "near 1e-160"),
        (bulk, "NEARLY_HALF_TURN", 2.0, "on a line"),
        (plane, "NEARLY_HALF_TURN", 2.0, "on a line"),
    ],
)
def test_a_planted_bound_is_caught(module, name, planted, family, monkeypatch):
    monkeypatch.setattr(module, name, planted)
    with pytest.raises(AssertionError):
        check_plane(make_blocks(family, 0, 300, 5, 2, 1), 1)


def differences(kind, pairs):
    if kind is Fraction:
        return [np.array([Fraction(a) - Fraction(b) for a, b in pair.T.tolist()]) for pair in pairs]
    return [kind.difference(*pair) for pair in pairs]


def test_the_deepest_expression_stays_within_its_bounds():
    pairs = np.random.default_rng(0).normal(size=(10, 2, 300)) * [[1], [1e-3]]

    def evaluated(kind):
        a, b, c, d, e, f, g, h, i, j = differences(kind, pairs)
        return (((a + b) * (c + d) - (e + f) * (g + h)) * i - a * c * e) * j + a * b * c * d - e * f * g * h

    truth, rough, fine = map(evaluated, (Fraction, Rough, Fine))
    for index, exact in enumerate(truth):
        assert abs(Fraction(rough.value[index]) - exact) <= rough.size[index] * bounded.ROUGH_ERROR
        total = Fraction(fine.value[index]) + Fraction(fine.rest[index])
        assert abs(total - exact) <= fine.size[index] * bounded.FINE_ERROR


def wrongly_and_rightly_rounded():
    """Counts the quotients that are vouched for, of numerators that lose 20 to 55 bits as they cancel."""
    rng = np.random.default_rng(0)
    pairs = rng.normal(size=(5, 2, 1000)) * [[1], [1e-3]]
    pairs[2:4] = pairs[:2] * (1 + rng.normal(size=(2, 2, 1000)) * 2.0 ** rng.integers(-55, -20, 1000))
    a, b, c, d, e = differences(Fine, pairs)
    quotients, vouched = (a * b - c * d).rounded_over(e)
    a, b, c, d, e = differences(Fraction, pairs)
    right = quotients == ((a * b - c * d) / e).astype(float)
    return (vouched & ~right).sum(), (vouched & right).sum()


def test_a_quotient_is_vouched_for_only_if_it_is_the_nearest_double(monkeypatch):
    wrong, right = wrongly_and_rightly_rounded()
    assert wrong == 0 and right > 300
    monkeypatch.setattr(bounded, "FINE_ERROR", 2.0**-112)
    assert wrongly_and_rightly_rounded()[0] > 0


def test_a_quotient_halfway_between_doubles_is_not_vouched_for():
    tie, one = (
        Fine.difference(np.ones(2), np.array([-(2.0**-53), 2.0**-54])),
        Fine.difference(*np.array([[1.0], [0]])),
    )
    assert not tie.rounded_over(one)[1].any()
