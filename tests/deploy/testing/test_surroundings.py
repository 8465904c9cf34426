"""A cluster and its clients in a process that is not as our own tests leave it."""

import os
import signal
import subprocess
import sys
import time

import pytest
from freezegun import freeze_time

from bvc.protocol import OperationError
from tests.deploy.clusters import LINE, eventually, is_running

from .test_faults import failure

PAIR = {"nodes": 2, "faults": 0, "dim": 1}

ODD_HOST = """
import json, logging, os, random, resource, secrets, signal, socket, sys, threading, warnings
import numpy

warnings.simplefilter("error")
from bvc.deploy import LocalCluster
from bvc.node import Unreachable
from bvc.protocol import OperationError

def state():
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    process = dict(os.environ), handlers, signal.pthread_sigmask(signal.SIG_BLOCK, ()), threading.enumerate()
    python = sys.path[:], warnings.filters[:], logging.root.handlers[:], sys.excepthook, random.getstate()
    return process, python, numpy.geterr(), resource.getrlimit(resource.RLIMIT_NOFILE)

sys.path[:0] = [sys.argv[1], "", b"no text"]
os.environ.update(
    BVC_API_LISTEN="127.0.0.1:1", BVC_DATA_DIR=sys.argv[1], BVC_API_TLS_CERTIFICATE="theirs.crt",
    BVC_BYZANTINE="silent", BVC_OF_THE_APPLICATION="1", PYTHONWARNINGS="error", PYTHONPATH=sys.argv[1],
)
os.mkdir("gone"), os.chdir("gone"), os.rmdir("../gone")
numpy.seterr(all="raise")
socket.setdefaulttimeout(1e-6)
resource.setrlimit(resource.RLIMIT_NOFILE, (32, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
os.close(0)
before = state()

with LocalCluster(nodes=4, faults=1, dim=1, byzantine={3: "own_liars:Far"}, relay=True) as cluster:
    cluster.delay(0.01)
    cluster.propose("a", [[5e-324], [1e-323], [2e-323], None])
    assert cluster.expect_agreement("a").byzantine == {"node3": "own_liars:Far"}
    cluster.stop(0)
    try:
        # The idle connection is dead, and a long body takes more than one write.
        cluster.client(0).propose("b", numpy.ones(1_000_000))
    except Unreachable:
        print("unreachable")
    os.kill(cluster.pid(1), signal.SIGKILL)
    try:
        cluster.expect_agreement("b")
    except OperationError as error:
        print(str(error).partition(" (")[0])
assert state() == before
"""

OWN_LIARS = """
from bvc.protocol.behaviours import Behaviour

class Far(Behaviour):
    def claim(self, instance, given, seen):
        return [100]
"""

FORKING = """
import os, sys
from bvc.deploy import LocalCluster
from bvc.protocol import UsageError

with LocalCluster(nodes=2, faults=0, dim=1, relay=True) as cluster:
    cluster.propose("a", [[0], [2]])
    cluster.expect_agreement("a")
    child = os.fork()
    # Both ask at once, with the client that had a connection open.
    for _ in range(100):
        assert (cluster.client(0).get("a" if child else "b") is None) == (not child)
    if not child:
        cluster.propose("b", [[2], [4]])
        try:
            cluster.kill(0)
        except UsageError:
            sys.exit(7)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
    assert cluster.expect_agreement("b").decision == (3,)
    if not os.fork():
        sys.stdin.read()
        os._exit(0)
    print(cluster.pid(0), cluster.pid(1), os.getpgid(cluster.pid(0)), flush=True)
    if sys.argv[1] == "killed":
        os.kill(os.getpid(), 9)
"""


def test_a_cluster_works_whatever_its_host_has_changed_and_changes_nothing(tmp_path):
    (project := tmp_path / "project").mkdir()
    (project / "own_liars.py").write_text(OWN_LIARS)
    for name in ("json", "secrets", "uvloop", "prometheus_client", "sitecustomize", "node", "cli"):
        (project / f"{name}.py").write_text("raise SystemExit('the project has its own')")
    command = [sys.executable, "-c", ODD_HOST, project]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == "unreachable\nnode1 died of signal 9\n"


def test_a_behaviour_finds_its_owners_modules_that_are_named_like_pythons(tmp_path):
    (tmp_path / "test").mkdir()
    (tmp_path / "test/__init__.py").touch()
    (tmp_path / "test/liars.py").write_text(f"from colorsys import OURS\n{OWN_LIARS}")
    (tmp_path / "colorsys.py").write_text("OURS = True")
    program = """
from bvc.deploy import LocalCluster
with LocalCluster(nodes=4, faults=1, dim=1, byzantine={3: "test.liars:Far"}, autostart=False) as cluster:
    cluster.start(3)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(("ending", "code"), [("closed", 0), ("killed", -signal.SIGKILL)])
def test_a_forked_process_neither_ends_a_cluster_nor_keeps_it(python, ending, code):
    owner = python("-c", FORKING, ending, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    pids = owner.stdout.readline().split()
    assert len(pids) == 3, owner.stderr.read()
    # The forked process lives until its input is closed. A launcher that does not end is given 30 s.
    assert owner.wait(25) == code
    eventually(lambda: not any(is_running(int(pid)) for pid in pids))


def test_delays_and_timeouts_run_on_real_time_under_a_frozen_clock(bvc_cluster):
    with freeze_time("1999-12-31"):
        stopped = time.monotonic()
        cluster = bvc_cluster(**PAIR)
        cluster.delay(0.05)
        cluster.propose("slow", LINE[:2])
        assert cluster.expect_agreement("slow").seconds >= 0.05
        cluster.partition([0])
        cluster.propose("stuck", LINE[:2])
        assert "broke termination" in failure(cluster, "stuck", timeout_seconds=0.2)
        cluster.close()
        assert time.monotonic() == stopped


def test_a_relay_that_dies_is_reported(bvc_cluster):
    cluster = bvc_cluster(**PAIR)
    os.kill(cluster._backend._relay_pid, signal.SIGKILL)
    with pytest.raises(OperationError, match="the relay died of signal 9"):
        eventually(cluster.check)
