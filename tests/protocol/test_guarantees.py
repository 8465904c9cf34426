"""The checks on a wide decision notice one coordinate that is out by more than rounding."""

import math

import pytest

from bvc.protocol import Parameters
from bvc.protocol.guarantees import agree, is_valid, spread

INPUTS = [(0.0, 0.0, 0.0, 1.0), (1.0, 1.0, 0.0, 1.0), (0.5, 0.0, 1.0, 1.0)]
ULP = math.ulp(1.0)


@pytest.mark.parametrize(
    ("decision", "in_box", "in_blocks"),
    [
        ((1.0, 0.25, 0.25, 1.0), True, True),
        ((1.0 + ULP, 0.25, 0.25, 1.0 - ULP), True, True),
        ((1.0 + 2 * ULP, 0.25, 0.25, 1.0), False, False),
        ((1.0, 0.25, 0.25, 1.0 - 2 * ULP), False, False),
        ((1.0, 0.75, 0.75, 1.0), True, False),
    ],
)
def test_each_span_is_held_to_its_own_hull(decision, in_box, in_blocks):
    assert is_valid(Parameters(nodes=5, faults=1, dim=4, validity="box"), decision, INPUTS) == in_box
    assert is_valid(Parameters(nodes=5, faults=1, dim=4, blocks=(1, 2, 1)), decision, INPUTS) == in_blocks


def test_decisions_agree_up_to_epsilon_exactly():
    parameters = Parameters(nodes=5, faults=1, dim=4, validity="box", epsilon=0.25)
    first, far = [0.0, 0.0, 0.0, 1.0], (0.0, 0.25, 0.0, 1.0)
    assert agree(parameters, [first, tuple(first), far], INPUTS) and spread([first, far]) == 0.25
    assert not agree(parameters, [(0.0, -1e-300, 0.0, 1.0), far], INPUTS)
