"""What must hold of a scenario on any back end."""

import math
from dataclasses import replace

import pytest

from bvc.cli import main
from bvc.deploy.scenario.file import SHIPPED, read_scenario
from bvc.deploy.scenario.runner import run_scenario, stage
from bvc.geometry import in_hull

FOUR_NODES = "[cluster]\nnodes = 4\nfaults = 1\ndim = 1\n"

# Node 0 is cut off and node 1 frozen, for good, after i0. The other two are no quorum.
STRANDED = f"""{FOUR_NODES}
[load]
instances = 2
every_seconds = 0.2
[[mishap]]
at_seconds = 0.1
partition = [[0]]
[[mishap]]
at_seconds = 0.1
pause = 1
[check]
timeout_seconds = 1.5
"""
ENDLESS = STRANDED + "[[mishap]]\nat_seconds = 0.3\nkill = 2\n[[mishap]]\nat_seconds = 3600\nheal = true\n"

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


def bvc(capsys, *arguments):
    """The exit code, the output and the errors."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return (stop.value.code, *capsys.readouterr())


def written(directory, text):
    path = directory / "story.toml"
    path.write_text(text, encoding="utf-8")
    return path


def broken(verdict):
    return {check: problems for check, problems in verdict.problems.items() if problems}


def play_file(path, on, logs):
    story = read_scenario(path)
    story = replace(story, settings={**story.settings, "keep_trace": True})
    return run_scenario(story, stage(story, on), logs=logs)


def check_shipped(name, on, logs):
    verdict = play_file(SHIPPED / f"{name}.toml", on, logs)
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
    starts = [(logs / f"{node}.log").read_text().count("node started") for node in results[0].nodes]
    assert starts == {"power-cut": [2] * 5, "rolling-restart": [2, 2, 2, 2, 1]}.get(name, [1] * len(starts))


def _colluded(result):
    """Both lies were accepted, and are one point that the honest inputs do not allow."""
    claims = [claim for told in result.claims.values() for claim in told]
    honest = list(result.honest_inputs.values())
    return len(claims) == 2 and math.dist(*claims) < 1e-12 and not in_hull(claims[0], honest)


def check_lasting_mishaps_prevent_decisions(on, directory):
    verdict = play_file(written(directory, STRANDED), on, directory)
    assert list(broken(verdict)) == ["termination"]
    assert verdict.problems["termination"][-1] == "i1: pending at node0, node2, node3"


def check_every_mishap_is_survived(on, directory):
    verdict = play_file(written(directory, EVERY_MISHAP), on, directory)
    assert broken(verdict) == {}
    assert all({"node0", "node1", "node2"} <= result.decisions.keys() for result in verdict.results)
    # No load can make a decision faster than its messages: at least three cross a slow link in turn.
    assert verdict.results[-1].seconds >= 0.6
