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
        {"instance": "square", "safe_point": [1.0, 1.0]},
        {"instance": "triangle", "safe_point": None},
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
