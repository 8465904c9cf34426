"""`identical` on real daemons, with no grace, so that their sets often differ."""

import random
from collections import Counter

import pytest

from bvc.protocol.vectors import pack
from tests.deploy.clusters import random_instances

TWIN = 8
BATCHES, BATCH = 50, 20


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_a_thousand_decisions_have_the_same_bits_beside_a_twin_and_a_frozen_node(direct_cluster):
    generator, rounds = random.Random(0), Counter()
    shape = {"nodes": 9, "faults": 2, "dim": 2, "algorithm": "identical", "grace_seconds": 0}
    cluster = direct_cluster(**shape, byzantine={TWIN: "twin"}, settings={"fsync": False})
    for batch in range(BATCHES):
        instances = random_instances(cluster, BATCH, f"batch{batch}")
        for node in generator.sample(range(9), 9):
            name = cluster.names[node]
            cluster.client(node).propose_many({id_: inputs[name] for id_, inputs in instances.items()})
        if batch % 2:
            # It stays linked, so as a leader it is waited for. The rest must decide without it.
            frozen, awake = generator.sample(list(cluster.honest), 2)
            cluster.pause(frozen)
            assert all(cluster.client(awake).get(id_, wait=120).decided for id_ in instances)
            cluster.resume(frozen)
        for id_, inputs in instances.items():
            result = cluster.expect_agreement(id_, timeout_seconds=120)
            assert len(result.decisions) == 8 and len(set(map(pack, result.decisions.values()))) == 1
            assert result.honest_inputs.items() <= inputs.items()
            rounds[result.rounds] += 1
    print(f"Instances by their last round: {dict(sorted(rounds.items()))}")
    assert rounds.total() == 1000
