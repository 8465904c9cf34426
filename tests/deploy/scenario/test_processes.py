import json
import os
import resource
import signal

import pytest

from bvc.deploy import LocalCluster
from bvc.deploy.scenario.file import read_scenario, shipped_names
from bvc.deploy.scenario.runner import run_scenario
from bvc.protocol import OperationError
from tests.deploy.clusters import processes_that_name

from . import stories
from .stories import FOUR_NODES, written

needs_proc = pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="finds processes through /proc")


def test_the_promised_scenarios_are_shipped():
    promised = "broken-delta colluders equivocator partition power-cut rolling-restart too-many-liars"
    assert shipped_names() == promised.split()


def test_a_failure_exits_1_and_keeps_the_logs_and_a_report(tmp_path, scratch, bvc):
    code, out, err = bvc("scenario", "too-many-liars", "--report", tmp_path / "out.html")
    assert code == 1 and "validity: BROKEN" in out and out.endswith("FAILED: too-many-liars on processes\n")
    (logs,) = scratch.iterdir()
    assert str(logs) in err and "BYZANTINE" in (logs / "node4.log").read_text()
    assert sorted(path.name for path in logs.iterdir()) == [f"node{node}.log" for node in range(5)]
    page = (tmp_path / "out.html").read_text()
    assert "FAILED: too-many-liars on processes" in page and "<svg" in page


def test_a_pass_leaves_nothing_and_a_backlog_is_no_stall(tmp_path, scratch, bvc):
    # Nodes refuse all but four proposals until the heal, which therefore must not wait for them.
    text = f"""{FOUR_NODES}
        [settings]
        max_open_instances = 4
        [load]
        instances = 30
        every_seconds = 0
        [[mishap]]
        at_seconds = 0
        partition = [[0, 1]]
        [[mishap]]
        at_seconds = 0.1
        heal = true
        [check]
        timeout_seconds = 3600
    """
    code, out, _ = bvc("scenario", written(tmp_path, text), "--json")
    *instances, summary = map(json.loads, out.splitlines())
    assert code == 0 and not list(scratch.iterdir())
    assert [each["instance"] for each in instances if each["valid"]] == [f"i{n:02}" for n in range(30)]
    assert summary == {
        "scenario": "story",
        "on": "processes",
        "passed": True,
        "checks": {"validity": [], "agreement": [], "termination": [], "durability": []},
        "failures": {},
    }


def test_a_daemon_that_dies_by_itself_ends_the_story(tmp_path, scratch):
    text = (
        f"{FOUR_NODES}[[mishap]]\nat_seconds = 0\nkill = 0\n[[mishap]]\nat_seconds = 3600\nrestart = 'all'\n"
    )
    story = read_scenario(written(tmp_path, text))

    class Unlucky(LocalCluster):
        def kill(self, *nodes):
            os.kill(self.pid(2), signal.SIGKILL)

    with pytest.raises(OperationError, match="node2 died of signal 9"):
        run_scenario(story, Unlucky(story.parameters))
    (logs,) = scratch.iterdir()
    assert "node started" in (logs / "node2.log").read_text()


@pytest.mark.slow
@needs_proc
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_nothing(python, tmp_path, scratch, number):
    process = python("-m", "bvc.cli", "scenario", written(tmp_path, stories.ENDLESS))
    assert any("kill node2" in line for line in process.stderr)
    assert len(processes_that_name(scratch)) >= 4
    process.send_signal(number)
    assert "Traceback" not in process.stderr.read()
    assert process.wait() == 128 + number
    assert not processes_that_name(scratch) and not list(scratch.iterdir())


def test_more_links_than_the_relay_could_carry_are_refused(python, tmp_path, scratch):
    text = "[cluster]\nnodes = 13\nfaults = 1\ndim = 1\n[[mishap]]\nat_seconds = 1\ndelay = { seconds = 1 }\n"

    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    process = python("-m", "bvc.cli", "scenario", written(tmp_path, text), preexec_fn=few_files)
    assert process.stderr.read().startswith("error: cannot cut or delay 78 links between 13 processes")
    assert process.wait() == 2 and not list(scratch.iterdir())
