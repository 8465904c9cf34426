"""The inputs that a scenario makes up."""

from random import Random

import pytest

from bvc.deploy.scenario.story import random_inputs
from bvc.protocol import Parameters
from bvc.protocol.vectors import check_input, pack


@pytest.mark.parametrize("validity", ["shares", "simplex", "box"])
@pytest.mark.parametrize("bounds", [{}, {"upper": 0.4}, {"lower": 0.2}])
def test_a_node_would_take_each(validity, bounds):
    parameters = Parameters(nodes=6, faults=1, dim=4, validity=validity, **bounds)
    inputs = random_inputs(parameters, Random(0))
    assert [check_input(parameters, each) for each in inputs] == list(map(pack, inputs))
    assert len(set(inputs)) == 6
