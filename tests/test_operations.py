"""The operator's tasks, run as they are written, on a cluster that the release made."""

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
from tests.releases.source import environment
from tests.test_docs import text_of

TASKS = [
    "Set up",
    "Upgrade from 0.1.0",
    "Back up a node",
    "Restore a node",
    "Replace a member",
    "Rotate a key",
]
# The upgrade installs nothing here: it only uncovers today's code.
BEFORE = "pip() { unset PYTHONPATH; }"
AFTER = """
bvc propose cluster/node0 last 1 --wait 0 || true
bvc propose cluster/node1 last 2 --wait 0 || true
bvc propose cluster/node2 last 3 --wait 60
"""


def commands(task):
    [section] = [each for each in text_of("docs/operations.md").split("\n## ") if each.startswith(task)]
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
    assert sum(commands(task).count("bvc ") for task in TASKS) == sum(
        code.count("bvc ")
        for code in re.findall(r"```sh\n(.*?)```", text_of("docs/operations.md"), re.DOTALL)
    )


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_tasks_in_turn(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with ExitStack() as stack:
        base, log = reserve_range(stack, 8), stack.enter_context((tmp_path / "log").open("w+"))
        script = "\n".join([BEFORE, *map(commands, TASKS), AFTER])
        script = script.replace("init cluster", f"init cluster --base-port {base}").replace(
            ":7404", f":{base + 4}"
        )
        variables = environment("0.1.0") | {"PATH": path}
        shell = subprocess.Popen(
            ["sh", "-exc", script],
            cwd=tmp_path,
            env=variables,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            code = shell.wait(800)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    output = (tmp_path / "log").read_text()
    assert code == 0, output
    assert output.count("first decided 2.0") == 3 and "last decided 2.0" in output
    assert "will rejoin" in output and not re.search("reload refused|misbehaved|forgot|Traceback", output)
    assert len(set(re.findall(r"^Revision: (\w+)\nOpen", output, re.MULTILINE))) == 1
    # SQLite keeps the store's format here.
    assert (tmp_path / "cluster-0.1.0/node0/data/store.sqlite3").read_bytes()[60:64] == (1).to_bytes(4)
