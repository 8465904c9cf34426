import shlex

import pytest

from bvc.cli import main


@pytest.fixture
def bvc(capsys):
    """Runs a command line in this process, and gives the exit code, the output and the errors."""

    def bvc(command):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        return (stop.value.code, *capsys.readouterr())

    return bvc
