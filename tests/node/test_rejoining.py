"""Daemons whose stores were emptied, restored, damaged or copied, and `bvc rejoin`."""

import shutil
import time

import pytest

from bvc.node import Node, Pruned
from bvc.node.errors import UnusableStore
from bvc.protocol import Conflict
from tests.node.support import PATIENCE_SECONDS, until


async def stream(node):
    last, events = (await node.status())["last_sequence"], []
    async for event in node.decisions():
        events.append(event)
        if event.sequence == last:
            break
    return events


@pytest.mark.parametrize("restored", [False, True])
async def test_a_forgetful_node_is_stopped_until_it_rejoins(make_nodes, bvc, tmp_path, restored):
    nodes = await make_nodes().start()
    data = nodes.home[3] / "data"
    await nodes.agree(["a"])
    await nodes.stop(3)
    shutil.copytree(data, tmp_path / "backup")
    await nodes.start(3)
    await nodes.agree(["b"])
    await nodes.stop(3)
    shutil.rmtree(data)
    if restored:
        shutil.copytree(tmp_path / "backup", data)

    with pytest.raises(UnusableStore, match=f"bvc rejoin {nodes.home[3]}$"):
        await nodes.start(3)
        await nodes[3].wait_stopped()
    await until(lambda: any(nodes[index]._runtime.doubts.get("node3") for index in range(3)))
    metrics = "".join([await nodes[index].metrics() for index in range(3)])
    assert 'bvc_store_doubt{kind="peer-forgot",peer="node3"} 1.0' in metrics
    await nodes.stop()
    with pytest.raises(UnusableStore, match="bvc rejoin"):
        await nodes.start(3)

    began = time.time() * 1e6
    assert bvc("rejoin", nodes.home[3])[0] == 0
    await nodes.start(3)
    assert (await nodes[3].status())["rejoining"] and "bvc_rejoining 1.0" in await nodes[3].metrics()
    code, _, error = bvc("rejoin", nodes.home[3])
    assert code == 1 and "in use" in error
    await nodes.start(0, 1)
    await until(nodes[3].ready)
    await nodes.agree(["c"])
    events = await stream(nodes[3])
    assert sorted(each.instance for each in events) == ["a", "b", "c"] and events[0].sequence > began
    assert (await nodes[3].get("a")).input == ((3.0,) if restored else None)
    with pytest.raises(Pruned, match="rejoined"):
        await anext(nodes[3].decisions(after=1))
    for node in nodes.running.values():
        status = await node.status()
        assert not (status["doubts"] or status["misbehaviour"] or status["rejoining"])


async def test_a_node_that_rejoins_takes_no_input_for_what_its_peers_have_pruned(make_nodes, bvc):
    nodes = await make_nodes(settings={"linger_seconds": 0.01, "retention_seconds": 1e-6}).start(0, 1, 2)
    for index in range(3):
        await nodes[index].propose("a", [index])
    await until(lambda: all(nodes[i]._runtime.store.record("a").status == "pruned" for i in range(3)))
    assert bvc("rejoin", nodes.home[3])[0] == 0
    await nodes.start(3)
    await until(nodes[3].ready)
    with pytest.raises(Conflict, match="pruned"):
        await nodes[3].propose("a", [9])


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:8192],
        lambda content: b"not a database" * 100,
        lambda content: content.replace(b"\xcb\x40\x08" + bytes(6), b"\xcb\x40\x09" + bytes(6)),
    ],
)
async def test_a_corrupt_store_is_moved_aside_whole(make_nodes, bvc, damage):
    nodes = await make_nodes().start()
    await nodes.agree(["a"])
    await nodes.stop(3)
    path = nodes.home[3] / "data" / "store.sqlite3"
    path.write_bytes(damaged := damage(path.read_bytes()))
    code, output, _ = bvc("rejoin", nodes.home[3])
    [kept] = path.parent.glob("corrupt-*/store.sqlite3")
    assert code == 0 and str(kept.parent) in output and kept.read_bytes() == damaged
    await nodes.start(3)
    assert (await nodes[3].get("a", wait=PATIENCE_SECONDS)).decided


async def test_another_nodes_store_is_refused_and_left_alone(make_nodes, bvc):
    nodes = await make_nodes().start(0)
    await nodes.stop()
    data = nodes.home[0] / "data"
    before = {path: path.read_bytes() for path in data.iterdir()}
    code, _, error = bvc("rejoin", nodes.home[1], "--data-dir", data)
    assert code == 2 and "belongs to node0" in error
    assert {path: path.read_bytes() for path in data.iterdir()} == before


async def test_a_second_running_copy_draws_a_warning(make_nodes, tmp_path, caplog):
    nodes = await make_nodes().start()
    await until(nodes[3].ready)
    async with Node(nodes.home[3], data_dir=tmp_path, peer_listen="127.0.0.1:0", api_listen=""):
        await until(lambda: "seems to run twice" in caplog.text and "another copy of this" in caplog.text)
