"""`--validity shares`, in each command that takes a validity."""

import json
import math
from random import Random

from bvc.node import Cluster
from bvc.protocol import combine
from tests.deploy.tables.samples import lines, write
from tests.protocol.shares_cases import scattered
from tests.test_docs import blocks, shell

ROWS = [scattered(Random(seed), 50, 0.3) for seed in range(4)]


def table(tmp_path, rows):
    return write(tmp_path, lines([f"item{k}" for k in range(len(rows[0]))], *rows))


def test_run_follows_its_own_advice(bvc, tmp_path):
    command = f"run {table(tmp_path, ROWS)} --faults 1 --byzantine 3=outlier --json"
    code, _, err = bvc(command)
    assert code == 2 and "--validity shares" in err
    code, out, _ = bvc(f"{command} --validity shares --report {tmp_path / 'out.html'}")
    line = json.loads(out)
    assert (code, line["validity"], line["valid"], line["agreed"]) == (0, "shares", True, True)
    assert all(abs(math.fsum(decision) - 1) < 1e-13 for decision in line["decisions"].values())
    assert "Outside the honest ranges" in (tmp_path / "out.html").read_text("utf-8")


def test_safe_point_follows_its_own_advice(bvc, tmp_path):
    command = f"safe-point {table(tmp_path, ROWS[:3])} --json"
    code, _, err = bvc(f"{command} --faults 1")
    assert code == 1 and "--validity shares (" in err
    code, _, err = bvc(f"{command} --faults 2 --validity shares")
    assert code == 1 and "takes 5 inputs" in err and "What would fit: --faults 1." in err
    code, out, _ = bvc(f"{command} --faults 1 --validity shares")
    assert (code, json.loads(out)["safe_point"]) == (0, combine(ROWS[:3], 1, "shares").tolist())


def test_percentages_are_refused_by_their_row(bvc, tmp_path):
    path = table(tmp_path, [[0.5, 0.25, 0.25]] * 3 + [[50, 30, 20]])
    for command in ("run", "safe-point"):
        code, out, err = bvc(f"{command} {path} --faults 1 --validity shares")
        assert (code, out) == (2, "") and "row 5" in err and "sums to 100.0" in err and "percentages" in err


def test_safe_point_offers_shares_only_for_inputs_that_sum_to_1(bvc, tmp_path):
    code, _, err = bvc(f"safe-point {table(tmp_path, [[2 * x for x in row] for row in ROWS])} --faults 1")
    assert code == 1 and "--validity box" in err and "--validity shares" not in err


def test_plan(bvc):
    for validity in ("hull", "simplex"):
        out = bvc(f"plan --dim 50 --faults 1 --validity {validity}")[1]
        assert "With --validity shares (probability vectors, weaker than hull), fast needs n = 4" in out
    command = "plan --dim 50 --nodes 7 --validity shares"
    assert bvc(command)[1].count("use --algorithm fast") == 1
    plans = list(map(json.loads, bvc(f"{command} --json")[1].splitlines()))
    assert {each["algorithm"]: each["faults"] for each in plans if not each["refusal"]} == {
        "fast": 2,
        "identical": 2,
    }
    assert all("use --algorithm fast" in each["refusal"] for each in plans if each["refusal"])


def test_init(bvc, tmp_path):
    command = f"init {tmp_path / 'cluster'} --nodes 4 --faults 1 --dim 50 --validity shares"
    code, _, err = bvc(f"{command} --algorithm witness")
    assert code == 2 and "use --algorithm fast" in err
    assert bvc(command)[0] == 0
    assert Cluster.load(tmp_path / "cluster" / "cluster.toml").parameters.validity == "shares"


def test_the_page_shows_what_is_printed(tmp_path):
    *commands, printed = blocks("docs/concepts/shares.md", "console")[0].replace("$ ", "").splitlines()
    assert shell("\n".join(commands), tmp_path) == f"{printed}\n"
