"""The commands that set a node up, run it and talk to it."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from bvc.node import Client, Unreachable
from tests.node.support import PATIENCE_SECONDS


@pytest.fixture
def daemon():
    with ExitStack() as stack:

        def start(module, directory, *arguments, **options):
            command = [sys.executable, "-m", *module.split(), str(directory), *arguments]
            process = stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)
            )
            stack.callback(process.kill)
            deadline = time.monotonic() + PATIENCE_SECONDS
            with Client.from_directory(directory) as client:
                while not client.ready():
                    assert process.poll() is None, process.stderr.read()
                    assert time.monotonic() < deadline
                    time.sleep(0.02)
            return process

        yield start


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


def test_the_client_commands_against_a_daemon_that_then_stops_cleanly(bvc, daemon, make_home, monkeypatch):
    home = make_home(nodes=1, faults=0, dim=2)
    process = daemon("bvc.cli node", home[0], env=os.environ | {"BVC_LOG_FORMAT": "JSON"})
    assert bvc("propose", home[0], "a", "-1.5", "-2e-3", "--wait", 60)[:2] == (0, "a decided -1.5 -0.002\n")
    assert bvc("propose", home[0], "a", 0, 0)[0] == bvc("propose", home[0], "b", "nan", 0)[0] == 2
    assert bvc("get", home[0], "b")[0] == 1
    assert bvc("watch", home[0], "--count", 1)[:2] == (0, "1 a decided -1.5 -0.002\n")
    assert bvc("status", home[0])[1].startswith("node0: ready")

    url = Client.from_directory(home[0]).url
    code, output, _ = bvc("get", "a", "--url", url, "--token-file", home[0] / "api.token", "--json")
    assert (code, json.loads(output)["decision"]) == (0, [-1.5, -0.002])
    assert bvc("status", "--url", url, "--token", "wrong")[0] == 2
    assert f"did you mean {home[0]}?" in bvc("get", home.directory, "a")[2]
    assert "then one instance id" in bvc("get", home[0])[2]
    monkeypatch.setenv("BVC_URL", url)
    monkeypatch.setenv("BVC_TOKEN", home.token(0))
    assert bvc("propose", "c", 1, 2, "--wait", 60)[:2] == (0, "c decided 1.0 2.0\n")

    stream = Client.from_directory(home[0]).decisions()
    next(stream)
    process.send_signal(signal.SIGTERM)
    assert process.wait(PATIENCE_SECONDS) == 0
    events = [json.loads(line)["event"] for line in process.stderr]
    assert events == ["node started", "request refused", "node stopped"]
    with pytest.raises(Unreachable):
        list(stream)
    assert bvc("status")[0] == 1


def test_a_daemon_that_cannot_write_exits_with_the_cause_and_keeps_what_it_acknowledged(daemon, make_home):
    home = make_home(nodes=1, faults=0)

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    process = daemon("bvc.node", home[0], preexec_fn=limit_files)
    acknowledged = []
    with Client.from_directory(home[0]) as client:
        with pytest.raises(Unreachable):
            for index in range(1000):
                acknowledged.append(client.propose(f"i{index}", [index]))
        assert process.wait(PATIENCE_SECONDS) == 1
        log = process.stderr.read()
        assert "error: cannot write the store" in log and "Traceback" not in log
        daemon("bvc.node", home[0])
        assert acknowledged and all(client.get(each.instance).input == each.input for each in acknowledged)


async def test_a_liar_announces_itself(make_nodes, caplog):
    nodes = await make_nodes().start(0, byzantine="silent")
    assert "BYZANTINE" in caplog.text and (await nodes[0].status())["byzantine"] == "silent"


def test_feed_skips_bad_lines_and_outlives_a_restart(bvc, daemon, make_home):
    home = make_home(
        nodes=1, faults=0, dim=2, settings={"feeds": {"room": {"every_seconds": 0.1, "max_age_seconds": 120}}}
    )
    command = [sys.executable, "-m", "bvc.cli", "feed", home[0], "room"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as sensor:

        def send(text):
            print(text, file=sensor.stdin, flush=True)

        send("0 0")
        assert "dropped until the node answers" in sensor.stderr.readline()
        node = daemon("bvc.node", home[0])
        send("warm\n\n1 2 3\n[1.5, -2]")
        assert "line 2 is skipped: 'warm'" in sensor.stderr.readline()
        assert "line 4 is skipped: input has 3 coordinates" in sensor.stderr.readline()
        assert "answers again" in sensor.stderr.readline()
        code, before, _ = bvc("watch", home[0], "--feed", "room", "--count", 1)
        assert code == 0 and before.split()[1:4] == ["decided", "1.5", "-2.0"]
        assert "room  0.1 s" in bvc("status", home[0])[1]
        assert bvc("watch", home[0], "--feed", "hall")[0] == bvc("feed", home[0], "hall")[0] == 2
        node.kill()
        node.wait()
        daemon("bvc.node", home[0])
        assert bvc("watch", home[0], "--feed", "room", "--count", 1)[1].split()[0] >= before.split()[0]
        send("3,4")
        sensor.stdin.close()
        assert sensor.wait() == 0
    assert bvc("watch", home[0], "--feed", "room", "--count", 3)[1].splitlines()[-1].split()[2:4] == [
        "3.0",
        "4.0",
    ]
