"""The commands that set a node up, run it and talk to it."""

import json
import os
import resource
import shutil
import signal
import subprocess

import pytest

from bvc.node import Unreachable
from bvc.protocol import OperationError
from tests.deploy.clusters import eventually


def test_init_then_check(bvc, tmp_path):
    arguments = ("init", tmp_path, "--nodes", 5, "--faults", 1, "--dim", 2, "--base-port", 9100)
    code, written, _ = bvc(*arguments)
    assert code == 0
    code, checked, _ = bvc("node", tmp_path / "node1", "--check", "--api-listen", "127.0.0.1:1")
    assert code == 0 and written.splitlines()[1] in checked
    assert "127.0.0.1:9102" in checked and "API: 127.0.0.1:1" in checked
    for bad, cause in [
        (arguments, "never overwritten"),
        (("init", tmp_path / "x", "--nodes", 4, "--faults", 1, "--dim", 2), "at least 5 nodes"),
        (("node", tmp_path), "did you mean"),
        (("node", tmp_path / "node0", "--check", "--set", "fsink=1"), "'fsink'"),
        (("node", tmp_path / "node0", "--check", "--byzantine", "rude"), "rude"),
        (("propose", tmp_path / "node0", "a", "1,5"), "not a number"),
        (("propose", tmp_path / "node0", "a", "1", "--wiat"), "no such option"),
        (("status",), "--url"),
        (("status", "--url", "127.0.0.1:1"), "token"),
    ]:
        code, _, error = bvc(*bad)
        assert code == 2 and cause in error


def test_keygen_then_assemble(bvc, tmp_path):
    for name in "abcd":
        assert bvc("keygen", tmp_path / name, "--address", f"{name}.test:7400")[0] == 0
    members = sorted(tmp_path.glob("*/member.toml"))
    code, written, _ = bvc("assemble", *members, "--faults", 1, "--dim", 1, "-o", tmp_path / "cluster.toml")
    assert code == 0
    shutil.copy(tmp_path / "cluster.toml", tmp_path / "c")
    code, checked, _ = bvc("node", tmp_path / "c", "--check")
    assert code == 0 and written.splitlines()[1] in checked


def test_the_client_commands_against_a_daemon_that_then_stops_cleanly(bvc, direct_cluster, monkeypatch):
    monkeypatch.setenv("BVC_LOG_FORMAT", "JSON")
    cluster = direct_cluster(nodes=1, faults=0, dim=2)
    home = cluster.node_directory(0)
    assert bvc("propose", home, "a", "-1.5", "-2e-3", "--wait", 60)[:2] == (0, "a decided -1.5 -0.002\n")
    assert bvc("propose", home, "a", 0, 0)[0] == bvc("propose", home, "b", "nan", 0)[0] == 2
    assert bvc("get", home, "b")[0] == 1
    assert bvc("watch", home, "--count", 1)[:2] == (0, "1 a decided -1.5 -0.002\n")
    assert bvc("status", home)[1].startswith("node0: ready")

    url = cluster.client(0).url
    code, output, _ = bvc("get", "a", "--url", url, "--token-file", home / "api.token", "--json")
    assert (code, json.loads(output)["decision"]) == (0, [-1.5, -0.002])
    assert bvc("status", "--url", url, "--token", "wrong")[0] == 2
    assert f"did you mean {home}?" in bvc("get", cluster.directory, "a")[2]
    assert "then one instance id" in bvc("get", home)[2]
    for variable in cluster.environment(0).items():
        monkeypatch.setenv(*variable)
    assert bvc("propose", "c", 1, 2, "--wait", 60)[:2] == (0, "c decided 1.0 2.0\n")

    stream = cluster.client(0).decisions()
    next(stream)
    os.kill(cluster.pid(0), signal.SIGTERM)
    with pytest.raises(OperationError, match="exited with code 0"):
        eventually(cluster.check)
    events = [json.loads(line)["event"] for line in cluster.log(0).splitlines()]
    assert events == ["node started", "request refused", "node stopped"]
    with pytest.raises(Unreachable):
        list(stream)
    assert bvc("status")[0] == 1


def test_a_daemon_that_cannot_write_exits_with_the_cause_and_keeps_what_it_acknowledged(direct_cluster):
    cluster, acknowledged = direct_cluster(nodes=1, faults=0, dim=1), []
    client = cluster.client(0)
    resource.prlimit(cluster.pid(0), resource.RLIMIT_FSIZE, (300_000, 300_000))
    with pytest.raises(Unreachable):
        for index in range(1000):
            acknowledged.append(client.propose(f"i{index}", [index]))
    with pytest.raises(OperationError, match=r"(?s)exited with code 1.*error: cannot write the store"):
        eventually(cluster.check)
    assert "Traceback" not in cluster.log(0)
    cluster.start()
    assert acknowledged and all(client.get(each.instance).input == each.input for each in acknowledged)


def test_a_liar_announces_itself(direct_cluster):
    cluster = direct_cluster(nodes=1, faults=0, dim=1, byzantine={0: "silent"})
    assert cluster.client(0).status()["byzantine"] == "silent"
    eventually(lambda: "BYZANTINE" in cluster.log(0))


def test_feed_skips_bad_lines_and_outlives_a_restart(bvc, direct_cluster, python):
    feeds = {"room": {"every_seconds": 0.1, "max_age_seconds": 120}}
    cluster = direct_cluster(nodes=1, faults=0, dim=2, settings={"feeds": feeds}, autostart=False)
    home = cluster.node_directory(0)
    sensor = python("-m", "bvc.cli", "feed", home, "room", stdin=subprocess.PIPE)

    def send(text):
        print(text, file=sensor.stdin, flush=True)

    def watch(count):
        code, output, _ = bvc("watch", home, "--feed", "room", "--count", count)
        assert code == 0
        return output.splitlines()[-1].split()

    send("0 0")
    assert "kept until the node answers" in sensor.stderr.readline()
    cluster.start()
    assert "answers again" in sensor.stderr.readline()
    send("warm\n\n1 2 3\n[1.5, -2]")
    assert "line 2 is skipped: 'warm'" in sensor.stderr.readline()
    assert "line 4 is skipped: input has 3 coordinates" in sensor.stderr.readline()
    eventually(lambda: watch(1)[1:4] == ["decided", "1.5", "-2.0"])
    before = watch(1)
    assert "room  0.1 s" in bvc("status", home)[1]
    assert bvc("watch", home, "--feed", "hall")[0] == bvc("feed", home, "hall")[0] == 2
    cluster.kill()
    cluster.start()
    assert watch(1)[0] >= before[0]
    send("3,4")
    sensor.stdin.close()
    assert sensor.wait() == 0
    assert watch(3)[2:4] == ["3.0", "4.0"]
