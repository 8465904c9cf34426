"""Giving seats new keys while the cluster runs."""

import asyncio
import shutil
from unittest.mock import patch

import pytest

from bvc.deploy.ports import reserved_ports
from bvc.node import Cluster, Node, verify
from bvc.node.network.hello import Hello
from bvc.node.network.link import HELLO
from bvc.protocol import ConfigurationError
from tests.node.support import PATIENCE_SECONDS, Puppet, until, until_closed


def linked(node):
    return {index for index, peer in node._runtime.default.mesh.peers.items() if peer.link}


async def install(nodes, index, key_from=None):
    nodes.home.install(index, key_from)
    await nodes[index].reload()


async def blamed(nodes):
    return [found for node in nodes.running.values() if (found := (await node.status())["misbehaviour"])]


@pytest.mark.slow
async def test_decisions_go_on_while_every_node_in_turn_gets_a_new_key(make_nodes):
    nodes, decided = await make_nodes(nodes=5, dim=2).start(), []
    for seat in range(5):
        fresh = nodes.home.new_key(seat)
        for index in range(5):
            names = [f"i{seat}-{index}-{number}" for number in range(3)]
            # The file is installed with these in flight, and the next only once they are decided.
            await nodes[seat].propose_many(dict.fromkeys(names, (2, 2)))
            others = [each for each in range(5) if each != seat]
            await asyncio.gather(
                nodes.agree(names, others), install(nodes, index, fresh if index == seat else None)
            )
            decided += names
        await until(lambda seat=seat: len(linked(nodes[seat])) == 4)
    assert not await blamed(nodes)
    await nodes.stop()
    await nodes.start()
    cluster = Cluster.load(nodes.home.directory)
    for node in nodes.running.values():
        status = await node.status()
        assert (status["fingerprint"], status["revision"]) == (
            nodes.home.cluster.fingerprint,
            cluster.revision,
        )
        assert all([(await node.get(name, wait=PATIENCE_SECONDS)).decided for name in decided])


async def test_a_retired_key_is_cut_off_and_no_old_file_lets_it_back(make_nodes, stack, bvc):
    nodes = await make_nodes().start()
    home = nodes.home
    await until(lambda: all(len(linked(nodes[index])) == 3 for index in range(4)))
    # Node 3's signature is the only one that node 0 can get besides its own.
    await nodes.agree(["signed"])
    await nodes.stop(1, 2)
    assert verify(await nodes[0].certificate("signed", PATIENCE_SECONDS), home.cluster).signers == (
        "node0",
        "node3",
    )
    await nodes.start(1, 2)
    await until(lambda: all(len(linked(nodes[index])) == 3 for index in range(4)))
    (port,) = stack.enter_context(reserved_ports(1))
    fresh = home.new_key(3, f"127.0.0.1:{port}")
    await install(nodes, 0)
    assert 3 not in linked(nodes[0])
    await until(lambda: linked(nodes[0]) == {1, 2})
    await until(lambda: nodes[0]._runtime.default.mesh.rejections["unknown-certificate"])
    await nodes.agree(["files-differ"], among=[0, 1, 2])
    await nodes[0].reload()
    revised = Cluster.load(home.directory)
    assert "node3" not in verify(await nodes[0].certificate("signed", PATIENCE_SECONDS), revised).signers

    (home[0] / "cluster.toml").write_text(home.cluster.to_toml())
    with pytest.raises(ConfigurationError, match="undo a change of node3's key"):
        await nodes[0].reload()
    assert (await nodes[0].status())["revision"] == revised.revision
    await nodes.stop(0)
    with pytest.raises(ConfigurationError, match="undo a change of node3's key"):
        await Node(home[0]).start()
    assert bvc("node", home[0], "--check")[0] == 2
    home.install(0)
    await nodes.start(0)

    for index in (1, 2):
        await install(nodes, index)
    await until(lambda: not linked(nodes[3]))
    with pytest.raises(ConfigurationError, match="retired certificate of node3"):
        await install(nodes, 3)
    # The old node still runs, and the seat moves on with a copy of its store.
    shutil.copytree(home[3] / "data", fresh / "data")
    newcomer = await stack.enter_async_context(Node(fresh, api_listen="", fsync=False))
    await until(lambda: linked(newcomer) == {0, 1, 2})
    await nodes.agree(["after"], among=[0, 1, 2])
    assert (await newcomer.get("after", wait=PATIENCE_SECONDS)).decided
    assert await nodes[3].get("after") is None and not await blamed(nodes)


async def test_a_handshake_begun_under_a_key_ends_with_its_retirement(make_nodes, stack):
    nodes = await make_nodes().start(0)
    puppet = await Puppet.dial(stack, nodes.home.config(3), nodes.home.address(0))
    await until(lambda: any(each.peer == 3 for each in nodes[0]._runtime.default.mesh.handshakes))
    nodes.home.new_key(3)
    await install(nodes, 0)
    puppet.send(HELLO, Hello(puppet.fingerprint).encode())
    await until_closed(puppet.reader)
    assert not nodes[0]._runtime.default.mesh.peers[3].connections


async def test_a_bad_reload_changes_nothing(make_nodes, make_home):
    nodes = await make_nodes().start(0, 1, 2)
    home, other = nodes.home, make_home()
    before = (await nodes[0].status())["revision"]
    home.new_key(3)
    for sources, cause in [
        ({"cluster.toml": other[0] / "cluster.toml"}, "is of cluster"),
        ({"cluster.toml": home[0] / "api.token"}, "not valid TOML"),
        ({"node.key": home[1] / "node.key"}, "matching pair"),
        ({name: home[1] / name for name in ("node.key", "node.crt")}, "this node is node0"),
        ({name: other[0] / name for name in ("node.key", "node.crt")}, "bvc replace"),
    ]:
        home.install(0)
        saved = {name: (home[0] / name).read_bytes() for name in sources}
        for name, source in sources.items():
            shutil.copyfile(source, home[0] / name)
        with pytest.raises(ConfigurationError, match=cause):
            await nodes[0].reload()
        for name, data in saved.items():
            (home[0] / name).write_bytes(data)
    with patch("os.fsync", side_effect=OSError(28, "full")), pytest.raises(ConfigurationError, match="full"):
        await nodes[0].reload()
    assert (await nodes[0].status())["revision"] == before and not list(home[0].glob("data/*history*"))
    await nodes.agree(["a"])


async def test_exact_goes_on_under_a_new_key_and_old_logs_blame_nobody(make_nodes):
    nodes = await make_nodes(algorithm="exact", grace_seconds=5, delta_seconds=5).start()
    await nodes.agree(["before"])
    await nodes[3].propose("across", [3])
    await nodes.stop(3)
    nodes.home.install(3, nodes.home.new_key(3))
    for index in range(3):
        await install(nodes, index)
    await nodes.start(3)
    fresh = nodes.home.new_key(0)
    for index in range(4):
        await install(nodes, index, None if index else fresh)
    await until(lambda: all(len(linked(nodes[index])) == 3 for index in range(4)))
    # The input that node3 signed with its retired key is left out, and the one of `after` is not.
    ((across, after), *_) = await nodes.agree(["across", "after"])
    assert (across.tolerated, after.tolerated) == (1, 1) and not await blamed(nodes)
