"""Real daemons under `shares`."""

from random import Random

import numpy as np
import pytest

from bvc.deploy import LocalCluster
from bvc.deploy.testing.explanation import explain
from bvc.node import Cluster, verify
from bvc.protocol import InvalidInput, combine
from bvc.protocol.behaviours import BEHAVIOURS, Behaviour
from bvc.protocol.guarantees import is_valid
from tests.deploy.outcomes import outcome
from tests.protocol.shares_cases import scattered

FOUR = {"nodes": 4, "faults": 1, "validity": "shares"}


class Percentages(Behaviour):
    def claim(self, instance, given, seen):
        return given and [100 * share for share in given]


def test_instances_certificates_and_feeds_beside_a_liar_whose_input_is_left_out(tmp_path):
    inputs = [scattered(Random(node), 40, 0.5) for node in range(4)]
    options = {"directory": tmp_path, "settings": {"feeds": {"mix": 0.25}}, "byzantine": {3: Percentages}}
    with LocalCluster(**FOUR, dim=40, algorithm="identical", grace_seconds=20, **options) as cluster:
        with pytest.raises(InvalidInput, match=r"sums to 40\.0"):
            cluster.client(0).propose("x", [1] * 40)
        cluster.propose("x", inputs)
        result = cluster.expect_agreement("x")
        assert result.decision == tuple(combine(inputs[:3], 0, "shares")) and not result.misbehaviour
        certificate = cluster.client(0).certificate("x", wait=60)
        assert verify(certificate, Cluster.load(tmp_path / "cluster.toml")).decision == result.decision
        for node in range(4):
            cluster.client(node).push("mix", inputs[node])
        assert is_valid(cluster.parameters, cluster.client(0).latest("mix", wait=60).decision, inputs[:3])


@pytest.mark.slow
@pytest.mark.parametrize("liar", BEHAVIOURS)
def test_four_daemons_decide_100_000_shares(liar):
    with LocalCluster(**FOUR, dim=100_000, byzantine={3: liar}) as cluster:
        cluster.propose("x", np.random.default_rng(0).dirichlet(np.full(100_000, 0.05), 4))
        assert cluster.expect_agreement("x", timeout_seconds=200).ok


@pytest.mark.slow
def test_a_scenario(tmp_path, bvc):
    cluster = 'nodes = 4\nfaults = 1\ndim = 50\nvalidity = "shares"'
    story = f'version = 1\n[cluster]\n{cluster}\n[liars]\nnode3 = "twin"\n[load]\ninstances = 5\n'
    (tmp_path / "budget.toml").write_text(story)
    assert bvc("scenario", tmp_path / "budget.toml")[0] == 0


def test_a_failed_expectation_says_which_part_of_the_promise_broke():
    result = outcome(
        [(0.5, 0.5, 0), (0.25, 0.75, 0), (0.5, 0.5, 0)],
        [(0, 0, 1)],
        decision=(0.25, 0.5, 0.25),
        validity="shares",
    )
    words = explain(result, [("validity", "broken")], {}, (), ())
    assert "which lies 0.25 outside the honest ranges, and 0.0833 is allowed" in words
