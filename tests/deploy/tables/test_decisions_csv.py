import csv

import pytest

from bvc.deploy.tables import read_table, write_decisions
from bvc.protocol import OperationError
from tests.deploy.outcomes import outcome, undecided


def written(path, results, columns):
    write_decisions(path, results, columns)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_decisions_read_back_as_the_same_doubles(tmp_path):
    vector = (0.1 + 0.2, -1e100, 5e-324)
    result = outcome([vector] * 3, [(1, 2, 3)], name='Zoé, "the first"', validity="box")
    write_decisions(tmp_path / "out.csv", [result], ["x", "y", "check"])
    table = read_table(tmp_path / "out.csv")
    assert table.columns == ("x", "y", "check")
    assert table.instances == {'Zoé, "the first"': dict.fromkeys(["n0", "n1", "n2"], vector)}


def test_names_never_become_formulas(tmp_path):
    result = outcome([[-1]] * 4, name="=1+1", nodes=["+a", "-b", "@c", "\t=d"])
    header, *rows = written(tmp_path / "out.csv", [result], ["=x"])
    assert header == ["instance", "node", "'=x", "check"]
    assert rows == [["'=1+1", f"'{node}", "-1.0", "ok"] for node in result.nodes]


def test_failures_are_marked(tmp_path):
    results = [undecided(outcome([[1]] * 4)), outcome([[1]] * 4, decision=(2.0,))]
    rows = written(tmp_path / "out.csv", results, ["x"])
    assert rows[1][2:] == ["", "no decision: too few inputs"]
    assert rows[-1][2] == "2.0"
    assert rows[-1][3].startswith("not valid")


def test_a_path_that_cannot_be_written(tmp_path):
    with pytest.raises(OperationError, match="cannot write"):
        write_decisions(tmp_path, [], ["x"])
