"""Feeds between real processes: frozen ones, wrong clocks, a broker and Prometheus."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from bvc.deploy.ports import reserved_ports
from tests.deploy.test_alerts import RULES
from tests.releases.source import environment
from tests.test_docs import blocks

pytestmark = pytest.mark.slow

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
SKEWED = """
import sys, time
real, real_ns, skew = time.time, time.time_ns, int(sys.argv.pop(1))
time.time, time.time_ns = lambda: real() + skew, lambda: real_ns() + skew * 10**9
from bvc.cli import main
main(sys.argv[1:])
"""


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.1)
    return found


@pytest.fixture
def room(direct_cluster):
    def start(max_age, nodes=1, dim=1, **more):
        feeds = {"room": {"every_seconds": 0.25, "max_age_seconds": max_age, **more}}
        return direct_cluster(nodes=nodes, faults=nodes // 4, dim=dim, settings={"feeds": feeds})

    return start


@pytest.fixture
def sensor(python):
    def start(cluster, skew=0):
        return python(
            "-c", SKEWED, skew, "feed", cluster.node_directory(0), "room", stdin=subprocess.PIPE, bufsize=1
        )

    return start


@pytest.fixture
def program():
    """Starts one in a group of its own, which ends with the test."""
    with ExitStack() as stack:

        def start(name, *arguments, **options):
            if not (found := shutil.which(name, path=PATH)):
                pytest.skip(f"{name} is not installed: .ci/run installs it")
            options |= {"env": os.environ | {"PATH": PATH}, "start_new_session": True, "text": True}
            process = stack.enter_context(subprocess.Popen([found, *map(str, arguments)], **options))
            stack.callback(_end, process)
            return process

        yield start


def _end(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)


def age(cluster):
    return cluster.client(0).status()["feeds"]["room"]["reading_age_seconds"]


def deliver(cluster, feeder, number):
    def decided():
        print(number, file=feeder.stdin)
        return (value := cluster.client(0).latest("room")) and value.decision == (number,)

    eventually(decided)


@pytest.mark.parametrize(("frozen", "skew"), [("node", 60), ("node", -60), ("sender", 0)])
def test_a_reading_that_waited_is_not_proposed_whatever_the_sender_s_clock(room, sensor, frozen, skew):
    cluster = room(2)
    deliver(cluster, feeder := sensor(cluster, skew), 1)
    cluster.pause(0) if frozen == "node" else feeder.send_signal(signal.SIGSTOP)
    print(77, file=feeder.stdin)
    time.sleep(3)
    cluster.resume(0) if frozen == "node" else feeder.send_signal(signal.SIGCONT)
    eventually(lambda: "is not used" in feeder.stderr.readline())
    assert age(cluster) > 2
    deliver(cluster, feeder, 2)
    assert {tick.decision for tick in cluster.client(0).history("room")} == {(1,), (2,)}


def test_a_restarted_node_gets_the_last_reading_with_its_true_age(room, sensor):
    cluster = room(600)
    deliver(cluster, sensor(cluster), 12.5)
    before = time.monotonic()
    cluster.restart(0)
    away = time.monotonic() - before
    assert eventually(lambda: age(cluster)) >= away


def test_only_the_last_whole_line_of_a_log_is_proposed(room, python, tmp_path):
    cluster = room(600)
    (tmp_path / "log").write_text("".join(f"{number}.5\n" for number in range(150_000)) + "10")
    with open(tmp_path / "log") as log:
        feeder = python("-m", "bvc.cli", "feed", cluster.node_directory(0), "room", stdin=log)
    assert "line 150001 is skipped" in feeder.stderr.read() and feeder.wait() == 0
    cluster.client(0).latest("room", wait=60)
    assert {tick.decision for tick in cluster.client(0).history("room")} == {(149_999.5,)}


def test_watch_counts_no_stale_value_and_says_when_its_node_is_gone(room, sensor, python):
    cluster = room(1)
    deliver(cluster, feeder := sensor(cluster), 1)
    eventually(lambda: cluster.client(0).latest("room").stale)
    command = "-m", "bvc.cli", "watch", cluster.node_directory(0)
    one, every = python(*command, "--feed", "room", "--count", 1, stdout=-1), python(*command, stdout=-1)
    assert "room is stale" in one.stderr.readline() and every.stdout.readline() and one.poll() is None
    eventually(lambda: print(2, file=feeder.stdin) or one.poll() == 0)
    assert one.stdout.read().split()[1:] == ["decided", "2.0"]
    cluster.kill(0)
    assert "no answer from the node" in every.stderr.readline()


def test_watch_says_when_its_node_cannot_decide(room, python):
    cluster = room(600, nodes=4)
    cluster.propose("a", [[1]] * 4)
    watcher = python("-m", "bvc.cli", "watch", cluster.node_directory(0), stdout=subprocess.PIPE)
    assert watcher.stdout.readline()
    cluster.kill(2)
    cluster.kill(3)
    assert "not ready: a decision takes 3 nodes" in watcher.stderr.readline()


def test_the_release_s_node_and_sender_work_with_today_s_on_one_store(room, sensor, python):
    cluster = room(600)
    home, old = cluster.node_directory(0), environment("0.2.0")
    feeder = python("-P", "-m", "bvc.cli", "feed", home, "room", stdin=subprocess.PIPE, bufsize=1, env=old)
    deliver(cluster, feeder, 1)
    deliver(cluster, feeder := sensor(cluster), 2)
    cluster.kill(0)
    node = python("-P", "-m", "bvc.node", home, env=old)
    eventually(cluster.client(0).ready)
    deliver(cluster, feeder, 3)
    node.terminate()
    node.wait()
    cluster.start()
    deliver(cluster, feeder, 4)
    measured = {(*tick.decision, tick.distances is not None) for tick in cluster.client(0).history("room")}
    # Today's node is given the 3 again when it is back.
    assert measured - {(3, True), (2, False)} == {(1, True), (2, True), (3, False), (4, True)}


def test_the_recipe_for_mqtt(room, program, tmp_path):
    cluster = room(600, dim=2)
    with reserved_ports(1) as (port,):
        (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
        program("mosquitto", "-c", tmp_path / "broker.conf")
        broker = "-h", "127.0.0.1", "-p", str(port)

        def publish(payload, *options):
            return (
                program("mosquitto_pub", *broker, "-t", "sensors/node0", "-m", payload, *options).wait() == 0
            )

        eventually(lambda: publish('{"t": -99, "h": 0}', "-r"))
        [recipe] = [code for code in blocks("docs/tasks/feeds.md", "sh") if "mosquitto" in code]
        for pipe in recipe.splitlines():
            pipe = pipe.replace("-h localhost -p 1883", " ".join(broker))
            program("sh", "-c", pipe.replace("cluster/node0", str(cluster.node_directory(0))))
        subscriber = program("mosquitto_sub", *broker, "-t", "agreed/room", "-C", 1, stdout=subprocess.PIPE)
        eventually(lambda: publish('{"h": 40, "t": 21.5, "id": "a"}') and subscriber.poll() == 0)
    value = json.loads(subscriber.stdout.read())
    assert (value["decision"], value["input"]) == ([21.5, 40], None) and "distances" not in value
    assert {tick.decision for tick in cluster.client(0).history("room")} == {(21.5, 40)}


@pytest.mark.timeout(400)
def test_prometheus_fires_the_alert_for_a_drifting_sensor_at_every_honest_node(room, program, tmp_path):
    cluster = room(600, nodes=4, tolerance=2)
    targets = [cluster.client(node).url.removeprefix("http://") for node in range(3)]
    config = {
        "global": {"scrape_interval": "2s", "evaluation_interval": "2s"},
        "rule_files": [str(RULES)],
        "scrape_configs": [{"job_name": "bvc", "static_configs": [{"targets": targets}]}],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))
    for node in range(3):
        cluster.client(node).push("room", [20 + node / 4])
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    program(
        "prometheus",
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address={address}",
        cwd=tmp_path,
    )
    started = time.monotonic()

    def firing():
        cluster.client(3).push("room", [20 + time.monotonic() - started])
        with (
            suppress(OSError),
            build_opener(ProxyHandler({})).open(f"http://{address}/api/v1/alerts") as answer,
        ):
            labels = [
                each["labels"] for each in json.load(answer)["data"]["alerts"] if each["state"] == "firing"
            ]
            found = {(each["instance"], each["node"]) for each in labels if "node" in each}
            return len(found) >= 3 and found

    assert eventually(firing, 300) == {(target, "node3") for target in targets}


def test_a_feed_of_a_topic_takes_lines_of_that_topic_s_shape(direct_cluster, sensor):
    feeds = {"room": {"every_seconds": 0.25, "max_age_seconds": 600, "topic": "wide", "tolerance": 1}}
    cluster = direct_cluster(nodes=1, faults=0, dim=1, topics={"wide": {"dim": 3}}, settings={"feeds": feeds})
    feeder = sensor(cluster)
    assert "line 2 is skipped" in feeder.communicate("1;2;3\n4\n")[1] and feeder.returncode == 0
    value = cluster.client(0).latest("room", wait=60)
    assert (value.decision, value.distances, value.beyond_tolerance) == ((1, 2, 3), {"node0": 0}, ())
    assert cluster.client(0).history("room")[0].decision == (1, 2, 3)
