"""An option that is given twice."""

import json
from typing import Annotated

import pytest
import typer

from bvc.cli.app import app
from bvc.cli.repeats import WarnsOfRepeats

Feeds = Annotated[list[str] | None, typer.Option(metavar="NAME=SECONDS")]


def test_the_last_one_counts_with_a_warning(bvc):
    code, out, err = bvc("plan --dim 9 -d 2 --faults=3 -f1 --json --json")
    assert (code, json.loads(out.splitlines()[0])["nodes"]) == (0, 5)
    assert err.splitlines() == [
        f"warning: --{o} was given twice, and only the last counts" for o in ("dim", "faults")
    ]


def test_every_option_of_every_command(bvc):
    for name, command in typer.main.get_command(app).commands.items():
        flags = [p.opts[0] for p in command.params if p.opts[0][0] == "-" and not (p.is_flag or p.multiple)]
        # The last option lacks its value, so nothing runs.
        words = [f"{flag} secret {flag} secret" for flag in flags]
        if flags:
            code, _, err = bvc(f"{name} {' '.join(words)} {flags[0]}")
            assert code == 2 and err.count("was given twice") == len(flags) and "secret" not in err


def test_a_setting_that_is_given_twice(bvc, tmp_path):
    err = bvc(f"node {tmp_path} --check --set fsync=true --set fsync=false --set log_level=info")[2]
    assert err.count("warning") == 1 and "'fsync'" in err


def test_a_new_command_needs_to_do_nothing(capsys):
    outer, inner = typer.Typer(cls=WarnsOfRepeats), typer.Typer()
    outer.add_typer(inner, name="group")

    @inner.command()
    def new(words: list[str], size: int = 0, tidy: bool = True, feed: Feeds = None):
        print(size, tidy, *words)

    with pytest.raises(SystemExit):
        outer(
            [
                "group",
                "new",
                "--size",
                "1",
                "--tidy",
                "--size",
                "2",
                "--no-tidy",
                "--feed=a=1",
                "--feed=a=2",
                "--",
                "--size",
            ]
        )
    out, err = capsys.readouterr()
    assert out == "2 False --size\n" and "--size was given twice" in err and "tidy was given twice" in err
    assert "--feed sets 'a' twice" in err
