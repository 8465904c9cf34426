"""Stores that are lost and restored one after another, as the manual says, by public interfaces."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import islice

import pytest

from bvc.node import Pruned, keygen, replace_member
from bvc.protocol import Conflict
from tests.deploy.clusters import FOUR, LINE, agree, eventually, wait_for_status
from tests.deploy.traffic import Traffic

pytestmark = pytest.mark.slow

IDENTICAL = FOUR | {"algorithm": "identical"}
NODES = range(4)
# A rejoin need not end while a peer is paused, so a pause ends by the clock, well within the retention.
PAUSE_SECONDS = 3
RETENTION_SECONDS = 8


def decision_at(client, instance):
    """Or else the status."""
    try:
        found = client.get(instance)
    except Pruned:
        return "pruned"
    return "unknown" if found is None else found.decision if found.decided else found.status


def within(seconds, condition):
    deadline = time.monotonic() + seconds
    return eventually(lambda: condition() or time.monotonic() > deadline)


def wait_until_restored(cluster, node):
    """As the manual has an operator do before the next node."""
    client = cluster.client(node)
    cluster.wait_for_mesh()
    eventually(lambda: (status := client.status())["ready"] and not status.get("unread_peers"), 120)


def check_holds(client, decided):
    """The node comes to have each decision, or else its tombstone. Returns the ids that are pruned there."""
    pruned = []
    for instance, decision in reversed(decided.items()):
        deadline = time.monotonic() + 30
        while (found := decision_at(client, instance)) not in (decision, "pruned"):
            assert isinstance(found, str), f"{instance} was decided as {decision}, and now as {found}"
            assert time.monotonic() < deadline, f"{instance} was decided, and is {found} at {client.url}"
            time.sleep(0.05)
        if found == "pruned":
            pruned.append(instance)
            with pytest.raises(Conflict):
                client.propose(instance, [9])
    return pruned


def decide_many(cluster, count):
    """Their ids sort before and after those of the load, and fill several pages of a list of tombstones."""
    instances, decided = [f"{'az'[number % 2]}-{number}" for number in range(count)], {}
    for first in range(0, count, 200):
        for node in range(3):
            inputs = dict.fromkeys(instances[first : first + 200], (node,))
            replies = cluster.client(node).propose_many(inputs, wait=60 * (node == 2))
        assert all(reply.decided for reply in replies)
        decided |= {reply.instance: reply.decision for reply in replies}
    return decided


@pytest.mark.timeout(1500)
def test_every_node_loses_its_disk_in_turn_with_a_pause_and_a_kill(bvc_cluster):
    """A node that has rejoined keeps what it learns for a whole retention, and so prunes later than the rest.

    The next to rejoin thus finds ids that only two peers have pruned, and one of them is paused.
    """
    cluster = bvc_cluster(
        **IDENTICAL, settings={"retention_seconds": RETENTION_SECONDS, "linger_seconds": 0.2}
    )
    clients = [cluster.client(node) for node in NODES]
    early = dict(islice(decide_many(cluster, 1200).items(), 0, None, 25))
    moments = [
        lambda status: True,
        lambda status: sum(peer["connected"] for peer in status["peers"].values()) == 2,
        lambda status: status["ready"],
    ]
    interrupted, before = 0, early
    with Traffic(cluster.directory, NODES) as traffic:
        traffic.wait_for_decisions(NODES)
        for turn in range(3 * len(NODES)):
            lap, node = divmod(turn, len(NODES))
            paused, slow = (node + 1 + lap) % 4, (node + 1 + (lap + 1) % 3) % 4
            # Rejoins in quicker succession would hand each decision on for ever, and nothing would be pruned.
            wait_for_status(cluster, [(node + 1) % 4, (node + 2) % 4], [*before][-1], "pruned")
            client, before = clients[node], early | traffic.decided
            cluster.delay(0.05, between=node, and_=slow)
            cluster.kill(node)
            traffic.wait_for_decisions(set(NODES) - {node})
            cluster.pause(paused)
            cluster.lose_store(node)
            within(PAUSE_SECONDS / 2, lambda: moments[lap](client.status()))  # noqa: B023
            interrupted += client.status()["rejoining"]
            cluster.kill(node)
            cluster.start(node)
            within(PAUSE_SECONDS / 2, client.ready)
            cluster.resume(paused)
            wait_until_restored(cluster, node)
            cluster.heal()

            traffic.wait_for_decisions(NODES)
            with traffic.held():
                meanwhile = {name: value for name, value in traffic.decided.items() if name not in before}
                for each in clients:
                    check_holds(each, meanwhile)
                    status = each.status()
                    assert not (status["misbehaviour"] or status["doubts"]), status
                # It may have pruned only what some peer has.
                others = [peer for peer in clients if peer is not client]
                for instance in check_holds(client, before):
                    assert any(decision_at(peer, instance) == "pruned" for peer in others)
            traffic.wait_for_decisions(NODES, 20)
    traffic.check_decisions()
    for client in clients:
        assert set(early) < set(check_holds(client, early | traffic.decided))
    assert interrupted >= len(NODES)


def test_an_id_that_a_node_was_away_for_stays_pruned_through_two_rejoins(direct_cluster):
    settings = {"retention_seconds": 1, "linger_seconds": 0.1}
    cluster = direct_cluster(**IDENTICAL, settings=settings, autostart=False)
    cluster.start(0, 1, 2)
    cluster.propose("x", [[0], [1], [2], None])
    wait_for_status(cluster, range(3), "x", "pruned")
    cluster.start(3)
    cluster.wait_for_mesh()

    # Of the two peers that answer at first, only node1 has the tombstone.
    cluster.pause(0)
    cluster.lose_store(2)
    within(10, cluster.client(2).ready)
    cluster.resume(0)
    wait_until_restored(cluster, 2)
    after_one = decision_at(cluster.client(2), "x")
    cluster.lose_store(1)
    wait_until_restored(cluster, 1)

    taken = []
    for node in NODES:
        with suppress(Conflict):
            cluster.client(node).propose("x", [100 + node])
            taken.append(node)
    # node3 never heard of the id, and alone it can decide nothing.
    assert after_one == "pruned" and set(taken) <= {3}
    assert [decision_at(cluster.client(node), "x") for node in range(3)] == ["pruned"] * 3


HOUR = 3600 * 10**6
_REJOIN_AT = """
import sys, time
from bvc.cli import main
microseconds = int(sys.argv[2])
time.time, time.time_ns = lambda: microseconds / 1e6, lambda: microseconds * 1000
main(["rejoin", sys.argv[1]])
"""


@pytest.mark.parametrize("back_microseconds", [1, HOUR], ids=["overlapping", "set-right"])
def test_no_position_of_the_stream_is_used_twice_whatever_the_clock(direct_cluster, back_microseconds):
    cluster = direct_cluster(**IDENTICAL)
    home, client, instances = cluster.node_directory(3), cluster.client(3), []

    def positions_after_deciding(instance):
        instances.append(instance)
        agree(cluster, {instance: LINE})
        eventually(lambda: all(decision_at(client, each) != "unknown" for each in instances))
        events = list(islice(client.decisions(), len(instances)))
        assert sorted(event.instance for event in events) == sorted(instances)
        return {event.sequence for event in events}

    given, ahead = positions_after_deciding("first"), time.time_ns() // 1000 + HOUR
    for number, now in enumerate((ahead, ahead - back_microseconds)):
        cluster.kill(3)
        shutil.rmtree(home / "data")
        subprocess.run([sys.executable, "-P", "-c", _REJOIN_AT, home, str(now)], check=True)
        cluster.start(3)
        wait_until_restored(cluster, 3)
        positions = positions_after_deciding(f"after-{number}")
        assert not positions & given
        for position in given:
            with pytest.raises(Pruned, match="rejoined"):
                next(client.decisions(after=position))
        given |= positions
    assert not any(cluster.client(node).status()["doubts"] for node in NODES)


def test_a_node_restored_with_an_old_cluster_file_stays_unready_until_it_has_the_newest(
    direct_cluster, tmp_path
):
    """The node with the retired key still runs, and the old file lets it in."""
    cluster = direct_cluster(**IDENTICAL)
    client = cluster.client(0)

    def install(node):
        shutil.copy(cluster.directory / "cluster.toml", cluster.node_directory(node))
        os.kill(cluster.pid(node), signal.SIGHUP)

    def files():
        return [peer["cluster_file"] for peer in client.status()["peers"].values()]

    agree(cluster, {"first": LINE})
    cluster.kill(0)
    host, port = cluster.peer_address(2)
    replace_member(cluster.directory, "node2", keygen(tmp_path / "fresh", "node2", f"{host}:{port}"))
    for node in (1, 3):
        install(node)
        eventually(lambda node=node: not cluster.client(node).status()["peers"]["node2"]["connected"])
    cluster.lose_store(0)
    eventually(lambda: files() == ["newer", "same", "newer"])
    within(5, client.ready)
    status = client.status()
    assert status["rejoining"] and "node1, node3 know a later key for node2" in status["unready_because"]

    install(0)
    eventually(lambda: files() == ["same", None, "same"] and client.ready())
    assert client.get("first", wait=60).decided
