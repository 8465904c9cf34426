import os
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import pytest

from bvc.cli import main
from tests.releases import RELEASES

# As the command does for itself.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell starts its background jobs with SIGINT ignored, and every process that a test starts would inherit
# that. A handler is not inherited, and this one leaves pytest as deaf as it was.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, lambda *_: None)


@pytest.fixture
def direct_cluster(bvc_cluster):
    """For tests that trouble no link, and so need not pay for the relay."""
    return partial(bvc_cluster, relay=False)


@pytest.fixture
def release(monkeypatch):
    """The name, for `tests.releases.source`, of the oldest release that links with today's code."""
    monkeypatch.setitem(RELEASES, "0.2.0", "5ec834d751302a18355c358c2627a0ca2bb16cc9")
    return "0.2.0"


@pytest.fixture
def bvc(capsys):
    """Runs a command in this process, and gives the exit code, the output and the errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop, patch("signal.signal"):
            main([str(each) for each in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def python():
    """Starts Python with these arguments, for a test of the process itself. It is killed after the test."""
    with ExitStack() as stack:

        def start(*arguments, **options):
            options = {"stderr": subprocess.PIPE, "text": True} | options
            process = stack.enter_context(subprocess.Popen([sys.executable, *map(str, arguments)], **options))
            stack.callback(process.kill)
            return process

        yield start


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Where temporary files go, and so a temporary cluster."""
    (path := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return path
