import math
import statistics
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def rows(output, kind):
    cells = [line.split()[1:] for line in output.splitlines() if line.startswith(f"{kind} ")]
    return [[float(cell) for cell in [c for c in row if not c.startswith("node")][:3]] for row in cells]


def assert_tells_the_story(output):
    inputs, decisions, [median] = rows(output, "input"), rows(output, "decision"), rows(output, "median")
    assert len(inputs) == 6 and len(decisions) == 5
    assert median == pytest.approx(
        [statistics.median(column) for column in zip(*inputs, strict=True)], abs=1e-4
    )
    assert abs(math.fsum(median) - 1) > 0.1 and "The median fails" in output
    assert all(math.fsum(decision) == pytest.approx(1, abs=2e-4) for decision in decisions)


def test_the_median_fails_on_the_inputs_that_the_nodes_agreed_on(tmp_path):
    assert_tells_the_story(
        call(sys.executable, "-m", "bvc.cli", "demo", "--report", "demo.html", cwd=tmp_path)
    )
    assert "<svg" in (tmp_path / "demo.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_last_commit_works_when_installed_elsewhere(tmp_path, source):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call("git", "clone", "--quiet", ROOT, "clone", cwd=tmp_path)
        call(sys.executable, "-m", "build", "--outdir", "dist", "clone", cwd=tmp_path)
        [requirement] = (tmp_path / "dist").glob("*.whl")
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    call("venv/bin/pip", "install", "--constraint", ROOT / "constraints.txt", requirement, cwd=tmp_path)
    assert_tells_the_story(call("venv/bin/bvc", "demo", "--report", "demo.html", cwd=tmp_path))
