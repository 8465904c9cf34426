"""`combine` gives what a cluster would decide, from any kind of matrix."""

import math
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from random import Random

import numpy as np
import pytest

from bvc.geometry import EmptySafeArea
from bvc.protocol import ConfigurationError, InvalidInput, Parameters, combine
from bvc.protocol.vectors import agreed_part, completed, pack, unpack
from tests.test_docs import blocks

from .shares_cases import scattered, value_of

ROWS = [[0.5, 0.5, 0.0], [0.25, 0.5, 0.25], [0.0, 0.125, 0.875]]


@pytest.mark.parametrize(
    ("dim", "shape"),
    [
        (2, {}),
        (4, {}),
        (4, {"validity": "simplex"}),
        (5, {"blocks": (2, 3)}),
        (40, {"blocks": (2,) * 20}),
        (5, {"validity": "box"}),
        (5, {"validity": "shares"}),
    ],
)
def test_it_has_the_bits_of_a_cluster(dim, shape):
    random, parameters = Random(0), Parameters(nodes=7, faults=1, dim=dim, **shape)
    for _ in range(5):
        rows = [scattered(random, dim, 0.8) for _ in range(7)]
        held = [unpack(agreed_part(parameters, pack(row))) for row in rows]
        assert pack(combine(rows, 1, **shape)) == completed(parameters, value_of(parameters, held))


class Frame:
    """Like a data frame, which yields the names of its columns."""

    def __init__(self, rows):
        self.rows = rows

    def __iter__(self):
        return iter("abc")

    def __array__(self, dtype=None, copy=None):
        return np.array(self.rows)


@pytest.mark.parametrize("validity", ["box", "shares"])
@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.asfortranarray,
        np.ma.array,
        Frame,
        lambda rows: np.array(rows, ">f4"),
        lambda rows: np.array(rows, object),
        lambda rows: map(np.array, rows),
        lambda rows: [list(map(Fraction, row)) for row in rows],
        lambda rows: [[x or -0.0 for x in row] for row in rows],
    ],
)
def test_any_matrix_will_do(form, validity):
    result = combine(form(ROWS), np.int64(1), validity)
    assert type(result) is np.ndarray and result.tobytes() == combine(ROWS, 1, validity).tobytes()


@pytest.mark.parametrize("validity", ["hull", "simplex", "box", "shares"])
def test_the_result_is_the_caller_s_own(validity):
    rows = np.array(ROWS[:1])
    result = combine(rows, 0, validity)
    assert result.tolist() == ROWS[0]
    result[:] = 7
    assert rows.tolist() == ROWS[:1]


def test_shares_has_no_limit_on_length():
    rows = np.random.default_rng(0).dirichlet(np.full(300_000, 0.05), 3)
    assert math.fsum(combine(rows, 1, "shares")) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("form", [list, np.array])
@pytest.mark.parametrize("bad", [[50, 30, 20], [2, -1, 0], [math.nan, 0, 1], [math.inf, -math.inf, 1e308]])
def test_a_bad_row_of_shares_is_one_of_the_faults(form, bad):
    assert combine(form([bad, *ROWS]), 1, "shares").tolist() == combine(ROWS, 0, "shares").tolist()
    with pytest.raises(InvalidInput, match=r"2 of the 5 rows.* row 1"):
        combine(form([ROWS[0], bad, bad, *ROWS[1:]]), 1, "shares")


@pytest.mark.parametrize(
    "value", [10**101, -(10**400), Decimal("NaN"), Decimal("sNaN"), Fraction(10**400, 3)]
)
def test_no_kind_of_number_lets_a_liar_raise_an_error(value):
    assert combine([[value, 0, 0], *ROWS], 1, "shares").tolist() == combine(ROWS, 0, "shares").tolist()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (([[50, 50]] * 3, 1, "shares"), InvalidInput, "row 0: input sums to 100.0.* percentages"),
        (([*ROWS, [0.5, 0.25, 0]], 1, "simplex"), InvalidInput, "row 3: input sums to 0.75"),
        ((ROWS[:2], 1, "shares"), EmptySafeArea, "takes 3 inputs, and there are 2"),
        ((ROWS[:2], 1, "box"), EmptySafeArea, "takes 3 points"),
        ((ROWS, 1), EmptySafeArea, 'validity="shares"'),
        (([[0, 0], [0, 2], [2, 0]], 1), EmptySafeArea, 'validity="box"'),
        ((np.array([[1, 2], [3, np.nan]]), 0, "box"), InvalidInput, "row 1, coordinate 1: NaN"),
        (([[1, 1e101]], 0), InvalidInput, "row 0, coordinate 1"),
        (([[1, 0], [1]], 0, "shares"), InvalidInput, "row 1 has 1 coordinates"),
        (([[1, "0"]], 0, "shares"), InvalidInput, "not a number"),
        ((np.eye(2, dtype=bool), 0, "shares"), InvalidInput, "not a number"),
        ((np.ma.array(ROWS, mask=np.eye(3)), 1, "box"), InvalidInput, "row 0, coordinate 0"),
        ((np.ones(3), 0), InvalidInput, "row 0 must be a sequence"),
        ((np.ones((0, 3)), 0), InvalidInput, "no points"),
        ((ROWS, -1), InvalidInput, "faults must be at least 0"),
        ((ROWS, 0.5), InvalidInput, "faults must be a whole number"),
        ((ROWS, 0, "median"), ConfigurationError, "one of hull, simplex, box, shares"),
        ((ROWS, 0, "hull", {2, 1}), ConfigurationError, "sequence of sizes"),
        ((ROWS, 0, "hull", np.array(3)), ConfigurationError, "sequence of sizes"),
        ((ROWS, 0, "hull", 3), ConfigurationError, "sequence of sizes"),
        ((ROWS, 0, "hull", np.array([2, 2])), ConfigurationError, "add up to 4"),
        ((ROWS, 0, "shares", [3]), ConfigurationError, "not both"),
    ],
)
def test_a_mistake_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        combine(*arguments)


def test_it_loads_no_server():
    code = (
        "import sys; from bvc.protocol import combine; assert 'numpy' not in sys.modules\n"
        "combine([[1, 0]] * 3, 1, 'shares'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"bvc.node", "aiohttp", "pydantic", "sqlite3", "highspy"} & set(loaded)


@pytest.mark.parametrize("page", ["docs/concepts/shares.md", "docs/concepts/safe-point.md"])
def test_the_manual_shows_what_is_printed(capsys, page):
    [script] = blocks(page, "python")
    exec(script, {})
    assert capsys.readouterr().out == script.rpartition("# ")[2]
