"""Nodes inside a program that has its own ideas of numpy, logging, metrics and its directory, and forks."""

import os
import subprocess
import sys

import pytest

from bvc.node import Node

PROGRAM = """
import asyncio, logging, os, signal, sys, time, warnings

def state():
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    return dict(os.environ), handlers, sys.path[:], logging.root.handlers[:], sys.stderr

def record(*arguments, **options):
    made = logging.LogRecord(*arguments, **options)
    made.event, made.fields = ["theirs"], "theirs"
    return made

logging.setLogRecordFactory(record)
logging.basicConfig(level=logging.DEBUG)
before = state()

from bvc.node import Node
import numpy

warnings.simplefilter("error")
warnings.filterwarnings("ignore", ".*fork")
numpy.seterr(all="raise")
TINY = [[5e-324 * (1 + 2 * node + axis % 2 * node * node) for axis in range(200)] for node in range(2)]

async def main():
    async with Node("node0") as one, Node("node1") as other:
        os.chdir("/")
        await one.reload()
        await other.propose("a", TINY[1])
        assert (await one.propose("a", TINY[0], wait=60)).decided
        assert "bvc_decision_seconds_count 1.0" in await one.metrics()
        reading, writing = os.pipe()
        if not os.fork():
            os.close(writing)
            os.read(reading, 1)
            os._exit(0)
    async with Node(os.path.join(sys.argv[1], "node0")) as again:
        assert (await again.get("a")).decided

asyncio.run(main())
assert state() == before and set(numpy.geterr().values()) == {"raise"}
"""

FORKING = """
import asyncio, os, socket, sys
from bvc.node import Cluster, Node
from bvc.node.config.addresses import Address
from bvc.node.errors import StorageError

loop = asyncio.new_event_loop()
node = Node("node0", api_listen="")
loop.run_until_complete(node.start())
if not os.fork():
    if sys.argv[1] == "stops":
        loop.run_until_complete(node.stop())
    sys.exit()
os.wait()
socket.create_connection(Address.parse(Cluster.load(".").members[0].address)).close()
try:
    loop.run_until_complete(Node("node0", api_listen="").start())
except StorageError as error:
    print(str(error).partition(" is ")[2], flush=True)
loop.run_until_complete(node.propose("after", [7]))
os._exit(0)
"""


def test_nodes_work_whatever_their_host_has_changed_and_change_nothing(make_home, tmp_path):
    home = make_home(nodes=2, faults=0, dim=200, validity="box")
    variables = os.environ | {"PROMETHEUS_MULTIPROC_DIR": str(tmp_path), "BVC_NO_SETTING": "1"}
    command = [sys.executable, "-c", PROGRAM, home.directory]
    done = subprocess.run(command, cwd=home.directory, env=variables, capture_output=True, text=True)
    assert done.returncode == 0 and "node started" in done.stderr, done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("child", ["exits", "stops"])
async def test_a_forked_process_leaves_its_parent_the_store_and_the_ports(make_home, child):
    home = make_home(nodes=1, faults=0, dim=1)
    command = [sys.executable, "-c", FORKING, child]
    done = subprocess.run(command, cwd=home.directory, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "in use by another running node\n"), done.stderr
    # The parent ended as in a crash, so what it acknowledged must have been in the write-ahead log.
    async with Node(home.directory / "node0") as node:
        found = await node.get("after")
        assert found and found.input == (7,)
