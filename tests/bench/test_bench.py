"""The benchmark still runs, and its check of decisions can fail."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bvc.protocol import OperationError
from tests.bench.daemons import unit_square
from tests.bench.floor import floor
from tests.bench.load import count_decided

CORNERS = np.array([[[0, 0]], [[1, 0]], [[0, 1]], [[0.25, 0.25]]])


def count(decisions):
    replies = [
        {"instance": "a", "status": "decided" if each else "pending", "decision": each} for each in decisions
    ]
    return count_decided(unit_square(5), ["a"], CORNERS, list(map(json.dumps, replies)))


def bench(*arguments):
    command = [sys.executable, "-m", "tests.bench", *arguments]
    return subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)


def test_only_a_valid_and_agreed_decision_counts():
    inside, other, outside = [0.25, 0.5], [0.5, 0.25], [0.75, 0.75]
    assert count([inside] * 4) == 1
    for wrong in ([outside] * 4, [inside] * 3 + [other], [inside] * 3 + [None]):
        with pytest.raises(OperationError):
            count(wrong)


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark reads /proc")
def test_a_short_run_prints_its_table():
    output = bench("speed", "--nodes", "2", "--seconds", "0", "--batch", "2")
    heading, _, figures = [line.split("|") for line in output.splitlines() if line.startswith("|")]
    assert dict(zip(heading, figures, strict=True))[" timed "] == " 1 "


@pytest.mark.slow
def test_the_release_runs_beside_today_s_code():
    output = bench("release", "--only", "one", "--seconds", "0", "--spells", "1")
    assert "| one instance at a time, n=5, d=2 |" in output and "| ≤ 1.1 |" in output


@pytest.mark.slow
def test_a_liar_runs_in_the_release_beside_today_s_code():
    output = bench(
        "liars-beside-release", "--only", "flood", "--nodes", "5", "--seconds", "0", "--spells", "1"
    )
    assert "| 5, 1 | `flood` |" in output and "| ≥ 0.9 |" in output


@pytest.mark.slow
def test_the_reader_s_benchmark_runs():
    output = bench("reading", "--rows", "200")
    assert "| 2,000 |" in output and "against `csv` alone" in output


@pytest.mark.slow
def test_a_node_catches_up_in_the_benchmark():
    assert "| catching up from its start" in bench("catching-up", "--instances", "2500")


@pytest.mark.slow
def test_the_floor_answers():
    with floor(3) as load:
        assert load.run(5).median > 0
