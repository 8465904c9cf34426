"""Vaidya and Garg, "Byzantine Vector Consensus in Complete Graphs", from its first section to its last."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import combinations

import pytest

from bvc.geometry import EmptySafeArea, exact_safe_point, extreme_points, in_hull, safe_point, safe_polygon
from bvc.protocol import ALGORITHMS, ConfigurationError, Parameters, bounds
from bvc.protocol.algorithms.witness import Witness
from bvc.protocol.simulator.scenario import Outage
from bvc.protocol.simulator.world import run
from bvc.protocol.vectors import unpack
from tests.protocol.scenarios import cluster, decided, scenario
from tests.protocol.simulator.planted import WithoutWitnesses, factory

PROBABILITIES = [(2 / 3, 1 / 6, 1 / 6), (1 / 6, 2 / 3, 1 / 6), (1 / 6, 1 / 6, 2 / 3)]
HEPTAGON = [(math.cos(2 * math.pi * k / 7), math.sin(2 * math.pi * k / 7)) for k in range(7)]


def decisions(given):
    return list(decided(given).instances["i0"].decisions.values())


def basis(dim, length=1.0):
    return [tuple(length * (axis == i) for axis in range(dim)) for i in range(dim)]


def test_section_1_agreeing_on_each_coordinate_alone_can_leave_the_probability_vectors():
    parameters = cluster("exact", dim=3, nodes=4, validity="box")
    given = scenario(parameters, [*PROBABILITIES, (0, 0, 0)], liars={3: "corner"})
    for decision in decisions(given):
        assert decision == pytest.approx((1 / 6, 1 / 6, 1 / 6))
        assert not in_hull(decision, PROBABILITIES, 0.1)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_section_1_vector_consensus_decides_a_probability_vector(algorithm):
    parameters = cluster(algorithm, dim=3)
    inputs = [PROBABILITIES[node % 3] for node in range(parameters.nodes)]
    for decision in decisions(scenario(parameters, inputs, liars={3: "corner"})):
        assert math.fsum(decision) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("faults", [1, 2])
@pytest.mark.parametrize("dim", [2, 3])
def test_section_2_1_with_one_node_too_few_the_basis_and_the_origin_have_no_safe_point(dim, faults):
    inputs = [*basis(dim), (0.0,) * dim] * faults
    with pytest.raises(EmptySafeArea):
        safe_point(inputs, faults)
    with pytest.raises(ConfigurationError, match=f"at least {len(inputs) + 1} nodes"):
        cluster("exact", dim, faults, nodes=len(inputs))
    # One node more is enough, and only its input can be decided.
    assert set(decisions(scenario(cluster("exact", dim, faults), [*inputs, inputs[0]]))) == {inputs[0]}


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_section_3_1_with_one_node_too_few_each_could_decide_only_its_own_input(dim):
    epsilon = 0.25
    heard = [*basis(dim, 4 * epsilon), (0.0,) * dim]
    for node, own in enumerate(heard):
        # Trusting itself is to count its own input twice, which no one fault can remove.
        ends = {end for axis in range(dim) for end in extreme_points([*heard, own], 1, axis)}
        assert ends == {heard[node]}
    with pytest.raises(ConfigurationError, match=f"at least {dim + 3} nodes"):
        cluster("witness", dim, nodes=dim + 2)


@pytest.mark.parametrize("algorithm", ["witness", "fast"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_section_3_1_one_node_more_agrees_before_the_slow_node_takes_a_step(algorithm, dim):
    epsilon, slow, back_at = 0.25, dim + 2, 3.0
    inputs = [*basis(dim, 4 * epsilon), *[(0.0,) * dim] * 3]
    absence = Outage("cut", tuple((node, slow) for node in range(slow)), 0.0, back_at)
    given = scenario(cluster(algorithm, dim, epsilon=epsilon), inputs, outages=(absence,))
    lines = []
    assert not run(given, log=lines.append).violations
    early = {line.split()[2] for line in lines if " decided" in line and float(line.split()[0]) < back_at}
    assert early == {str(node) for node in range(slow)}


def sets_b(machine, seed, behaviour):
    """Each honest node's set B in each round, and what the honest nodes' states were."""
    sets = defaultdict(dict)

    class Recording(machine):
        def _rule_job(self, number, states, reports):
            sets[number][self.me] = {node: unpack(state) for node, state in states.items()}
            return super()._rule_job(number, states, reports)

    given = scenario(cluster("witness"), seed=seed, liars={4: behaviour}, scheduler="apart")
    instance = run(given, factory(Recording)).instances["i0"]
    return sets, {0: instance.inputs, **instance.states}


def least_overlap(sets):
    pairs = (pair for by_node in sets.values() for pair in combinations(by_node.values(), 2))
    return min(len(first.items() & second.items()) for first, second in pairs)


@pytest.mark.parametrize("behaviour", ["outlier", "equivocate", "twin", "false-witness"])
def test_section_3_2_the_three_properties_of_the_sets_b(behaviour):
    differed = False
    for seed in range(6):
        sets, states = sets_b(Witness, seed, behaviour)
        assert least_overlap(sets) >= 5 - 1, "Property 1"
        for number, by_node in sets.items():
            tuples = {pair for b in by_node.values() for pair in b.items()}
            assert len(tuples) == len(dict(tuples)), "Property 2, and even across nodes"
            assert all(node == 4 or states[number - 1][node] == state for node, state in tuples), "Property 3"
            differed |= len({frozenset(b) for b in by_node.values()}) > 1
    assert differed or behaviour in ("equivocate", "twin")


def test_section_3_2_property_1_needs_the_witnesses():
    assert min(least_overlap(sets_b(WithoutWitnesses, seed, "outlier")[0]) for seed in range(4)) == 5 - 2


@pytest.mark.parametrize(
    ("algorithm", "rule", "nodes", "faults", "gamma"),
    [
        ("witness", "subsets", 5, 1, Fraction(1, 5 * 5)),
        ("witness", "subsets", 9, 2, Fraction(1, 9 * 36)),
        ("witness", "reports", 13, 3, Fraction(1, 13 * 13)),
        ("simple-sync", "subsets", 5, 1, Fraction(1, 5 * 5)),
        # Subsets of n−3f among the n−f states held.
        ("simple-async", "subsets", 7, 1, Fraction(1, 7 * 15)),
    ],
)
def test_section_3_2_gamma(algorithm, rule, nodes, faults, gamma):
    assert bounds.gamma(algorithm, rule, nodes, faults) == gamma


@pytest.mark.parametrize(
    ("options", "rounds"),
    [
        ({"algorithm": "witness", "rule": "subsets"}, 340),
        ({"algorithm": "witness", "rule": "reports"}, 340),
        ({"algorithm": "witness", "rule": "reports", "nodes": 13, "faults": 3}, 2329),
        ({"algorithm": "witness", "rule": "reports", "epsilon": 2}, 1),
        ({"algorithm": "witness", "rule": "midpoint"}, 42),
        ({"algorithm": "exact", "nodes": 7, "faults": 2}, 3),
        ({"algorithm": "fast"}, 181),
    ],
)
def test_section_3_2_round_counts(options, rounds):
    usual = {"nodes": 5, "faults": 1, "dim": 2, "lower": 0, "upper": 1, "epsilon": 1e-6}
    assert Parameters(**usual | options).rounds == rounds


def test_fast_needs_at_most_14_rounds_where_the_paper_needs_340():
    assert bounds.first_final_round(5, 1, Fraction(1), 1e-6) == 14


def test_appendix_the_heptagon_has_a_tverberg_partition_whose_point_is_safe():
    segments, triangle = (
        [(HEPTAGON[0], HEPTAGON[3]), (HEPTAGON[1], HEPTAGON[4])],
        [HEPTAGON[k] for k in (2, 5, 6)],
    )
    crossing = exact_safe_point([*segments[0], *segments[1]], 1)
    assert all(in_hull(crossing, part) for part in (*segments, triangle))
    assert all(in_hull(crossing, five) for five in combinations(HEPTAGON, 5))
    # Γ is the small heptagon inside the longest diagonals, and that point is one of its corners.
    area = safe_polygon(HEPTAGON, 2)
    assert len(area) == 7 and min(math.dist(crossing, corner) for corner in area) < 1e-15


def test_appendix_seven_nodes_on_the_heptagon_decide_near_its_centre():
    [decision] = set(decisions(scenario(cluster("exact", faults=2, lower=-1), HEPTAGON)))
    assert all(in_hull(decision, five, 1e-15) for five in combinations(HEPTAGON, 5))
    assert math.hypot(*decision) < 0.25
