"""The rolling upgrade on daemons. tests/deploy/compose has it in containers."""

import re
from contextlib import ExitStack

import pytest

from bvc.deploy.ports import LOOPBACK, reserved_ports

from .rolling import BEHAVIOUR, HONEST, LIAR, NODES, RELEASE, SHAPE, roll_there_and_back
from .source import environment, run_python

INIT = """
import sys
from bvc.node import init_cluster
from bvc.protocol import Parameters
init_cluster(sys.argv[1], Parameters(**{}), addresses={}, settings={{"fsync": False}})
"""


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("algorithm", ["fast", "identical"])
def test_a_cluster_with_a_liar_decides_throughout_an_upgrade_and_the_way_back(algorithm, python, tmp_path):
    processes, variables = {}, {}

    def install(release):
        variables.clear()
        variables.update(environment(release), PYTHONDONTWRITEBYTECODE="")

    def start(node):
        lying = ["--byzantine", BEHAVIOUR] * (node == LIAR)
        with (tmp_path / f"{node}.log").open("a") as log:
            home = tmp_path / "cluster" / f"node{node}"
            processes[node] = python("-P", "-m", "bvc.cli", "node", home, *lying, env=variables, stderr=log)

    def stop(node):
        processes[node].terminate()
        assert processes[node].wait(60) == 0

    with ExitStack() as stack:
        each = [f"{LOOPBACK}:{port}" for port in stack.enter_context(reserved_ports(2 * len(NODES)))]
        script = INIT.format(SHAPE | {"algorithm": algorithm}, list(zip(each[::2], each[1::2], strict=True)))
        run_python(RELEASE, "-c", script, tmp_path / "cluster")
        install(RELEASE)
        for node in NODES:
            start(node)
        roll_there_and_back(tmp_path / "cluster", install, stop, start)
    logs = "".join((tmp_path / f"{node}.log").read_text() for node in HONEST)
    assert set(re.findall(r"peer misbehaved .*peer=(\w+)", logs)) == {f"node{LIAR}"}
    assert not re.search("ERROR|WARNING.*revision|hello is malformed", logs)
