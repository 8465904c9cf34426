import pytest

from bvc.cli import main


def test_a_name_from_the_file_cannot_start_a_line_or_move_the_cursor(tmp_path, capsys):
    file = tmp_path / "in.csv"
    file.write_text('instance,x\x1b[2J\n"a\nb",1\n', encoding="utf-8")
    with pytest.raises(SystemExit) as stop:
        main(["safe-point", str(file), "--faults", "0"])
    assert (stop.value.code, capsys.readouterr().out) == (0, "a\\nb: x\\x1b[2J=1.0\n")
