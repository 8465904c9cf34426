"""What a daemon says of itself and of its instances after it, or its quorum, was away."""

from bvc.node import Pruned
from tests.node.support import PATIENCE_SECONDS, until


async def status_of(node, instance):
    try:
        return (await node.get(instance)).status
    except Pruned:
        return "pruned"


async def reach(node, instance, status):
    async def reached():
        return await status_of(node, instance) == status

    await until(reached)


async def test_a_node_that_was_away_past_its_peers_retention_says_so(make_nodes, caplog):
    nodes = await make_nodes(settings={"linger_seconds": 0.01}).start(3)
    await nodes[3].propose("job", [3])
    await nodes.stop()
    await (await nodes.start(0, 1, 2)).agree(["job"])
    await nodes.stop()
    await nodes.start(0, 1, 2, retention_seconds=1e-6)
    for index in range(3):
        await reach(nodes[index], "job", "pruned")
    await nodes.start(3)
    assert "past the retention" in (await nodes[3].get("job", wait=PATIENCE_SECONDS)).reason
    await until(lambda: "peer pruned what this node never read" in caplog.text)


async def test_a_node_is_ready_only_once_it_has_what_it_missed(make_nodes):
    nodes = await make_nodes(settings={"quota_instances": 16}).start(0, 1, 2)
    await nodes.agree([f"missed{number}" for number in range(60)])
    await until(lambda: not any(nodes[index]._runtime.driver.open_instances for index in range(3)))
    await nodes.start(3, max_open_instances=8)
    assert not await nodes.client(3).ready()
    await until(nodes[3].ready)
    assert (await nodes[3].status())["last_sequence"] >= 54
    await nodes.agree(["new"])


async def test_inputs_given_with_no_quorum_are_decided_when_it_is_back(make_nodes):
    nodes = await make_nodes(settings={"expiry_seconds": 0.2}).start(0, 1)
    for index in (0, 1):
        await nodes[index].propose("job", [index])
    for index in (0, 1):
        await reach(nodes[index], "job", "expired")
    await nodes.start(2, 3)
    for index in (2, 3):
        await nodes[index].get("job", wait=PATIENCE_SECONDS)
        await reach(nodes[index], "job", "expired")
    for index in range(4):
        await nodes[index].propose("job", [index])
    for index in range(4):
        await reach(nodes[index], "job", "decided")
