"""The systemd unit, as far as it can be checked where systemd does not run."""

import shutil
import subprocess
import sys

import pytest

from tests.test_docs import text_of

UNIT = text_of("deploy/bvc.service")


def test_a_node_that_an_early_reload_has_ended_is_started_again():
    settings = dict(line.split("=", 1) for line in UNIT.splitlines() if line[:1].isupper())
    assert "-HUP" in settings["ExecReload"] and "SIGHUP" in settings["RestartForceExitStatus"].split()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd's own parser")
def test_systemd_knows_every_line(tmp_path):
    (path := tmp_path / "bvc.service").write_text(UNIT.replace("/opt/bvc/bin/bvc", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    assert done.returncode == 0 and "bvc.service" not in done.stderr, done.stderr
