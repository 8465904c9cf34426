"""The operator's tasks, run as they are written, on a cluster that the release made."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from bvc.deploy.ports import LOOPBACK, reserved_ports
from bvc.node import Cluster
from tests.releases.rolling import is_upgraded
from tests.releases.source import environment
from tests.test_docs import blocks, text_of

TASKS = [
    "Set up",
    "Use separate hosts",
    "Upgrade from 0.1.0",
    "Back up a node",
    "Replace a member",
    "Restore a node",
    "Change a token",
    "Renew the API's certificate",
]
PAGES = "\n".join(text_of(f"docs/tasks/{page}.md") for page in ("operations", "recovery", "keys", "upgrade"))
ROLLING = ["Upgrade from 0.2.0", "Go back to 0.2.0"]
# Nothing is installed here: an upgrade uncovers today's code, and going back covers it again.
BEFORE = """
RELEASE=$PYTHONPATH
pip() { case "$*" in *bvc-0.2.0) export PYTHONPATH=$RELEASE ;; *) unset PYTHONPATH ;; esac; }
"""
AFTER = """
bvc propose cluster/node0 last 1 --wait 0 || true
bvc propose cluster/node1 last 2 --wait 0 || true
bvc propose cluster/node2 last 3 --wait 60
"""


def commands(task):
    [section] = [each for each in PAGES.split("\n## ") if each.startswith(task)]
    return "".join(re.findall(r"```sh\n(.*?) *```", section, re.DOTALL))


def reserve_range(stack, count):
    while True:
        with suppress(OSError, OverflowError), ExitStack() as attempt:
            [base] = attempt.enter_context(reserved_ports(1))
            for port in range(base + 1, base + count):
                holder = attempt.enter_context(socket.socket())
                holder.bind((LOOPBACK, port))
                holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            stack.enter_context(attempt.pop_all())
            return base


def test_every_command_is_in_a_task():
    # tests/deploy/kubernetes runs the last.
    assert sum(commands(task).count("bvc ") for task in [*TASKS, *ROLLING, "On Kubernetes"]) == sum(
        code.count("bvc ") for code in re.findall(r"```sh\n(.*?)```", PAGES, re.DOTALL)
    )


def run_with_its_jobs(command, directory, variables):
    """All that it printed, which is also in the file `log` meanwhile. No job of its outlasts it."""
    with (directory / "log").open("w") as log:
        shell = subprocess.Popen(
            command, cwd=directory, env=variables, stdout=log, stderr=log, start_new_session=True
        )
        try:
            code = shell.wait(800)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    output = (directory / "log").read_text()
    assert code == 0, output
    return output


def run_script(directory, release, *parts, unwanted="reload refused|misbehaved|forgot|Traceback"):
    """What it printed and its nodes logged. It begins with that release installed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with ExitStack() as stack:
        base = reserve_range(stack, 8)
        script = "\n".join(parts).replace("init cluster", f"init cluster --base-port {base}")
        command = ["sh", "-exc", script.replace(":7404", f":{base + 4}")]
        output = run_with_its_jobs(command, directory, environment(release) | {"PATH": path})
    assert not re.search(unwanted, output), output
    return output


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_tasks_in_turn(tmp_path):
    output = run_script(tmp_path, "0.1.0", BEFORE, *map(commands, TASKS), AFTER)
    assert output.count("first decided 2.0") == 3 and "last decided 2.0" in output and "will rejoin" in output
    assert len(set(re.findall(r"^Revision: (\w+)\nOpen", output, re.MULTILINE))) == 1
    # SQLite keeps the store's format here.
    assert (tmp_path / "cluster-0.1.0/node0/data/store.sqlite3").read_bytes()[60:64] == (1).to_bytes(4)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_restored_node_refuses_a_key_that_was_retired_since_its_backup(tmp_path):
    run_script(
        tmp_path,
        None,
        commands("Set up"),
        commands("Back up a node"),
        "mkdir retired && cp -p cluster/node2/node.* cluster/node2/cluster.toml retired/",
        commands("Replace a member"),
        "bvc node retired --peer-listen 127.0.0.1:0 --set api_listen= &",
        commands("Restore a node"),
        "for _ in $(seq 30); do bvc status cluster/node1 | grep 'rejected.*unknown-cert' && break; done",
        AFTER,
        "bvc status cluster/node1 --json > status.json",
    )
    status = json.loads((tmp_path / "status.json").read_text())
    revision = Cluster.load(tmp_path / "cluster").revision
    assert status["revision"] == revision != Cluster.load(tmp_path / "node1-backup").revision
    assert status["ready"] and status["rejections"]["unknown-certificate"]
    assert [peer["revision"] for peer in status["peers"].values()] == [revision] * 3


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_rolling_upgrade_and_the_way_back(tmp_path):
    steps = [
        commands(task).replace("node0", f"node{node}").replace("PID0", f"PID{node}")
        + f"bvc status cluster/node{node} --json >> statuses"
        for task in ROLLING
        for node in range(4)
    ]
    output = run_script(tmp_path, "0.2.0", BEFORE, commands("Set up"), *steps, AFTER)
    statuses = map(json.loads, (tmp_path / "statuses").read_text().splitlines())
    assert [is_upgraded(status) for status in statuses] == [True] * 4 + [False] * 4
    assert "last decided 2.0" in output


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_page_on_topics(tmp_path):
    script = "".join(blocks("docs/tasks/topics.md", "sh"))
    output = run_script(tmp_path, None, script, unwanted="reload refused|misbehaved|Traceback")
    assert len(re.findall(r"^q1 (decided )?0.4\d* 0.[34]\d* 0.[12]", output, re.MULTILINE)) == 3, output
    assert "Signed by" in output and Cluster.load(tmp_path / "cluster/node3").retired_topics == ("weights",)
