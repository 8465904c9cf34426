import random

import pytest

from bvc.protocol import Parameters
from bvc.protocol.algorithms.fast import Fast
from bvc.protocol.algorithms.witness import Witness
from bvc.protocol.guarantees import agree, is_valid

from .network import run

BOUNDED = {"algorithm": "witness", "lower": 0, "upper": 1}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("running", [4, 5], ids=["silent", "outlier"])
@pytest.mark.parametrize(
    ("machine", "options"),
    [(Fast, {}), (Witness, BOUNDED), (Witness, {**BOUNDED, "rule": "reports", "epsilon": 0.4})],
    ids=["fast", "midpoint", "reports"],
)
def test_honest_nodes_agree_inside_their_hull_and_finish(machine, options, running, seed):
    rng = random.Random(seed)
    parameters = Parameters(nodes=5, faults=1, dim=2, **options)
    inputs = [(rng.random(), rng.random()) for _ in range(4)]
    machines = [machine(parameters, me) for me in range(running)]

    run(rng, machines, [*inputs, (1e100, -1e100)])

    decisions = [honest.decision.vector for honest in machines[:4]]
    assert agree(parameters, decisions, inputs)
    assert all(is_valid(parameters, decision, inputs) for decision in decisions)
    assert all(honest.finished for honest in machines[:4])
