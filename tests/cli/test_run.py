import csv
import json
import math
import signal
import subprocess
import sys

import pytest

from tests.deploy.clusters import eventually, processes_that_name

SQUARE = "node,x,y\nann,0,0\nbob,4,0\ncy,0,4\ndee,4,4\neve,9,9\n"
FOUR = "node,x\na,1\nb,2\nc,3\nd,4\n"


@pytest.fixture
def run(tmp_path, bvc, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, options):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        return bvc(f"run in.csv {options}")

    return run


def test_json_has_the_promised_fields(run):
    code, out, _ = run(SQUARE, "--faults 1 --byzantine eve=silent --json")
    line = json.loads(out)
    assert code == 0 and line.pop("seconds") > 0
    assert line == {
        "instance": "default",
        "algorithm": "fast",
        "decisions": {node: [2.0, 2.0] for node in ("ann", "bob", "cy", "dee")},
        "byzantine": {"eve": "silent"},
        "rounds": 1,
        "spread": 0.0,
        "valid": True,
        "agreed": True,
        "validity": "hull",
    }


def test_any_text_names_an_instance_or_a_node(run, tmp_path):
    instances = ["week 1/2", "week 1?2", "=SUM(A1)", "温度", "x" * 300, "x" * 301]
    nodes = ["../up", "Zoë", "[bold]\x1b[2J", "a=b"]
    rows = [f"{name},{node},{i + 10 * j}" for j, name in enumerate(instances) for i, node in enumerate(nodes)]
    text = "\n".join(["instance,node,load", *rows])
    code, out, _ = run(text, "--faults 1 --byzantine a=b=silent --output out.csv --report out.html")
    assert code == 0
    assert "6 of 6 instances decided and valid" in out and "load" in out and "\x1b" not in out
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as file:
        loads = [float(row["load"]) for row in csv.DictReader(file)]
    assert loads == [load for load in (1, 11, 21, 31, 41, 51) for _honest_node in range(3)]
    assert "温度" in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_missing_inputs_are_said_and_too_many_end_the_instance(run):
    present = {"all": "abcd", "one-short": "abd", "two-short": "ab", "needs-the-liar": "abc"}
    rows = [f"{name},{node},{ord(node) - 96}" for name, nodes in present.items() for node in nodes]
    code, out, err = run("\n".join(["instance,node,x", *rows]), "--faults 1 --byzantine c=silent --json")
    _, short, shorter, stuck = map(json.loads, out.splitlines())
    assert code == 1 and "2 of 4 instances" in err
    assert short["valid"] and short["missing"] == ["c"]
    assert shorter["problems"] == ["no decision: only 2 of the 4 nodes have an input, and 3 must"]
    assert not stuck["valid"] and not stuck["decisions"] and "still" not in str(stuck["problems"])


def test_a_node_without_input_still_decides_and_lowers_what_exact_tolerates(run, tmp_path):
    text = "instance,node,x,y\n1,a,0,0\n1,b,4,4\n1,c,1,3\n2,a,0,0\n2,b,0,0\n2,c,0,0\n2,d,0,0\n"
    code, out, _ = run(text, "--faults 1 --algorithm exact --grace 2 --delta 2 --output out.csv")
    assert code == 0 and '"ok, tolerated 0 of 1"' in (tmp_path / "out.csv").read_text()
    assert "valid, tolerated 0 of 1, 1 node without input" in out and "no input: d" in out


def test_bounds_come_from_the_file_and_columns_can_be_picked(run):
    code, out, err = run(SQUARE, "--faults 1 --algorithm witness --epsilon 0.5 --columns y --json")
    assert code == 0 and "inputs from 0 to 9" in err
    assert json.loads(out)["rounds"] == math.ceil(math.log2(2 * 9 / 0.5))


def test_box_is_named_as_weaker_and_a_wide_vector_is_cut_short(run):
    rows = [",".join(str(node + c) for c in range(1000)) for node in range(4)]
    text = "\n".join([",".join(f"c{c}" for c in range(1000)), *rows])
    code, out, _ = run(text, "--faults 1 --validity box")
    assert code == 0 and "weaker than hull" in out and "8 of 1,000 coordinates" in out


def test_more_liars_than_faults_warns_and_fails_the_check(run):
    code, out, err = run("x\n1\n2\n", "--faults 0 --byzantine 1=outlier")
    assert code == 1 and "warning: more nodes lie" in err and "not valid" in out


@pytest.mark.parametrize(
    ("text", "options", "fragments"),
    [
        (SQUARE, "--faults 2", ["at least 9 nodes", "(d+2)f+1", "--faults 1"]),
        (SQUARE, "--faults 1 --upper 5", ["row 6", "column 'x' is 9.0", "upper bound"]),
        (SQUARE, "--faults 1 --algorithm witness --lower 20", ["row 2", "lower bound"]),
        (SQUARE, "--faults 1 --validity simplex", ["row 2", "sums to 0"]),
        (SQUARE.replace("9,9", "9,nan"), "--faults 1", ["row 6"]),
        (FOUR, "--faults 1 --algorithm quick", ["must be one of fast"]),
        (FOUR, "--faults 1 --rule midpoint", ["takes no rule"]),
        (FOUR, "--faults 1 --blocks 1,x", ["--blocks takes"]),
        (FOUR, "--faults 1 --timeout nan", ["--timeout"]),
        (FOUR, "--faults 1 --byzantine silent", ["NODE=BEHAVIOUR"]),
        (FOUR, "--faults 1 --byzantine 4=silent", ["no node '4'", "0 to 3"]),
        (FOUR, "--faults 1 --byzantine a=sulky", ["sulky", "equivocate"]),
        (FOUR, "--faults 1 --byzantine a=silent --byzantine 0=slow", ["'a' twice"]),
        ("x\n1\n", "--faults 0 --byzantine 0=silent", ["no honest node"]),
        (FOUR, "--faults 1 --output in.csv", ["overwrite the input"]),
        (FOUR, "--faults 1 --report nowhere/out.html", ["no directory nowhere"]),
    ],
)
def test_bad_input_is_refused_with_its_cause(run, text, options, fragments):
    code, out, err = run(text, options)
    assert (code, out) == (2, "")
    assert all(fragment in err for fragment in fragments), err


@pytest.mark.parametrize(
    "number",
    [
        signal.SIGINT,
        *(pytest.param(each, marks=pytest.mark.slow) for each in (signal.SIGTERM, signal.SIGKILL)),
    ],
)
def test_an_interrupted_run_leaves_nothing(python, tmp_path, scratch, number):
    rows = [f"{instance},{node},{node}" for instance in range(2000) for node in range(4)]
    (tmp_path / "in.csv").write_text("\n".join(["instance,node,x", *rows]))
    arguments = ["run", tmp_path / "in.csv", "--faults", 1, "--json"]
    process = python("-m", "bvc.cli", *arguments, stdout=subprocess.PIPE)
    assert json.loads(process.stdout.readline())["valid"]
    assert list(scratch.glob("bvc-*"))
    assert sys.platform != "linux" or len(processes_that_name(scratch)) == 5
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    eventually(lambda: not list(scratch.iterdir()) and not processes_that_name(scratch))
