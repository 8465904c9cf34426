"""Topics in the test kit, on either back end."""

import pytest

from bvc.deploy import LocalCluster
from bvc.node import UnknownTopic
from bvc.protocol import ConfigurationError, InvalidInput

TOPICS = {"weights": {"dim": 3, "validity": "shares"}, "weak": {"dim": 1, "faults": 0}}
WEIGHTS = [[0.5, 0.5, 0], [0.4, 0.5, 0.1], [0.5, 0.3, 0.2], [0, 0, 1]]


def test_a_liar_lies_in_every_topic_and_a_lost_store_comes_back_in_each(bvc_cluster):
    cluster = bvc_cluster(nodes=4, faults=1, dim=1, topics=TOPICS, byzantine={3: "garbage"})
    weights = cluster.topic("weights")
    weights.propose("a", WEIGHTS)
    result = weights.expect_agreement("a")
    assert sum(result.decision) == pytest.approx(1) and "node3" in result.misbehaviour
    assert cluster.client(0).get("a") is None
    with pytest.raises(InvalidInput, match="node0: input has 1"):
        weights.propose("b", [[1]] * 4)
    with pytest.raises(UnknownTopic):
        cluster.topic("other")

    cluster.configure(3, byzantine="")
    cluster.restart(3)
    cluster.kill(1)
    weights.propose("b", WEIGHTS)
    weights.expect_agreement("b")
    cluster.lose_store(1)
    assert "node1" in weights.expect_agreement("b").decisions
    cluster.propose("b", [[0], [1], [2], [3]])
    assert len(cluster.expect_agreement("b").decision) == 1


@pytest.mark.parametrize(
    ("topics", "words"),
    [
        ({"t": {"dim": 50}}, "topic t: .*would fit"),
        ({"a b": {"dim": 1}}, "not a topic's name"),
        ({"t": 2}, "dim"),
    ],
)
def test_a_topic_that_cannot_run_is_refused_at_once(topics, words):
    with pytest.raises(ConfigurationError, match=words):
        LocalCluster(nodes=4, faults=1, dim=1, topics=topics)
