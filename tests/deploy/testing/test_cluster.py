"""`LocalCluster` as a test's cluster, and the mistakes that a test can make."""

import json
import math
import os
import signal
import socket
import subprocess
import sys

import pytest

from bvc.deploy import LocalCluster
from bvc.deploy.ports import reserved_ports
from bvc.protocol import OperationError, UsageError
from tests.deploy.clusters import FOUR, LINE, eventually, is_running

from .test_faults import Behaviour, failure


def test_links_are_direct_until_a_fault_needs_the_relay(tmp_path):
    def direct():
        return (
            cluster.client(0).status()["peers"]["node1"]["address"].endswith(f":{cluster.peer_address(1)[1]}")
        )

    with LocalCluster(**FOUR, logs=tmp_path) as cluster:
        cluster.heal()
        assert direct()
        cluster.pause(3)
        cluster.partition([0])
        assert not direct()
        pids = [cluster.pid(name) for name in cluster.names]
        cluster.propose("x", LINE)
        assert "node3  no input, paused" in failure(cluster, "x", timeout_seconds=0.5)
        cluster.wait_for_mesh()
        cluster.delay(0.01)
        cluster.resume()
        cluster.heal()
        assert len(cluster.expect_agreement("x").decisions) == 4
        assert pids == [cluster.pid(node) for node in range(4)]
    assert len(list(tmp_path.iterdir())) == 4


def test_inputs_that_other_code_gave_are_asked_for_or_stated(bvc_cluster):
    cluster = bvc_cluster(nodes=2, faults=0, dim=1)
    for instance in ("asked", "stated"):
        cluster.client(0).propose(instance, [0])
        assert cluster.client(1).propose(instance, [4], wait=60).decided
    assert cluster.expect_agreement("asked").inputs == {"node0": (0,), "node1": (4,)}
    cluster.client(0).get("stated", wait=60)
    cluster.kill(1)
    assert cluster.expect_agreement("asked").decisions.keys() == {"node0", "node1"}
    assert "node1 could not be asked for an input" in failure(cluster, "stated")
    assert cluster.expect_agreement("stated", inputs={1: [4]}).decision == (2,)
    cluster.kill()
    assert "no honest node is left" in failure(cluster, "never")


def test_killing_a_liar_does_not_hide_its_mistake(bvc_cluster):
    class Wrong(Behaviour):
        def claim(self, instance, given, seen):
            return (1, 2)

    cluster = bvc_cluster(nodes=2, faults=0, dim=1, byzantine={1: Wrong})
    cluster.client(0).propose("x", [0])
    eventually(lambda: not is_running(cluster.pid(1)))
    cluster.kill(1)
    with pytest.raises(OperationError, match="vector of length 1"):
        cluster.check()


@pytest.mark.parametrize("back", [False, True])
def test_an_input_waits_for_a_node_that_another_thread_kills_meanwhile(bvc_cluster, monkeypatch, back):
    cluster = bvc_cluster(nodes=2, faults=0, dim=1)

    def interrupted(*arguments):
        monkeypatch.undo()
        cluster.kill(1)
        try:
            return cluster.client(1).propose(*arguments)
        finally:
            if back:
                cluster.start(1)

    monkeypatch.setattr(cluster.client(1), "propose", interrupted)
    cluster.propose("x", [[0], [4]])
    if not back:
        cluster.start(1)
    assert cluster.expect_agreement("x").decision == (2,)


def test_clusters_share_a_launcher_only_while_a_new_one_would_be_the_same(bvc_cluster, monkeypatch):
    def launcher(**settings):
        cluster = bvc_cluster(nodes=1, faults=0, dim=1, settings=settings)
        pid, directory, json_log = cluster.pid(0), cluster.directory, cluster.log(0).startswith("{")
        group = os.getpgid(pid)
        cluster.pause()
        cluster.close()
        assert not is_running(pid) and not directory.exists()
        return group, json_log

    first, _ = launcher(log_format="json")
    assert launcher() == (first, False)
    os.kill(first, signal.SIGKILL)
    second, _ = launcher()
    monkeypatch.setenv("BVC_LOG_FORMAT", "json")
    assert launcher()[1] and not is_running(second)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda c: c.kill("node4"), "no node 'node4'.*name such as 'node0'"),
        (lambda c: c.kill([0, 1]), r"no node \[0, 1\]"),
        (lambda c: c.lose_store(-1), "no node -1"),
        (lambda c: c.partition([0, 1], ["node1"]), "node1 is named twice"),
        (lambda c: c.partition(range(4)), "at least two groups"),
        (lambda c: c.partition([0], []), "empty"),
        (lambda c: c.cut(0, "node0"), "no link to itself"),
        (lambda c: c.reset(0, 0), "no link to itself"),
        (lambda c: c.delay(math.nan), "a delay is from 0"),
        (lambda c: c.delay("1"), "a delay is from 0"),
        (lambda c: c.propose("x", LINE[:3]), "give 4 inputs, not 3"),
        (lambda c: c.propose("x", [0, 1, 2, 3]), "node0: input must be a list"),
        (lambda c: c.propose("x", [*LINE[:3], [math.nan]]), r"node3: input\[0\] is nan"),
        (lambda c: c.propose("x", {0: [1], "node0": [2]}), "node0 is named twice"),
        (lambda c: c.expect_agreement("x", timeout_seconds=math.nan), "0 or more"),
        (lambda c: c.configure(0, byzantine=dict), "a name or a subclass"),
        (lambda c: c.configure(0, feeds={"room": 1}), "settings of a new cluster"),
        (lambda c: c.partition([0]), "only inside its with block"),
        (lambda _: LocalCluster(**FOUR, byzantine={3: "slow", "node3": "twin"}), "node3 is named twice"),
        (lambda _: LocalCluster(**FOUR, relay=[(0, 1, 2)]), "pairs of nodes"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(mistake, words):
    with pytest.raises(UsageError, match=words):
        mistake(LocalCluster(**FOUR))


def test_the_relay_still_runs_under_its_name_in_the_release():
    with reserved_ports(2) as (control, near), socket.create_server(("127.0.0.1", 0)) as far:
        route = json.dumps([0, 1, *far.getsockname(), near])
        command = [sys.executable, "-m", "bvc.deploy.scenario.relay", str(control), route]
        with subprocess.Popen(command) as relay:
            try:
                with socket.socket() as orders:
                    eventually(lambda: not orders.connect_ex(("127.0.0.1", control)))
                    orders.sendall(b"[[[0, 1], 0.01]]\n")
                    assert orders.recv(100) == b"[[[0, 1], 0.01]]\n"
                with socket.create_connection(("127.0.0.1", near)) as caller, far.accept()[0] as callee:
                    caller.sendall(b"x")
                    assert callee.recv(1) == b"x"
            finally:
                relay.kill()
