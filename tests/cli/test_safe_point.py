"""`bvc safe-point`."""

import json
import subprocess
import sys

import pytest

from bvc.cli import main

SQUARE = "instance,node,x,y\nsquare,a,0,0\nsquare,b,2,0\nsquare,c,2,2\nsquare,d,0,2\n"
TRIANGLE = "triangle,a,0,0\ntriangle,b,1,0\ntriangle,c,0,1\n"


def run(tmp_path, text, *options):
    file = tmp_path / "points.csv"
    file.write_text(text)
    command = [sys.executable, "-c", "from bvc.cli import main; main()", "safe-point", file, *options]
    return subprocess.run(command, capture_output=True, text=True)


def test_each_coordinate_is_printed_by_name(tmp_path):
    result = run(tmp_path, SQUARE, "--faults", "1")
    assert (result.returncode, result.stdout) == (0, "square: x=1.0, y=1.0\n")


def test_an_empty_safe_area_fails_without_hiding_the_other_instances(tmp_path):
    result = run(tmp_path, SQUARE + TRIANGLE, "--faults", "1", "--json")
    assert [json.loads(line) for line in result.stdout.splitlines()] == [
        {"instance": "square", "safe_point": [1.0, 1.0], "columns": ["x", "y"]},
        {"instance": "triangle", "safe_point": None, "columns": ["x", "y"]},
    ]
    assert result.returncode == 1
    assert "'triangle'" in result.stderr and "4 points" in result.stderr


def test_negative_faults_are_bad_input(tmp_path):
    result = run(tmp_path, SQUARE, "--faults", "-1")
    assert result.returncode == 2
    assert "--faults" in result.stderr and "Traceback" not in result.stderr


def test_a_name_from_the_file_cannot_start_a_line_or_move_the_cursor(tmp_path, capsys):
    file = tmp_path / "in.csv"
    file.write_text('instance,x\x1b[2J\n"a\nb",1\n', encoding="utf-8")
    with pytest.raises(SystemExit) as stop:
        main(["safe-point", str(file), "--faults", "0"])
    assert (stop.value.code, capsys.readouterr().out) == (0, "a\\nb: x\\x1b[2J=1.0\n")


def test_one_line_says_how_the_file_was_read(bvc, tmp_path):
    (file := tmp_path / "in.csv").write_text("rownames,node,x,y,remark\n1,a,0,5,new\n2,b,7,1,old\n")
    assert bvc(f"safe-point {file} --faults 0")[2].splitlines()[0] == (
        f"Read 1 instance and 2 nodes from {file}. Coordinates: x, y. Left out: rownames, remark."
    )


def test_other_validities(bvc, tmp_path):
    (file := tmp_path / "in.csv").write_text("a,b,c\n1,0,0\n0,1,0\n0,0,1\n0.5,0.25,0.25\n")

    def point(options):
        return json.loads(bvc(f"safe-point {file} --faults 1 --json {options}")[1])["safe_point"]

    assert point("--validity simplex") == [0.5, 0.25, 0.25]
    assert point("--validity box") == point("--blocks 1x3") == [0.25, 0.125, 0.125]
    assert point("--blocks 2,1") == [0.5, 0.25, 0.125]
    for options, message in (
        ("--validity simplex --columns a,b", "row 4: input sums to 0.0"),
        ("--blocks 2,2", "add up to 4"),
        ("--blocks 2x0", "whole numbers"),
        ("--validity cone", "one of hull"),
    ):
        code, out, err = bvc(f"safe-point {file} --faults 1 {options}")
        assert (code, out) == (2, "") and message in err
