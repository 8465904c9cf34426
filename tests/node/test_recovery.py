"""Nodes that stop at the worst moment, lose their store's integrity, or prune what a peer still lacks."""

import asyncio
import shutil
from unittest.mock import Mock

import pytest

from bvc.node import Node, Pruned, StorageError, Unreachable
from bvc.node.store import SqliteStorage
from bvc.node.store.database import STORE_FILE
from bvc.protocol import Conflict, OperationError
from bvc.protocol.replica.core import Replica
from tests.node.support import PATIENCE_SECONDS, until


@pytest.mark.parametrize("algorithm", ["fast", "witness"])
async def test_what_was_committed_and_never_written_is_sent_after_a_restart(
    make_nodes, monkeypatch, algorithm
):
    """Node 0 dies right after every commit of something to say, and with node 3 down all of it is needed."""
    bounds = {"lower": 0, "upper": 2, "epsilon": 1.5} if algorithm == "witness" else {}
    nodes, commit, deaths = make_nodes(algorithm=algorithm, **bounds), SqliteStorage.commit, 0

    def commit_and_die(store, batch):
        commit(store, batch)
        if batch.entries and nodes.home[0] in store.path.parents:
            raise OperationError("died")

    async def revive():
        nonlocal deaths
        while True:
            with pytest.raises(OperationError, match="died"):
                if deaths:
                    await nodes.start(0)
                await nodes[0].wait_stopped()
            deaths += 1

    monkeypatch.setattr(SqliteStorage, "commit", commit_and_die)
    await nodes.start(0, 1, 2)
    await until(nodes[0].ready)
    with pytest.raises(Unreachable):
        await nodes[0].propose("a", [0])
    reviving = asyncio.create_task(revive())
    try:
        answers = await asyncio.gather(*(nodes[i].propose("a", [i], wait=PATIENCE_SECONDS) for i in (1, 2)))
        monkeypatch.undo()
        await until(lambda: nodes[0].ready())
    finally:
        reviving.cancel()
    answers.append(await nodes[0].get("a", wait=PATIENCE_SECONDS))
    assert [each.decision for each in answers] == [(1.0,)] * 3
    assert deaths >= 3
    assert not any([(await nodes[index].status())["misbehaviour"] for index in range(3)])


async def test_a_failure_or_a_stop_during_the_start_leaves_nothing_held(make_nodes, monkeypatch):
    nodes = make_nodes()
    with monkeypatch.context() as patch:
        patch.setattr(Replica, "advance", Mock(side_effect=StorageError("the first turn failed")))
        with pytest.raises(StorageError, match="first turn"):
            await nodes.start(0)
    node = Node(nodes.home[0])
    await asyncio.gather(node.start(), node.stop())
    await nodes.start(0, 1, 2)
    await nodes.agree(["a"])


async def test_a_damaged_record_stops_the_node_and_the_others_go_on(make_nodes):
    nodes = await make_nodes().start()
    await nodes.agree(["precious"])
    await until(lambda: not nodes[0]._runtime.default.driver.open_instances)
    nodes[0]._runtime.default.store._database.execute("UPDATE instances SET body = CAST(body || 'x' AS BLOB)")
    with pytest.raises(Unreachable, match="corrupt"):
        await nodes.client(0).get("precious")
    with pytest.raises(StorageError, match="precious fails its checksum"):
        await nodes[0].wait_stopped()
    await nodes.agree(["later"], among=[1, 2, 3])


async def test_a_node_whose_store_is_gone_does_not_start_afresh(make_nodes):
    nodes = await make_nodes().start(0)
    await nodes.stop()
    (nodes.home[0] / "data" / STORE_FILE).unlink()
    with pytest.raises(StorageError, match="missing or empty"):
        await nodes.start(0)


async def test_a_pruned_id_is_not_decided_again_by_a_latecomer_and_a_liar(make_nodes):
    nodes = await make_nodes(settings={"linger_seconds": 0.01}).start(0, 1, 2)
    await nodes.agree(["a"])
    await nodes.stop()
    await nodes.start(0, 1, retention_seconds=1e-6)
    await until(lambda: all(nodes[i]._runtime.default.store.record("a").status == "pruned" for i in (0, 1)))
    await nodes.stop()
    # Node 2 forgets, and so is the faulty one. A single vote from either pruned node would make a quorum.
    shutil.rmtree(nodes.home[2] / "data")
    await nodes.start(2, byzantine="bvc.protocol.behaviours:Behaviour")
    await nodes.start(0, 1, 3)
    for index in (2, 3):
        await nodes[index].propose("a", [9])
    for number in range(3):
        await nodes.agree([f"later{number}"], among=[0, 1, 3])
    assert (await nodes[3].get("a")).status == "pending"
    for index in (0, 1):
        assert nodes[index]._runtime.default.store.log(0, 1, 1, "a") == []
        with pytest.raises(Conflict):
            await nodes[index].propose("a", [9])
        with pytest.raises(Pruned):
            await nodes[index].get("a")
