import json
import subprocess
import sys
from importlib.metadata import version

import pytest


def plans(bvc, options):
    lines = map(json.loads, bvc(f"plan --json {options}")[1].splitlines())
    return {" ".join(filter(None, [line["algorithm"], line["rule"]])): line for line in lines}


def test_nodes_and_rounds_are_the_paper_s(bvc):
    plan = plans(bvc, "--dim 2 --faults 1")
    assert {name: each["nodes"] for name, each in plan.items() if each["rule"] in (None, "midpoint")} == {
        "fast": 5,
        "witness midpoint": 5,
        "exact": 4,
        "simple-sync midpoint": 5,
        "simple-async midpoint": 7,
        "identical": 5,
    }
    assert (plan["identical"]["rounds"], plan["identical"]["most_rounds"]) == (1, 8)
    assert (plan["witness reports"]["rounds"], plan["witness midpoint"]["rounds"]) == (340, 42)
    assert (plan["fast"]["rounds"], plan["fast"]["most_rounds"], plan["exact"]["rounds"]) == (1, 14, 2)


def test_messages_are_counted_on_every_link(bvc):
    plan = plans(bvc, "--dim 1 --faults 1")
    assert (plan["fast"]["messages"], plan["exact"]["messages"]) == (8 * 12, 6 * 12)
    assert plans(bvc, "--dim 1 --faults 0 --nodes 3")["exact"]["messages"] == 4 * 6


def test_nodes_give_the_faults_tolerated(bvc):
    plan = plans(bvc, "--dim 2 --nodes 13")
    assert [plan[name]["faults"] for name in ("fast", "exact", "simple-async midpoint")] == [3, 4, 2]


@pytest.mark.parametrize(
    ("option", "nodes"), [("", 15), ("--validity simplex", 13), ("--blocks 2,3", 11), ("--validity box", 7)]
)
def test_validity_sets_the_nodes(bvc, option, nodes):
    assert plans(bvc, f"--dim 5 --faults 2 {option}")["fast"]["nodes"] == nodes
    assert ("validity (weaker" in bvc(f"plan --dim 5 --faults 2 {option}")[1]) == ("box" in option)


def test_what_does_not_fit_is_shown_with_the_reason(bvc):
    code, out, _ = bvc("plan --dim 2 --faults 1 --nodes 4")
    assert code == 0 and "fast: needs 5 nodes" in out and "Refused: exact" not in out
    assert "--validity box (weaker than hull), fast needs n = 4" in out


@pytest.mark.parametrize("options", ["--dim 2", "--dim 0 --faults 1", "--dim 2 --faults -1", "--faults 1"])
def test_bad_usage(bvc, options):
    assert bvc(f"plan {options}")[:2] == (2, "")


def test_version(bvc):
    assert bvc("--version")[:2] == (0, f"bvc {version('bvc')}\n")


@pytest.mark.parametrize("command", ["--help", "plan --dim 5 --faults 2"])
def test_no_heavy_library_is_imported(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "bvc.cli", *command.split()]
    trace = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in trace.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "highspy", "flint", "aiohttp", "cryptography"}
