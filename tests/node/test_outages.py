"""What a daemon says of itself and of its instances after it, or its quorum, was away."""

from tests.deploy.clusters import FOUR, LINE, agree, eventually, wait_for_status
from tests.node.support import PATIENCE_SECONDS, until


def test_a_node_that_was_away_past_its_peers_retention_says_so(direct_cluster):
    cluster = direct_cluster(**FOUR, settings={"linger_seconds": 0.01}, autostart=False)
    cluster.start(3)
    cluster.propose("job", {3: [3]})
    cluster.stop()
    cluster.start(0, 1, 2)
    agree(cluster, {"job": [[0], [1], [2], None]})
    for node in range(3):
        cluster.configure(node, retention_seconds=1e-6)
    cluster.restart(0, 1, 2)
    wait_for_status(cluster, range(3), "job", "pruned")
    cluster.start(3)
    assert "past the retention" in cluster.client(3).get("job", wait=PATIENCE_SECONDS).reason
    eventually(lambda: "peer pruned what this node never read" in cluster.log(3))


async def test_a_node_is_ready_only_once_it_has_what_it_missed(make_nodes):
    nodes = await make_nodes(settings={"quota_instances": 16}).start(0, 1, 2)
    await nodes.agree([f"missed{number}" for number in range(60)])
    await until(lambda: not any(nodes[index]._runtime.default.driver.open_instances for index in range(3)))
    await nodes.start(3, max_open_instances=8)
    assert not await nodes.client(3).ready()
    await until(nodes[3].ready)
    assert (await nodes[3].status())["last_sequence"] >= 54
    await nodes.agree(["new"])


def test_inputs_given_with_no_quorum_are_decided_when_it_is_back(direct_cluster):
    cluster = direct_cluster(**FOUR, settings={"expiry_seconds": 0.2}, autostart=False)
    cluster.start(0, 1)
    cluster.propose("job", [[0], [1], None, None])
    wait_for_status(cluster, (0, 1), "job", "expired")
    cluster.start(2, 3)
    assert all(cluster.client(node).get("job", wait=PATIENCE_SECONDS) for node in (2, 3))
    wait_for_status(cluster, (2, 3), "job", "expired")
    agree(cluster, {"job": LINE})
