"""Nodes whose cluster files are of different revisions."""

import asyncio
import re
import shutil

from bvc.node import Cluster
from bvc.node.network.hello import Hello
from bvc.node.network.link import ACCEPT, HELLO
from bvc.node.process import rejoin_node
from tests.node.support import Puppet, until


async def install(nodes, *indices):
    for index in indices:
        nodes.home.install(index)
        await nodes[index].reload()


async def finds(node, **expected):
    """Wait until the status says this of those peers' files, and see that the metrics say the same."""

    async def agrees():
        peers = (await node.status())["peers"]
        return {name: peers[name]["cluster_file"] for name in expected} == expected

    await until(agrees)
    raised = re.findall(r'bvc_revision_differs{kind="(\w+)",peer="(\w+)"} 1', await node.metrics())
    differing = {name: kind for name, kind in expected.items() if kind not in ("same", None)}
    assert {name: kind for kind, name in raised if name in expected} == differing


def warnings(caplog, node, peer):
    lines = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    return "\n".join(line for line in lines if "revision" in line and f"node={node} peer={peer}" in line)


async def test_a_difference_shows_at_both_ends_until_the_files_match(make_nodes, bvc, caplog):
    nodes = await make_nodes().start(0, 1, 2)
    await finds(nodes[1], node0="same", node2="same", node3=None)
    assert "another revision" not in (await asyncio.to_thread(bvc, "status", nodes.home[1]))[1]
    nodes.home.new_key(3)
    revision = Cluster.load(nodes.home.directory).revision

    # The end of a link that reloads is the one that chooses for node0, and the other for node2.
    await install(nodes, 1)
    await finds(nodes[1], node0="older", node2="older")
    await finds(nodes[0], node1="newer", node2="same")
    await finds(nodes[2], node0="same", node1="newer")
    assert (await nodes[0].status())["peers"]["node1"]["revision"] == revision
    assert "this node's cluster file is an older revision" in warnings(caplog, "node0", "node1")
    assert "peer's cluster file is an older revision" in warnings(caplog, "node1", "node0")
    assert not warnings(caplog, "node0", "node2")
    printed = (await asyncio.to_thread(bvc, "status", nodes.home[0]))[1]
    assert re.search(rf"another revision.*\n.*\nnode1 +{revision[:16]} +newer\n", printed)
    await nodes.agree(["meanwhile"])

    await install(nodes, 0)
    await finds(nodes[1], node0="same", node2="older")
    await nodes.stop(2)
    await finds(nodes[1], node0="same", node2=None)
    assert (await nodes[1].status())["peers"]["node2"]["revision"] is None


async def test_a_reload_of_the_same_revision_keeps_the_links(make_nodes):
    nodes = await make_nodes().start(0, 1)
    await finds(nodes[0], node1="same")
    link = nodes[0]._runtime.default.mesh.peers[1].link
    await install(nodes, 0)
    assert not link.closed


async def test_files_that_replaced_one_seat_differently_have_diverged(make_nodes, caplog):
    nodes = await make_nodes().start(0, 1)
    for index in (0, 1):
        (nodes.home.directory / "cluster.toml").write_text(nodes.home.cluster.to_toml())
        nodes.home.new_key(3)
        await install(nodes, index)
    await finds(nodes[0], node1="diverged")
    await finds(nodes[1], node0="diverged")
    assert "neither is the older" in warnings(caplog, "node0", "node1")


async def test_the_counts_are_known_when_the_replica_hears_of_the_link(make_nodes):
    nodes = await make_nodes().start(1)
    runtime, seen = nodes[1]._runtime, {}
    connected = runtime.driver.connected

    def note(peer):
        seen[peer] = runtime.mesh.peers[peer].key_counts
        connected(peer)

    runtime.driver.connected = note
    nodes.home.new_key(3)
    nodes.home.install(0)
    await nodes.start(0, 2)
    await until(lambda: seen == {0: (1, 1, 1, 2), 2: (1, 1, 1, 1)})
    await nodes.stop(0)
    await until(lambda: runtime.mesh.peers[0].key_counts == ())


async def test_a_peer_that_tells_no_revision_raises_nothing(make_nodes, stack, caplog):
    nodes = await make_nodes().start(0)
    stack.callback((await Puppet.link(stack, nodes.home, 1)).writer.close)
    peer = (await nodes[0].status())["peers"]["node1"]
    assert (peer["connected"], peer["revision"], peer["cluster_file"]) == (True, None, None)
    assert not warnings(caplog, "node0", "node1")


async def test_a_rejoining_node_names_who_knows_a_later_key_and_the_step(make_nodes, stack, bvc):
    """The peers only greet it, so the rejoin cannot end."""
    nodes = await make_nodes().start(0)
    home = nodes.home
    await nodes.stop()
    shutil.rmtree(home[0] / "data")
    rejoin_node(home[0], {})
    home.new_key(3)
    await nodes.start(0)
    revision = bytes.fromhex(Cluster.load(home.directory).revision)

    puppets = {}

    async def greet(peer):
        puppet = puppets[peer] = await Puppet.dial(stack, home.config(peer), home.address(0))
        puppet.send(HELLO, Hello(puppet.fingerprint, revision=revision, key_counts=(1, 1, 1, 2)).encode())
        assert [(await puppet.receive())[0] for _ in range(2)] == [HELLO, ACCEPT]
        return (await nodes[0].status())["unready_because"]

    step = (
        "a later key for node3: copy the newest cluster.toml into this node's directory, and send it SIGHUP"
    )
    assert await greet(1) == (
        f"a decision takes 3 nodes, and 2 are linked; this node is rejoining, and node1 knows {step}"
    )
    assert await greet(2) == f"this node is rejoining, and node1, node2 know {step}"
    assert step in (await asyncio.to_thread(bvc, "status", home[0]))[1]
    await install(nodes, 0)
    await greet(1)
    assert "later key" not in await greet(2)
