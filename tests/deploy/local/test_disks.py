"""Daemons on disks that lose power, fail once, hang, or are lost."""

import asyncio
import os
import random
import shutil
import signal
import ssl
import urllib.request
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from bvc.node import Client, Unreachable, keygen, replace_member
from bvc.protocol import OperationError
from bvc.protocol.guarantees import spread
from tests.deploy.clusters import eventually
from tests.deploy.local.load import Load, assert_nothing_lost
from tests.disk import Disk, library
from tests.node.certificates import TLS, issue, save

SLOW = [pytest.mark.slow, pytest.mark.timeout(3600)]


@pytest.fixture
def shim(monkeypatch):
    monkeypatch.setenv("LD_PRELOAD", library())


async def read(cluster, client, instance):
    """If the node has stopped, the error says why."""
    try:
        return await client.get(instance)
    except Unreachable:
        await asyncio.to_thread(eventually, cluster.check)
        raise


async def cut_power(direct_cluster, cuts, *, fsync):
    """Of one node and of all, in turn."""
    generator, settings = random.Random(cuts), {"fsync": fsync}
    cluster = direct_cluster(nodes=4, faults=1, dim=2, validity="box", settings=settings, autostart=False)
    disks = [Disk(cluster.node_directory(node)) for node in range(4)]
    cluster.start()
    async with Load.on(cluster, workers=3) as load:
        for cut in range(cuts):
            victims = [generator.randrange(4)] if cut % 2 else range(4)
            await load.next_decision()
            await asyncio.sleep(generator.uniform(0, 0.03))
            await asyncio.to_thread(cluster.kill, *victims)
            for node in victims:
                disks[node].cut_power(generator)
            await asyncio.to_thread(cluster.start)
            for instance in list(load.acknowledged)[-10:]:
                for node, vector in list(load.acknowledged[instance].items()):
                    reply = await read(cluster, load.clients[node], instance)
                    assert reply and reply.input == vector, "an acknowledged input was lost"
                    reported = load.reported.get(instance, {}).get(node)
                    assert (
                        not reported
                        or (await read(cluster, load.clients[node], instance)).decision == reported
                    )
    assert assert_nothing_lost(cluster, load) >= cuts
    for node in range(4):
        status = cluster.client(node).status()
        assert not status["misbehaviour"] and not status["doubts"]


@pytest.mark.parametrize("cuts", [4, pytest.param(200, marks=SLOW)])
async def test_power_cuts_lose_no_acknowledged_input_and_change_no_decision(direct_cluster, shim, cuts):
    await cut_power(direct_cluster, cuts, fsync=True)


async def test_with_fsync_off_the_same_cuts_do(direct_cluster, shim):
    """A node may also stop before it is read, when its peers remember what it has lost."""
    with pytest.raises((AssertionError, OperationError), match=r"input was lost|is corrupt|has forgotten"):
        await cut_power(direct_cluster, 4, fsync=False)


@pytest.mark.parametrize("operation", ["write", "sync", "every sync"])
def test_a_disk_that_fails_stops_the_node_and_nothing_later_rests_on_the_failure(
    direct_cluster, shim, operation
):
    cluster = direct_cluster(nodes=4, faults=1, dim=1, autostart=False)
    disk, client = Disk(cluster.node_directory(0)), cluster.client(0)
    cluster.start(0)
    client.propose("before", [1])
    # After one failure the node's own closing of the store empties the write-ahead log.
    disk.fail_every_sync() if operation == "every sync" else disk.fail_once(operation)
    with pytest.raises(Unreachable):
        client.propose("during", [2])
    with pytest.raises(OperationError, match=r"(?s)exited with code 1.*disk I/O error"):
        eventually(cluster.check)
    disk.recover()
    cluster.start(0)
    later = [f"later{number}" for number in range(10)]
    for name in later:
        client.propose(name, [3])
    shown = {name: client.get(name) for name in ("before", "during", *later)}
    cluster.kill(0)
    disk.cut_power(random.Random(1))
    cluster.start(0)
    assert {name: client.get(name) for name in shown} == shown and shown["before"].input == (1.0,)


@pytest.mark.parametrize("tls", [False, True])
def test_a_hanging_disk_leaves_livez_answering_and_is_reported(direct_cluster, shim, tls):
    cluster = direct_cluster(nodes=1, faults=0, dim=1, autostart=False)
    with ThreadPoolExecutor() as pool:
        home, context = cluster.node_directory(0), None
        if tls:
            save(home, issue("api"))
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.load_verify_locations(home / "api.crt")
            with (home / "node.toml").open("a") as settings:
                settings.writelines(f'{name} = "{file}"\n' for name, file in TLS.items())
        disk, client = Disk(home), cluster.client(0)
        cluster.start()

        def propose(instance):
            with Client.from_directory(home) as another:
                return another.propose(instance, [1], wait=60)

        disk.hang()
        try:
            first = pool.submit(client.propose, "a", [1], wait=60)
            eventually(lambda: disk.hanging)
            second = pool.submit(propose, "b")
            for _ in range(2):
                with urllib.request.urlopen(f"{client.url}/livez", timeout=30, context=context) as answer:
                    assert answer.read() == b'{"alive": true}'
                assert not wait([first], timeout=0.6).done
            if tls:
                assert "waiting for its disk" in str(second.exception(60))
        finally:
            disk.recover()
        assert first.result().decided and (tls or second.result().decided)
        assert "bvc_slow_commits_total 0" not in client.metrics()
        eventually(lambda: "the disk is slow" in cluster.log(0))


@pytest.mark.slow
@pytest.mark.timeout(1800)
async def test_under_load_every_node_in_turn_loses_its_disk_and_then_gets_a_new_key(direct_cluster, tmp_path):
    cluster = direct_cluster(nodes=5, faults=1, dim=2)

    def settle(instances):
        """Only one node at a time may count against f, in any instance."""
        for node in range(5):
            eventually(cluster.client(node).ready, 300)
            assert all(cluster.client(node).get(name, wait=120).decided for name in instances)

    def install(node, key_from):
        shutil.copy(cluster.directory / "cluster.toml", cluster.node_directory(node))
        for name in ("node.key", "node.crt") if key_from else ():
            shutil.copy(key_from / name, cluster.node_directory(node))
        os.kill(cluster.pid(node), signal.SIGHUP)

    async def with_no_pause(action, *arguments):
        await asyncio.to_thread(action, *arguments)
        await load.next_decision()

    async with Load.on(cluster, workers=4) as load:
        for node in range(5):
            await with_no_pause(cluster.kill, node)
            await with_no_pause(cluster.lose_store, node)
            await asyncio.to_thread(eventually, cluster.client(node).ready, 300)
            await with_no_pause(settle, list(load.offered)[-50:])
        for seat, name in enumerate(cluster.names):
            member = keygen(tmp_path / name, name, str(cluster.peer_address(seat)))
            revision = replace_member(cluster.directory, name, member).revision
            for node in range(5):
                await with_no_pause(install, node, tmp_path / name if node == seat else None)
            await with_no_pause(cluster.wait_for_mesh)
    assert len(load.reported) >= 45
    for node in range(5):
        status = cluster.client(node).status()
        assert (status["revision"], status["doubts"]) == (revision, {})
    for instance, reported in load.reported.items():
        result = cluster.expect_agreement(instance, timeout_seconds=120, inputs=load.offered[instance])
        assert len(result.decisions) == 5
        assert spread([*result.decisions.values(), *reported.values()]) <= cluster.parameters.epsilon
