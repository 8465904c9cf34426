"""The benchmark still runs, and its check of decisions can fail."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from bvc.protocol import OperationError
from tests.bench.load import count_decided
from tests.bench.speed import unit_square

CORNERS = ([0, 0], [1, 0], [0, 1], [0.25, 0.25])


def answers(*decisions):
    replies = [
        {"instance": "a", "status": "decided" if each else "pending", "decision": each} for each in decisions
    ]
    bodies = [json.dumps({"instances": [reply]}) for reply in replies]
    return [({"a": corner}, body) for corner, body in zip(CORNERS, bodies, strict=True)]


def test_only_a_valid_and_agreed_decision_counts():
    inside, other, outside = [0.25, 0.5], [0.5, 0.25], [0.75, 0.75]
    assert count_decided(unit_square(5), answers(*[inside] * 4)) == 1
    for wrong in ([outside] * 4, [inside] * 3 + [other], [inside] * 3 + [None]):
        with pytest.raises(OperationError):
            count_decided(unit_square(5), answers(*wrong))


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")
def test_a_short_run_prints_its_table():
    command = [sys.executable, "-m", "tests.bench", "latency", "--nodes", "2", "--seconds", "0"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True)
    heading, _, figures = [line.split("|") for line in run.stdout.splitlines() if line.startswith("|")]
    assert dict(zip(heading, figures, strict=True))[" timed "] == " 1 "


@pytest.mark.slow
def test_the_reader_s_benchmark_runs():
    command = [sys.executable, "-m", "tests.bench", "reading", "--rows", "200"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True)
    assert "| 2,000 |" in run.stdout and "against `csv` alone" in run.stdout
