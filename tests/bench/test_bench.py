"""The benchmark still runs, its check of decisions can fail, and it rewrites only its part of the page."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bvc.protocol import OperationError
from tests.bench.daemons import unit_square
from tests.bench.load import count_decided
from tests.bench.page import with_result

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


def test_a_result_replaces_its_own_section_and_keeps_the_prose():
    prose = "# Page\n\n### A\n\nprose\n\n## Results\n\n"
    page = prose + "Old machine.\n\n### Gone\n\n0\n\n### A\n\n1\n\n### C\n\n3\n"
    for heading, body in (("B", "\n2\n"), ("A", "\nnew\n")):
        page = with_result(page, "Machine.", "ABC", heading, body)
    assert page == prose + "Machine.\n\n### A\n\nnew\n\n### B\n\n2\n\n### C\n\n3\n"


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
