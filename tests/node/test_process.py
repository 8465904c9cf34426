"""A daemon and the client commands as processes: signals, standard streams, descriptors and exit codes."""

import fcntl
import os
import re
import resource
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from bvc.node import Client, Cluster, Node, StorageError
from bvc.node.errors import UnusableStore
from bvc.node.store import SqliteStorage
from tests.deploy.clusters import eventually
from tests.node.support import PATIENCE_SECONDS

# Sends the process a signal as it begins to import a module.
SIGNAL_AT_IMPORT = """
import os, runpy, sys
name, number, module = sys.argv[1:4]
del sys.argv[1:4]
def hook(event, data):
    if event == "import" and data[0] == name:
        os.kill(os.getpid(), int(number))
sys.addaudithook(hook)
runpy.run_module(module, run_name="__main__")
"""
FIRST_SLOW_IMPORTS = [("argparse", ["bvc.node"]), ("typer", ["bvc.cli", "node"])]


@pytest.fixture
def home(make_home):
    return make_home(nodes=1, faults=0, settings={"fsync": False})


def wait_until_ready(process, client):
    eventually(lambda: client.ready() or process.poll() is not None)
    assert process.poll() is None


def decides(process, home):
    with Client.from_directory(home[0]) as client:
        wait_until_ready(process, client)
        return client.propose("a", [1], wait=PATIENCE_SECONDS).decided


def finish(process):
    _, log = process.communicate(timeout=PATIENCE_SECONDS)
    return process.returncode, log


def full_pipe(stack):
    reader, writer = os.pipe()
    for end in (reader, writer):
        stack.callback(os.close, end)
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"\n" * 4096)
    os.set_blocking(writer, True)
    return reader, writer


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(("name", "command"), FIRST_SLOW_IMPORTS)
def test_a_stop_during_the_imports_is_clean(python, home, name, command, number):
    assert finish(python("-c", SIGNAL_AT_IMPORT, name, int(number), *command, home[0])) == (0, "")


def test_an_early_sighup_waits_and_a_storm_of_signals_is_one_clean_stop(python, home):
    name, command = FIRST_SLOW_IMPORTS[-1]
    process = python("-c", SIGNAL_AT_IMPORT, name, int(signal.SIGHUP), *command, home[0])
    assert "node started" in process.stderr.readline()
    assert any("reloaded" in line for line in process.stderr)
    home.install(0, home.new_key(0))
    process.send_signal(signal.SIGUSR1)
    process.send_signal(signal.SIGHUP)
    assert Cluster.load(home[0]).revision[:16] in process.stderr.readline()
    assert decides(process, home)
    while process.poll() is None:
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            process.send_signal(number)
        time.sleep(0.002)
    code, log = finish(process)
    assert code == 0 and "Traceback" not in log
    assert not [path for path in (home[0] / "data").iterdir() if path.stat().st_mode & 0o077]


def test_a_later_second_signal_ends_a_stop_that_is_stuck(python, home):
    script = (
        "import sys, time, bvc.node.__main__ as program, bvc.node.runtime as runtime;"
        "runtime.Runtime.stop = lambda _: time.sleep(3600); program.main(sys.argv[1:])"
    )
    process = python("-c", script, home[0])
    assert "node started" in process.stderr.readline()
    for _ in range(10 * PATIENCE_SECONDS):
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.1)
            break
    assert process.returncode == 0


@pytest.mark.parametrize("kind", ["unread", "closed", pytest.param("broken", marks=pytest.mark.slow)])
def test_a_node_decides_and_stops_whatever_its_streams_are(python, home, kind):
    with ExitStack() as stack:
        reader, writer = full_pipe(stack)
        options = {"preexec_fn": lambda: os.closerange(0, 3)} if kind == "closed" else {}
        process = python("-m", "bvc.node", home[0], stderr=writer, **options)
        if kind == "broken":
            os.dup2(writer, reader)
        assert decides(process, home)
        process.terminate()
        assert process.wait(PATIENCE_SECONDS) == 0
    assert b"node" not in (home[0] / "data/lock").read_bytes()


def test_lines_that_nobody_reads_are_bounded_and_their_loss_is_told(python):
    script = """
import logging, sys, time
from bvc.node import logs, streams
logs.configure_logging("text", "info")
for _ in range(3000):
    logging.warning("x" * 900)
print(flush=True)
sys.stdin.readline()
while streams._raw_stderr()._waiting:
    time.sleep(0.01)
logging.warning("last")
"""
    process = python("-c", script, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    process.stdout.readline()
    *kept, last = finish(process)[1].splitlines()
    assert 1000 < len(kept) < 2000 and f"lost_lines={3000 - len(kept)}" in last


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_command_fails_on_a_lost_result_but_keeps_its_code_on_a_lost_message(python, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with open("/dev/full", "w") as full:
        result = finish(python("-m", "bvc.cli", "--version", stdout=full, env=environment))
        assert result == (1, "error: standard output: No space left on device\n")
        assert finish(python("-m", "bvc.cli", "status", tmp_path, stderr=full))[0] == 2
    closed = python(
        "-m", "bvc.cli", "status", tmp_path, stdout=subprocess.PIPE, preexec_fn=lambda: os.close(2)
    )
    assert closed.communicate() == ("", "") and closed.returncode == 2


def test_idle_clients_leave_a_peer_its_descriptors(python, make_home):
    home = make_home(nodes=2, faults=0)
    process = python(
        "-m", "bvc.node", home[0], preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
    )
    assert any("node started" in line for line in process.stderr)
    with ExitStack() as stack, Client.from_directory(home[0]) as client:
        for index in range(600):
            sock = stack.enter_context(socket.create_connection(client._address))
            token = home.token(0) if index % 2 else ""
            sock.sendall(f"GET /livez HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n\r\n".encode())
            assert b" 200 " in sock.recv(1000)
        python("-m", "bvc.node", home[1])
        wait_until_ready(process, client)


def test_a_corrupt_store_exits_with_the_code_that_systemd_does_not_restart(python, home):
    (home[0] / "data/store.sqlite3").write_bytes(b"not a database" * 100)
    twice = ["--byzantine", "silent", "--byzantine", "", "--set", "fsync=1", "--set", "fsync=0"]
    code, log = finish(python("-m", "bvc.node", home[0], *twice))
    unit = (Path(__file__).parents[2] / "deploy/bvc.service").read_text()
    assert f"\nRestartPreventExitStatus={code}\n" in unit and code == 2
    assert re.fullmatch(
        r"warning: --byzantine .* ''\nwarning: .*'fsync'.* '0'\nerror: .* is corrupt.*\n", log
    )


def test_a_crash_is_in_the_log_even_with_no_exit_handlers(python, home):
    script = (
        "import os, sys, bvc.node.__main__ as program, bvc.node.process as process;"
        "process._tune_process = lambda: 1 / 0; os._exit(program.main(sys.argv[1:]))"
    )
    code, log = finish(python("-c", script, home[0]))
    assert code == 1 and "ZeroDivisionError" in log


async def test_another_nodes_store_needs_an_operator_and_a_busy_one_does_not(home):
    SqliteStorage(home[0] / "data", home.cluster.fingerprint, "other").close()
    with pytest.raises(UnusableStore, match="belongs to other"):
        await Node(home[0]).start()
    with open(home[0] / "data/lock") as lock, pytest.raises(StorageError, match="in use") as busy:
        fcntl.flock(lock, fcntl.LOCK_EX)
        await Node(home[0]).start()
    assert not isinstance(busy.value, UnusableStore)
