"""Daemons whose stores were emptied, restored, damaged or copied, and `bvc rejoin`."""

import shutil
import time
from itertools import islice

import pytest

from bvc.node import Node, Pruned
from bvc.node.process import rejoin_node
from bvc.protocol import Conflict, InvalidInput, OperationError
from bvc.protocol.replica.storage import Batch, Record
from bvc.protocol.vectors import pack
from tests.deploy.clusters import FOUR, LINE, PATIENT, agree, eventually, wait_for_status
from tests.node.support import PATIENCE_SECONDS, until


@pytest.mark.parametrize("restored", [False, True])
def test_a_forgetful_node_is_stopped_until_it_rejoins(direct_cluster, bvc, tmp_path, restored):
    cluster = direct_cluster(**FOUR, **PATIENT)
    home, client, peers = cluster.node_directory(3), cluster.client(3), [*map(cluster.client, range(3))]
    agree(cluster, {"a": LINE})
    cluster.stop(3)
    shutil.copytree(home / "data", tmp_path / "backup")
    cluster.start(3)
    cluster.wait_for_mesh()
    agree(cluster, {"b": LINE})
    cluster.stop(3)
    shutil.rmtree(home / "data")
    if restored:
        shutil.copytree(tmp_path / "backup", home / "data")

    with pytest.raises(OperationError, match=f"(?s)exited with code 2.*bvc rejoin {home}$"):
        cluster.start(3)
        eventually(cluster.check)
    eventually(lambda: any(peer.status()["doubts"].get("node3") for peer in peers))
    assert any('bvc_store_doubt{kind="peer-forgot",peer="node3"} 1.0' in peer.metrics() for peer in peers)
    cluster.stop()
    with pytest.raises(OperationError, match=r"(?s)exited with code 2.*bvc rejoin"):
        cluster.start(3)

    began = time.time() * 1e6
    assert bvc("rejoin", home)[0] == 0
    cluster.start(3)
    assert client.status()["rejoining"] and "bvc_rejoining 1.0" in client.metrics()
    code, _, error = bvc("rejoin", home)
    assert code == 1 and "in use" in error
    cluster.start(0, 1)
    eventually(client.ready)
    agree(cluster, {"c": [[0], [1], None, [3]]})
    events = list(islice(client.decisions(), 3))
    assert sorted(each.instance for each in events) == ["a", "b", "c"]
    assert events[0].sequence > began and events[-1].sequence == client.status()["last_sequence"]
    assert client.get("a").input == ((3.0,) if restored else None)
    with pytest.raises(Pruned, match="rejoined"):
        next(client.decisions(after=1))
    for status in (cluster.client(node).status() for node in (0, 1, 3)):
        assert not (status["doubts"] or status["misbehaviour"] or status["rejoining"])


def test_a_node_that_rejoins_takes_no_input_for_what_its_peers_have_pruned(direct_cluster):
    settings = {"linger_seconds": 0.01, "retention_seconds": 1e-6}
    cluster = direct_cluster(**FOUR, settings=settings, autostart=False)
    cluster.start(0, 1, 2)
    cluster.propose("a", [[0], [1], [2], None])
    wait_for_status(cluster, range(3), "a", "pruned")
    cluster.lose_store(3)
    eventually(cluster.client(3).ready)
    with pytest.raises(Conflict, match="pruned"):
        cluster.client(3).propose("a", [9])


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:8192],
        lambda content: b"not a database" * 100,
        lambda content: content.replace(pack([3]), pack([3.125])),
    ],
)
def test_a_corrupt_store_is_moved_aside_whole(direct_cluster, bvc, damage):
    cluster = direct_cluster(**FOUR, **PATIENT)
    agree(cluster, {"a": LINE})
    cluster.stop(3)
    path = cluster.node_directory(3) / "data" / "store.sqlite3"
    path.write_bytes(damaged := damage(path.read_bytes()))
    code, output, _ = bvc("rejoin", cluster.node_directory(3))
    [kept] = path.parent.glob("corrupt-*/store.sqlite3")
    assert code == 0 and str(kept.parent) in output and kept.read_bytes() == damaged
    cluster.start(3)
    assert cluster.client(3).get("a", wait=PATIENCE_SECONDS).decided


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


async def test_a_rejoining_node_serves_what_it_had_kept_and_nothing_newer(make_nodes):
    nodes = await make_nodes().start()
    await nodes.agree(["kept"])
    await nodes.stop()
    rejoin_node(nodes.home[0], {})
    await nodes.start(0)
    service, store = nodes[0]._runtime.default.service, nodes[0]._runtime.default.store
    store.commit(Batch(records={"new": Record("new", "closed", "decided", decision=pack([1.0]))}))
    [kept] = await service.outcomes(0, 0)
    assert kept.instance == "kept" and not await service.outcomes(kept.sequence, 0)
    for after in (-1, -(2**63) - 1):
        with pytest.raises(InvalidInput):
            await service.outcomes(after, 0)
    assert not await service.outcomes(2**64, 0)
    store.commit(Batch(skip_to=kept.sequence + 2**36))
    assert [each.instance for each in await service.outcomes(0, 0)] == ["kept"]
    with pytest.raises(Pruned):
        await service.outcomes(kept.sequence, 0)
