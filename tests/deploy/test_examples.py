import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bvc.geometry import in_hull
from tests.deploy.compose.containers import free_base_port

DOCS = Path(__file__).parents[2] / "docs"


def run(name):
    """The numbers in each line that the example prints."""
    done = subprocess.run(
        [sys.executable, DOCS / "examples" / name], capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, done.stderr) == (0, "")
    return [[float(number) for number in re.findall(r"\d[\d.]*", line)] for line in done.stdout.splitlines()]


def test_the_page_runs_every_example():
    commands = re.findall(r"python docs/examples/([\w.]+)", (DOCS / "tasks/run.md").read_text("utf-8"))
    assert commands == ["weights.py", "robots.py", "stream.py"]
    assert sorted(commands) == sorted(path.name for path in (DOCS / "examples").glob("*.py"))


def test_weights():
    median, decision = run("weights.py")
    assert median[-1] == pytest.approx(0.525)
    assert decision[-1] == 1
    assert sum(decision[:4]) == pytest.approx(1, abs=0.002)


def test_robots():
    lines = run("robots.py")
    assert [robot for robot, *_ in lines] == [0, 1, 2, 3]
    for _, x, y, outside in lines:
        assert (x, y) == pytest.approx(tuple(lines[0][1:3]), abs=0.011)
        assert in_hull((x, y), [(-0.01, -0.01), (40.01, 4.99), (35.01, 30.01), (4.99, 25.01)])
        assert outside == 0


def test_stream():
    lines = sorted(run("stream.py"))
    assert [tick for tick, *_ in lines] == list(range(10))
    for tick, temperature, humidity in lines:
        assert temperature == pytest.approx(20 + tick / 2, abs=0.21)
        assert humidity == pytest.approx(45 - tick, abs=1.01)


@pytest.mark.slow
def test_thermometers():
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "COUNT": "6", "BASE_PORT": str(free_base_port(10))}
    script = ["sh", DOCS / "examples" / "thermometers.sh"]
    done = subprocess.run(script, env=environment, capture_output=True, text=True, timeout=200, check=True)
    values = re.findall(r"^(room:\S+) decided (\S+)", done.stdout, re.M)
    assert len(values) == 6 and values == sorted(values)
    assert all(19.8 <= float(value) <= 41 for _, value in values)
