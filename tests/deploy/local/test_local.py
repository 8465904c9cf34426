import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from bvc.deploy import LocalCluster
from bvc.deploy.ports import reserved_ports
from bvc.node import Unreachable, init_cluster
from bvc.protocol import OperationError, Parameters, UsageError
from tests.deploy.clusters import FOUR, eventually, is_running

OWNER = """
import time
from bvc.deploy import LocalCluster

with LocalCluster(nodes=2, faults=0, dim=1) as cluster:
    cluster.pause(1)
    print(cluster.directory, cluster.pid(0), cluster.pid(1), flush=True)
    time.sleep(200)
"""


def decide(cluster, instance, nodes):
    cluster.propose(instance, {node: [node] for node in nodes})
    return cluster.expect_agreement(instance, timeout_seconds=120).decision


def test_nodes_are_killed_paused_and_brought_back():
    with LocalCluster(**FOUR) as cluster:
        pids, directory = [cluster.pid(node) for node in range(4)], cluster.directory
        assert len({*pids, os.getpid()}) == 5
        assert all(peer["connected"] for peer in cluster.client(0).status()["peers"].values())
        cluster.kill(3)
        assert cluster.pid(3) is None and not is_running(pids[3])
        with pytest.raises(Unreachable):
            cluster.client(3).status()
        assert decide(cluster, "one-down", [0, 1, 2]) == (1.0,)
        cluster.start(3)
        cluster.pause(0)
        assert decide(cluster, "one-paused", [1, 2, 3]) == (2.0,)
        cluster.resume(0)
        assert cluster.client(0).get("one-paused", wait=60).decision == (2.0,)
        cluster.restart()
        assert cluster.client(3).get("one-down", wait=60).decision == (1.0,)
        pids += [cluster.pid(node) for node in range(4)]
        cluster.pause(2)
    assert not any(map(is_running, pids))
    assert not directory.exists()


def test_a_given_directory_is_kept_and_can_be_run_again(tmp_path):
    with LocalCluster(directory=tmp_path / "kept", **FOUR) as cluster:
        decision = decide(cluster, "kept", [0, 1, 2, 3])
    with LocalCluster(directory=tmp_path / "kept") as cluster:
        assert cluster.client(0).get("kept").decision == decision
    with pytest.raises(UsageError, match="other parameters"):
        LocalCluster(directory=tmp_path / "kept", nodes=5, faults=1, dim=1)


def test_one_node_can_have_settings_of_its_own():
    # Under fast a node may adopt its peer's decision before it ends a round, and so have no trace to keep.
    shape = Parameters(nodes=2, faults=0, dim=1, algorithm="witness", lower=0.0, upper=1.0)
    with LocalCluster(shape, autostart=False) as cluster, reserved_ports(1) as [moved]:
        assert cluster.pid(0) is None
        cluster.configure(0, keep_trace=True, peer_addresses={"node1": f"127.0.0.1:{moved}"})
        cluster.configure(1, peer_listen=f"127.0.0.1:{moved}")
        cluster.start()
        assert decide(cluster, "moved", [0, 1]) == (0.5,)
        assert cluster.client(0).get("moved").trace
        assert not cluster.client(1).get("moved", wait=60).trace
        assert cluster.client(0).status()["peers"]["node1"]["address"].endswith(f":{moved}")


def test_a_daemon_that_dies_is_reported_with_its_log_and_the_rest_are_stopped():
    with pytest.raises(OperationError, match=r"(?s)node2 died of signal 9.*log ends:\n.+"):  # noqa: SIM117
        with LocalCluster(**FOUR) as cluster:
            pids = [cluster.pid(node) for node in range(4)]
            os.kill(pids[2], signal.SIGKILL)
            eventually(lambda: not is_running(pids[2]))
    assert not any(map(is_running, pids))


def test_a_daemon_that_died_while_paused_is_waited_for_once_started_again(direct_cluster, monkeypatch):
    cluster = direct_cluster(nodes=2, faults=0, dim=1)
    pid = cluster.pid(1)
    cluster.pause(1)
    os.kill(pid, signal.SIGKILL)
    eventually(lambda: not is_running(pid))
    with pytest.raises(OperationError, match="node1 died"):
        eventually(cluster.check)
    cluster.start(1)
    answers, status = [], cluster.client(1).status
    monkeypatch.setattr(cluster.client(1), "status", lambda: answers.append(status()) or answers[-1])
    cluster.wait_for_mesh()
    assert answers and answers[-1]["peers"]["node0"]["connected"]


def test_a_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, reserved_ports(1) as [api]:
        port = taken.getsockname()[1]
        addresses = [(f"127.0.0.1:{port}", f"127.0.0.1:{api}")]
        init_cluster(tmp_path, Parameters(nodes=1, faults=0, dim=1), addresses=addresses)
        with (
            pytest.raises(OperationError, match=rf"(?s)node0 exited.*{port}"),
            LocalCluster(directory=tmp_path),
        ):
            pass


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_the_owner(python, number):
    owner = python("-c", OWNER, stdout=subprocess.PIPE)
    directory, *pids = owner.stdout.readline().split()
    assert all(is_running(int(pid)) for pid in pids)
    owner.send_signal(number)
    eventually(lambda: not any(is_running(int(pid)) for pid in pids) and not Path(directory).exists())


def test_nothing_outlives_the_launcher():
    with pytest.raises(OperationError, match="starts the daemons has died"), LocalCluster(**FOUR) as cluster:
        pids, directory = [cluster.pid(node) for node in range(4)], cluster.directory
        launcher = os.getpgid(pids[0])
        os.kill(launcher, signal.SIGKILL)
        eventually(lambda: not is_running(launcher))
    eventually(lambda: not any(map(is_running, pids)))
    assert not directory.exists()


def test_reserved_ports_are_given_to_nobody_else():
    with reserved_ports(200) as ours:
        for _ in range(20):
            with reserved_ports(200) as theirs:
                assert len({*ours, *theirs}) == 400


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give nodes, faults and dim"),
        ({"directory": "no-such-directory"}, "no cluster.toml"),
        ({**FOUR, "byzantine": {4: "silent"}}, "no node 4"),
        ({**FOUR, "byzantine": {0: "sulky"}}, "sulky"),
        ({**FOUR, "settings": {"fsink": False}}, "fsink"),
    ],
)
def test_mistakes_are_refused_before_anything_starts(arguments, message):
    with pytest.raises(UsageError, match=message):
        LocalCluster(**arguments)


@pytest.mark.slow
def test_fifty_daemons_start_and_decide(direct_cluster):
    cluster = direct_cluster(nodes=50, faults=12, dim=1, grace_seconds=60)
    assert decide(cluster, "crowd", range(50)) == (24.5,)
