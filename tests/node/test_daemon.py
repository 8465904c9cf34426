"""Whole nodes in this process, over real links and stores."""

import asyncio
import random
import threading
from contextlib import aclosing
from dataclasses import replace
from unittest.mock import patch

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from bvc.node import Node, StorageError, Unreachable, limits
from bvc.node.config.keys import generate_identity
from bvc.node.network.link import FRAME
from bvc.protocol import ConfigurationError, Conflict, OperationError
from bvc.protocol.jobs import Job
from tests.node.support import PATIENCE_SECONDS, Puppet, proxies_between, until


def names(count, prefix="i"):
    return [f"{prefix}{index}" for index in range(count)]


async def start_through_proxies(nodes, stack):
    """Node 3 stays down, so that the pair behind the proxies is needed for every quorum."""
    proxies, settings = await proxies_between(stack, nodes.home, 0, 1)
    for index in range(3):
        await nodes.start(index, **settings.get(index, {}))
    await nodes.agree(["first"])
    return proxies


@pytest.mark.parametrize("algorithm", ["fast", "exact"])
async def test_nodes_decide_and_blame_nobody(make_nodes, algorithm):
    nodes = await make_nodes(
        nodes=5, dim=2, algorithm=algorithm, grace_seconds=5, delta_seconds=5, settings={"keep_trace": True}
    ).start()
    ((decided,), *_) = await nodes.agree(["a"])
    assert decided == await nodes.client(0).get("a")
    assert decided.tolerated == (1 if algorithm == "exact" else None)
    assert decided.trace or algorithm == "exact"
    assert len(decided.received) >= 4 and all(vector == (node, node) for node, vector in decided.received)
    assert not any([(await nodes[index].status())["misbehaviour"] for index in range(5)])


async def test_a_node_with_no_input_or_api_learns_the_decision(make_nodes):
    nodes = await make_nodes().start(api_listen="")
    waiting = asyncio.create_task(nodes[3].get("a", wait=PATIENCE_SECONDS))
    ((decided,), *_) = await nodes.agree(["a"], among=[0, 1, 2])
    learnt = await waiting
    assert (learnt.decision, learnt.input, nodes[3].api_url) == (decided.decision, None, None)
    assert not decided.to_json().keys() & {"trace", "received"}


async def test_inputs_and_decisions_survive_a_restart(make_nodes):
    nodes = await make_nodes().start(0, 1, 2)
    ((before,), *_) = await nodes.agree(["done"])
    await nodes.stop(1, 2)
    await nodes[0].propose("open", [0])
    await nodes.stop()
    await nodes.start(0, 1, 2)
    with pytest.raises(Conflict):
        await nodes[0].propose("open", [9])
    await nodes.agree(["open"], among=[1, 2])
    assert await nodes[0].get("done") == before


@pytest.mark.slow
@pytest.mark.parametrize("missed", [1500, pytest.param(5000, marks=pytest.mark.slow)])
async def test_a_node_that_was_down_serves_all_that_it_missed(make_nodes, missed):
    nodes = await make_nodes().start(0, 1, 2)
    expected = {}
    for batch in range(missed // 500):
        answers = await nodes.agree(names(500, f"b{batch}-"))
        expected |= {each.instance: each.decision for each in answers[0]}
    await nodes.start(3)
    async with aclosing(nodes[3].decisions()) as stream, asyncio.timeout(PATIENCE_SECONDS):
        learnt = [await anext(stream) for _ in range(missed)]
    assert {each.instance: each.decision for each in learnt} == expected


async def test_an_expired_instance_is_streamed_again_when_it_is_decided(make_nodes):
    nodes = make_nodes()
    await nodes.start(0, expiry_seconds=0.05)
    expired = await nodes[0].propose("a", [0], wait=PATIENCE_SECONDS)
    assert expired.status == "expired" and expired.reason
    await nodes.start(1, 2, 3)
    await nodes.agree(["a"], among=[1, 2, 3])
    async with aclosing(nodes[0].decisions()) as stream:
        assert [(await anext(stream)).status for _ in range(2)] == ["expired", "decided"]


async def test_a_link_cut_mid_frame_loses_nothing(make_nodes, stack):
    nodes = make_nodes()
    proxies = await start_through_proxies(nodes, stack)
    for proxy in proxies:
        proxy.cut_after_bytes = 3000
    await nodes.agree(names(200))
    assert sum(proxy.cuts for proxy in proxies)
    assert not (await nodes[0].status())["misbehaviour"]


async def test_a_black_holed_link_is_replaced_and_its_messages_sent_again(make_nodes, stack, monkeypatch):
    monkeypatch.setattr(limits, "TICK_SECONDS", 0.03)
    nodes = make_nodes()
    for proxy in await start_through_proxies(nodes, stack):
        proxy.black_hole()
    await nodes.agree(names(5))
    assert nodes[0]._runtime.default.mesh.peers[1].connections > 1


async def test_a_stalled_peer_holds_up_nobody_and_is_complete_when_it_is_needed(make_nodes, stack):
    nodes = make_nodes(dim=1000, validity="box")
    proxies, settings = await proxies_between(stack, nodes.home, 0, 1)
    for index in range(4):
        await nodes.start(index, **settings.get(index, {}))
    await nodes.agree(["first"])
    stalled = await until(lambda: nodes[0]._runtime.default.mesh.peers[1].link)
    for proxy in proxies:
        proxy.flowing.clear()
    batches = iter(range(100))
    while stalled._writable:
        await nodes.agree(names(10, f"b{next(batches)}-"), among=[0, 2, 3])
    queued = stalled._sent_bytes
    await nodes.agree(names(10, "more"), among=[0, 2, 3])
    assert stalled._sent_bytes - queued < 100
    await nodes.stop(3)
    needing = asyncio.create_task(nodes.agree(names(3, "needed")))
    for proxy in proxies:
        proxy.flowing.set()
    await needing
    assert (await nodes[1].get("more9", wait=PATIENCE_SECONDS)).decided


async def test_malformed_frames_are_counted_against_their_sender_and_the_rest_decide(make_nodes, stack):
    nodes = await make_nodes().start(0, 1, 2)
    puppet = await Puppet.link(stack, nodes.home, 3)
    for seed in range(20):
        puppet.send(FRAME, random.Random(seed).randbytes(seed * 7))
    await nodes.agree(["a"])
    await until(lambda: nodes[0]._runtime.status()["misbehaviour"] == {"node3": {"malformed": 20}})
    assert 'bvc_misbehaviour_total{kind="malformed",peer="node3"} 20.0' in await nodes[0].metrics()


async def test_long_geometry_leaves_the_loop_free(make_nodes, monkeypatch):
    entered, release, run = threading.Event(), threading.Event(), Job.run

    def held(job):
        assert threading.current_thread() is not threading.main_thread()
        entered.set()
        release.wait(PATIENCE_SECONDS)
        return run(job)

    monkeypatch.setattr(Job, "run", held)
    monkeypatch.setattr("bvc.protocol.Parameters.round_geometry_seconds", 1.0)
    nodes = await make_nodes(nodes=5, dim=2).start()
    agreeing = asyncio.create_task(nodes.agree(["a"]))
    await until(entered.is_set)
    assert (await nodes.client(0).get("a")).status == "pending"
    release.set()
    await agreeing


async def test_a_full_disk_stops_the_node_before_it_says_anything_unsaved(make_nodes):
    nodes = await make_nodes(dim=1000, validity="box").start(0, 1)
    observer = nodes[1]._runtime.default.mesh.peers[0]
    await until(lambda: observer.received_bytes)
    nodes[0]._runtime.default.store._database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(Unreachable):
        await nodes[0].propose("a", [1.0] * 1000)
    with pytest.raises(StorageError, match="disk is full"):
        await nodes[0].wait_stopped()
    await until(lambda: observer.link is None)
    assert observer.received_bytes < 1000
    await nodes.start(0)
    assert await nodes[0].get("a") is None


async def test_a_start_that_fails_releases_what_it_took(make_nodes):
    nodes = await make_nodes().start(0)
    with pytest.raises(StorageError, match="in use"):
        await Node(nodes.home[0]).start()
    with pytest.raises(OperationError, match=r"\(api_listen\): Address already in use"):
        await Node(nodes.home[1], api_listen=str(nodes.home.address(0))).start()
    await nodes.start(1, 2)
    await nodes.agree(["a"])


@pytest.mark.parametrize("damage", ["empty", "cut short", "another node's"])
async def test_a_bad_key_is_named_and_leaves_nothing_running(make_home, caplog, damage):
    home = make_home()
    other = (home[1] / "node.key").read_text()
    (home[0] / "node.key").write_text({"empty": "", "cut short": other[:60], "another node's": other}[damage])
    with pytest.raises(ConfigurationError, match=r"node\.key"):
        await Node(home[0]).start()
    await asyncio.sleep(0.01)
    assert "node failed" not in caplog.text


async def test_a_node_does_not_start_among_members_that_share_a_key(make_home):
    home = make_home()
    key = load_pem_private_key((home[2] / "node.key").read_bytes(), None)
    with patch("bvc.node.config.keys.Ed25519PrivateKey.generate", return_value=key):
        _, certificate = generate_identity("node3")
    *others, last = home.cluster.members
    cluster = replace(home.cluster, members=(*others, last.model_copy(update={"certificate": certificate})))
    (home[0] / "cluster.toml").write_text(cluster.to_toml())
    with pytest.raises(ConfigurationError, match="node2 and node3 have the same key"):
        await Node(home[0]).start()


async def test_a_node_writes_only_in_its_data_directory_and_leaves_no_task(make_home, tmp_path):
    home = make_home(nodes=1, faults=0)
    before = {path: path.stat().st_mtime_ns for path in home[0].rglob("*")}
    tasks = asyncio.all_tasks()
    async with Node(home[0], data_dir=tmp_path / "elsewhere") as node:
        assert (await node.propose("a", [3], wait=PATIENCE_SECONDS)).decision == (3,)
    assert {path: path.stat().st_mtime_ns for path in home[0].rglob("*")} == before
    assert asyncio.all_tasks() == tasks
    with pytest.raises(Unreachable):
        await node.get("a")
