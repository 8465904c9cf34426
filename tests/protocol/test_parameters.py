"""What a cluster may be configured with, and what a user may propose."""

import math

import pytest

from bvc.protocol import ConfigurationError, InvalidInput, Parameters, faults_tolerated, nodes_needed
from bvc.protocol.vectors import check_input

BOUNDS = {"lower": 0, "upper": 1}


@pytest.mark.parametrize(
    ("algorithm", "needed"),
    [
        ("fast", [4, 5, 6, 9]),
        ("identical", [4, 5, 6, 9]),
        ("witness", [4, 5, 6, 9]),
        ("exact", [4, 4, 5, 7]),
        ("simple-sync", [4, 5, 6, 9]),
        ("simple-async", [6, 7, 8, 13]),
    ],
)
def test_the_bound_on_nodes_is_taken_and_one_fewer_is_refused(algorithm, needed):
    for (faults, dim), nodes in zip([(1, 1), (1, 2), (1, 3), (2, 2)], needed, strict=True):
        assert nodes_needed(algorithm, dim, faults) == nodes
        assert [faults_tolerated(algorithm, dim, n) for n in (nodes - 1, nodes)] == [faults - 1, faults]
        Parameters(nodes=nodes, faults=faults, dim=dim, algorithm=algorithm, **BOUNDS)
        with pytest.raises(ConfigurationError, match=f"at least {nodes} nodes"):
            Parameters(nodes=nodes - 1, faults=faults, dim=dim, algorithm=algorithm, **BOUNDS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": True}, "nodes must be a whole number"),
        ({"nodes": 129}, "from 1 to 128"),
        ({"faults": -1}, "faults must be"),
        ({"epsilon": 0}, "epsilon must be"),
        ({"epsilon": math.nan}, "epsilon must be"),
        ({"lower": 2, "upper": 1}, "above upper"),
        ({"algorithm": "slow"}, "one of fast, witness"),
        ({"rule": "midpoint"}, "takes no rule"),
        ({"algorithm": "witness"}, "--lower and --upper"),
        ({"algorithm": "simple-sync", "rule": "reports", **BOUNDS}, "one of midpoint, subsets"),
        ({"algorithm": "witness", "rule": "reports", "epsilon": 1e-15, **BOUNDS}, "rounding alone"),
        ({"blocks": (1, 2)}, "add up to 3"),
        ({"blocks": (1, 1), "validity": "box"}, "not both"),
        ({"dim": 1, "validity": "simplex"}, "at least 2"),
        ({"dim": 3}, "--validity simplex.*--blocks of at most 2.*--validity box"),
    ],
)
def test_a_bad_parameter_is_named(change, message):
    with pytest.raises(ConfigurationError, match=message):
        Parameters(**{"nodes": 5, "faults": 1, "dim": 2} | change)


@pytest.mark.parametrize(
    ("options", "values", "message"),
    [
        ({}, "12", "list of 2 numbers"),
        ({}, [1], "has 1 coordinates"),
        ({}, [1, True], r"input\[1\] must be a number"),
        ({}, [math.nan, 1], r"input\[0\] is nan"),
        ({}, [1, 10**400], r"input\[1\] is inf"),
        ({}, [1.1e100, 1], "at most 1e"),
        (BOUNDS, [0.5, 1.5], "above the upper bound"),
        ({"validity": "simplex"}, [1.5, -0.5], "above the upper bound"),
        ({"validity": "simplex"}, [0.5, 0.4], "sums to 0.9"),
    ],
)
def test_a_bad_input_is_named(options, values, message):
    with pytest.raises(InvalidInput, match=message):
        check_input(Parameters(nodes=5, faults=1, dim=2, **options), values)
