import random

import pytest

from bvc.protocol import Parameters
from bvc.protocol.algorithms.witness import Witness
from bvc.protocol.guarantees import agree, is_valid


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rule", ["midpoint", "reports"])
@pytest.mark.parametrize("last", ["silent", "outlier"])
def test_honest_nodes_agree_inside_their_hull(last, rule, seed):
    rng = random.Random(seed)
    parameters = Parameters(
        nodes=5, faults=1, dim=2, algorithm="witness", rule=rule, epsilon=0.4, lower=0, upper=1
    )
    inputs = [(rng.random(), rng.random()) for _ in range(4)]
    machines = [Witness(parameters, me) for me in range(4 if last == "silent" else 5)]
    pending, said = [], [[] for _ in machines]

    def advance(machine):
        step = machine.advance(0.0, set())
        assert not step.faults
        said[machine.me] += step.messages
        pending.extend((machine.me, to, m) for m in step.messages for to in machines if to is not machine)
        pending.extend((peer, machine, m) for peer in step.ask for m in said[peer])

    for machine, vector in zip(machines, [*inputs, (1e100, -1e100)], strict=False):
        machine.input = vector
        advance(machine)
    while pending:
        sender, machine, message = pending.pop(rng.randrange(len(pending)))
        machine.receive(sender, message)
        advance(machine)

    decisions = [machine.decision.vector for machine in machines[:4]]
    assert agree(parameters, decisions, inputs)
    assert all(is_valid(parameters, decision, inputs) for decision in decisions)
