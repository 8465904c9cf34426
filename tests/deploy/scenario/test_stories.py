"""What must hold of a scenario on any back end."""

import math
from dataclasses import replace

import pytest

from bvc.deploy.scenario.file import SHIPPED, read_scenario, shipped_names
from bvc.deploy.scenario.runner import run_scenario, stage
from bvc.geometry import in_hull

from .stories import FOUR_NODES, STRANDED, broken, written

# Every quorum needs a node that was killed or paused, and has to cross a slow link.
EVERY_MISHAP = f"""{FOUR_NODES}
[load]
instances = 3
every_seconds = 0.2
[[mishap]]
at_seconds = 0
delay = {{ seconds = 0.2, between = [0, 1], and = [2, 3] }}
[[mishap]]
at_seconds = 0.1
pause = [0, 1]
[[mishap]]
at_seconds = 0.1
kill = 2
[[mishap]]
at_seconds = 0.5
resume = 0
[[mishap]]
at_seconds = 0.5
restart = [1, 2]
[[mishap]]
at_seconds = 0.6
kill = 3
"""


COMPOSE = [pytest.mark.compose, pytest.mark.timeout(1200)]
BRIEF = ("equivocator", "partition")


@pytest.fixture(params=["processes", pytest.param("compose", marks=COMPOSE)])
def on(request):
    if request.param == "compose":
        request.getfixturevalue("nothing_left")
    return request.param


def play_file(path, on, logs):
    story = read_scenario(path)
    story = replace(story, settings={**story.settings, "keep_trace": True})
    return run_scenario(story, stage(story, on), logs=logs)


@pytest.mark.parametrize(
    ("on", "name"),
    [
        *(
            pytest.param("processes", name, marks=[pytest.mark.slow] * (name not in BRIEF))
            for name in shipped_names()
        ),
        *(pytest.param("compose", name, marks=COMPOSE) for name in shipped_names()),
    ],
    indirect=["on"],
)
def test_a_shipped_scenario_gives_its_verdict(name, on, tmp_path):
    verdict = play_file(SHIPPED / f"{name}.toml", on, tmp_path)
    results = verdict.results
    if name == "too-many-liars":
        assert not verdict.passed and "validity" in broken(verdict)
        return
    assert broken(verdict) == {}
    if name == "broken-delta":
        assert any("δ" in reason for reason in verdict.failures.values())
        return
    assert all(result.ok for result in results)
    if name == "equivocator":
        assert list(results[0].misbehaviour) == ["node4"]
    if name == "colluders":
        assert sum(map(_colluded, results)) > len(results) / 2
    starts = [(tmp_path / f"{node}.log").read_text().count("node started") for node in results[0].nodes]
    assert starts == {"power-cut": [2] * 5, "rolling-restart": [2, 2, 2, 2, 1]}.get(name, [1] * len(starts))


def _colluded(result):
    """Both lies were accepted, and are one point that the honest inputs do not allow."""
    claims = [claim for told in result.claims.values() for claim in told]
    honest = list(result.honest_inputs.values())
    return len(claims) == 2 and math.dist(*claims) < 1e-12 and not in_hull(claims[0], honest)


def test_lasting_mishaps_prevent_decisions(on, tmp_path):
    verdict = play_file(written(tmp_path, STRANDED), on, tmp_path)
    assert list(broken(verdict)) == ["termination"]
    assert verdict.problems["termination"][-1] == "i1: pending at node0, node2, node3"


def test_every_mishap_is_survived(on, tmp_path):
    verdict = play_file(written(tmp_path, EVERY_MISHAP), on, tmp_path)
    assert broken(verdict) == {}
    assert all({"node0", "node1", "node2"} <= result.decisions.keys() for result in verdict.results)
    # No load can make a decision faster than its messages: at least three cross a slow link in turn.
    assert verdict.results[-1].seconds >= 0.6
