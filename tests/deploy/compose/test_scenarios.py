"""Scenarios and the pytest fixture in real containers."""

import json
import os
import signal
import sys

import pytest

from tests.deploy.scenario import stories

from .containers import BVC, CHECKOUT, our_objects, run

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1200), pytest.mark.usefixtures("nothing_left")]


def test_the_tests_of_faults_pass_in_containers_too():
    tests = "tests/deploy/testing/test_faults.py"
    run(sys.executable, "-m", "pytest", tests, "--bvc-on=compose", "--timeout=900", cwd=CHECKOUT)


def test_a_behaviour_of_ones_own_runs_in_a_container(tmp_path):
    (tmp_path / "own.py").write_text(
        "from bvc.protocol.behaviours import Behaviour\n"
        "class Far(Behaviour):\n"
        "    def claim(self, instance, given, seen):\n"
        "        return (42.0,)\n"
    )
    # With no fault tolerated, the decision is the midpoint of the two inputs.
    path = stories.written(tmp_path, "[cluster]\nnodes = 2\nfaults = 0\ndim = 1\n[liars]\n1 = 'own:Far'\n")
    options = ["--on", "compose", "--json", "--logs", tmp_path / "logs", "--report", tmp_path / "out.html"]
    done = run(*BVC, "scenario", path, *options, code=1, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    *instances, summary = map(json.loads, done.stdout.splitlines())
    assert len(summary["checks"]["validity"]) == len(instances) == 20
    assert all(21 <= each["decisions"]["node0"][0] <= 21.5 for each in instances)
    assert "own:Far" in (tmp_path / "logs/node1.log").read_text()
    assert "FAILED: story on compose" in (tmp_path / "out.html").read_text()


def test_ctrl_c_removes_running_paused_and_dead_containers(python, tmp_path, scratch):
    before = our_objects()
    process = python(
        "-m", "bvc.cli", "scenario", stories.written(tmp_path, stories.ENDLESS), "--on", "compose"
    )
    try:
        assert any("kill node2" in line for line in process.stderr)
        # Four nodes with a volume each, the relay, and the network.
        assert len(our_objects() - before) == 10
    finally:
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate()
    assert process.returncode == 130 and "Traceback" not in errors and not list(scratch.iterdir())
