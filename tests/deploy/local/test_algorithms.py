"""Every algorithm on real daemons, at the fewest nodes that it allows."""

import math
import random
import time

import pytest

from bvc.deploy.run.runner import Run
from bvc.protocol import ALGORITHMS, RULES, ConfigurationError
from bvc.protocol.behaviours import BEHAVIOURS
from bvc.protocol.guarantees import agree as decisions_agree
from tests.deploy.clusters import PATIENT, agree, random_instances, set_behaviour

UNIT = {"lower": 0.0, "upper": 1.0}
SHAPES = [(1, 1), (1, 2), (1, 3), (2, 2)]
FEWEST_NODES = {
    "fast": [4, 5, 6, 9],
    "identical": [4, 5, 6, 9],
    "witness": [4, 5, 6, 9],
    "exact": [4, 4, 5, 7],
    "simple-sync": [4, 5, 6, 9],
    "simple-async": [6, 7, 8, 13],
}
VARIANTS = [(algorithm, rule) for algorithm in ALGORITHMS for rule in RULES[algorithm] or [None]]
AT_THE_BOUND = [
    (algorithm, rule, nodes, faults, dim)
    for algorithm, rule in VARIANTS
    for nodes, (faults, dim) in zip(FEWEST_NODES[algorithm], SHAPES, strict=True)
    if rule != "subsets" or faults == 1
]
# The paper's averaging rules take hundreds of rounds for each digit.
EPSILON = {None: 1e-6, "midpoint": 1e-3, "reports": 0.3, "subsets": 0.3}


@pytest.fixture
def cluster_of(direct_cluster):
    def start(algorithm, rule, **fields):
        timing = PATIENT if algorithm in ("exact", "simple-sync") else {}
        fields |= {"algorithm": algorithm, "rule": rule, "epsilon": EPSILON[rule], **UNIT, **timing}
        return direct_cluster(settings={"fsync": False}, **fields)

    return start


def check_beside_liars(cluster, count, label):
    parameters = cluster.parameters
    for result in agree(cluster, random_instances(cluster, count, label)):
        assert result.spread <= (0 if parameters.algorithm in ("exact", "identical") else parameters.epsilon)
    assert result.misbehaviour.keys() <= result.byzantine.keys()


@pytest.mark.parametrize(
    ("algorithm", "rule", "nodes", "faults", "dim"),
    # Of the algorithms that take many rounds, one shape each is quick enough for every run.
    [
        pytest.param(*case, marks=[pytest.mark.slow] * bool(case[1] and case[3:] != (1, 1)))
        for case in AT_THE_BOUND
    ],
)
def test_decides_at_the_fewest_nodes_with_f_liars(cluster_of, algorithm, rule, nodes, faults, dim):
    liars = (
        {1: "equivocate", 2: "corner"} if faults == 2 else {1: ["outlier", "corner", "equivocate"][dim - 1]}
    )
    cluster = cluster_of(algorithm, rule, nodes=nodes, faults=faults, dim=dim, byzantine=liars)
    check_beside_liars(cluster, 1, algorithm)
    if (algorithm, rule) == ("witness", "midpoint"):
        for behaviour in ("silent", "outlier", "corner", "equivocate"):
            set_behaviour(cluster, liars, behaviour)
            check_beside_liars(cluster, 2, behaviour)


@pytest.mark.parametrize(("algorithm", "rule", "nodes", "faults", "dim"), AT_THE_BOUND)
def test_one_node_fewer_is_refused_with_the_bound(cluster_of, algorithm, rule, nodes, faults, dim):
    with pytest.raises(ConfigurationError, match=rf"needs at least {nodes} nodes .*\(n ≥ "):
        cluster_of(algorithm, rule, nodes=nodes - 1, faults=faults, dim=dim)


@pytest.mark.parametrize(("algorithm", "rule"), VARIANTS)
def test_no_faults(cluster_of, algorithm, rule):
    cluster = cluster_of(algorithm, rule, nodes=2, faults=0, dim=2)
    [result] = agree(cluster, random_instances(cluster, 1, algorithm))
    x, y = result.decision
    assert x == y


def test_a_single_node_decides_its_input(direct_cluster):
    cluster = direct_cluster(nodes=1, faults=0, dim=2)
    [result] = agree(cluster, {"alone": {"node0": (3.0, 4.0)}})
    assert result.decision == (3.0, 4.0)


async def test_fast_is_done_in_one_round_without_faults(direct_cluster):
    cluster = direct_cluster(nodes=5, faults=1, dim=2, **PATIENT)
    results = await Run(cluster, cluster.names).agree_on(random_instances(cluster, 400, "calm"))
    assert all(result.ok for result in results)
    assert sum(result.rounds == 1 and result.spread == 0 for result in results) >= 0.95 * len(results)


@pytest.mark.slow
def test_fast_under_each_behaviour(direct_cluster):
    cluster = direct_cluster(nodes=5, faults=1, dim=2)
    for behaviour in BEHAVIOURS:
        set_behaviour(cluster, [2], behaviour)
        check_beside_liars(cluster, 4, behaviour)


@pytest.mark.parametrize("algorithm", ["exact", "simple-sync"])
def test_nodes_stalled_past_delta_agree_or_fail_with_a_reason(direct_cluster, algorithm):
    timing = {"delta_seconds": 0.02, "grace_seconds": 0.5}
    cluster = direct_cluster(nodes=4, faults=1, dim=1, algorithm=algorithm, epsilon=0.1, **UNIT, **timing)
    instances = random_instances(cluster, 10, "stalled")
    # With no input at node 3, the first round lasts until the grace ends, and the stall falls inside it.
    for node in range(3):
        cluster.client(node).propose_many({name: each[f"node{node}"] for name, each in instances.items()})
    time.sleep(timing["grace_seconds"] / 2)
    cluster.pause(2, 3)
    time.sleep(timing["grace_seconds"] + 3 * timing["delta_seconds"] * (cluster.parameters.rounds + 8))
    cluster.resume()
    for name, inputs in instances.items():
        replies = [cluster.client(node).get(name, wait=60) for node in range(4)]
        assert all(reply.decided or (reply.status == "failed" and reply.reason) for reply in replies), replies
        decisions = [reply.decision for reply in replies if reply.decided]
        assert not decisions or decisions_agree(cluster.parameters, decisions, list(inputs.values()))


def test_four_nodes_agree_on_a_thousand_coordinates_in_a_box(direct_cluster):
    cluster = direct_cluster(nodes=4, faults=1, dim=1000, validity="box", byzantine={3: "outlier"})
    generator = random.Random(1)
    inputs = {name: tuple(generator.gauss(c, 1) for c in range(1000)) for name in cluster.names}
    [result] = agree(cluster, {"wide": inputs})
    columns = zip(*result.honest_inputs.values(), strict=True)
    assert all(min(column) <= x <= max(column) for x, column in zip(result.decision, columns, strict=True))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_simplex_needs_the_nodes_of_one_dimension_fewer(cluster_of, algorithm):
    nodes, rule = FEWEST_NODES[algorithm][1], next(iter(RULES[algorithm]), None)
    corners = [(0.7, 0.2, 0.1), (0.1, 0.7, 0.2), (0.2, 0.1, 0.7), (1.0, 0.0, 0.0)]
    cluster = cluster_of(
        algorithm, rule, nodes=nodes, faults=1, dim=3, validity="simplex", byzantine={0: "corner"}
    )
    mixed = {name: corners[node % 4] for node, name in enumerate(cluster.names)}
    results = agree(cluster, {"mixed": mixed, "edge": dict.fromkeys(cluster.names, (0.2, 0.8, 0.0))})
    for decision in (decision for result in results for decision in result.decisions.values()):
        assert min(decision) >= 0
        assert abs(math.fsum(decision) - 1) <= 1e-12


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_blocks_need_the_nodes_of_the_largest(cluster_of, algorithm):
    nodes, rule = FEWEST_NODES[algorithm][1], next(iter(RULES[algorithm]), None)
    cluster = cluster_of(
        algorithm, rule, nodes=nodes, faults=1, dim=5, blocks=(2, 1, 2), byzantine={0: "equivocate"}
    )
    [result] = agree(cluster, random_instances(cluster, 1, "blocks"))
    assert len(result.decision) == 5
