"""A feed that `bvc init` declared, in containers."""

import pytest

from bvc.deploy.compose.engine import Engine
from bvc.deploy.compose.project import Project

from .containers import BVC, free_base_port, run

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1200), pytest.mark.usefixtures("nothing_left")]


def test_readings_from_the_host_become_a_value(tmp_path):
    shape = "--nodes", 4, "--faults", 1, "--dim", 1, "--base-port", free_base_port(8)
    run(*BVC, "init", tmp_path, *shape, "--feed", "room=0.5")
    for settings in tmp_path.glob("*/node.toml"):
        settings.write_text(settings.read_text().replace("max_age_seconds = 5.0", "max_age_seconds = 300"))
    try:
        run(*BVC, "compose", tmp_path, "--up")
        for node, reading in enumerate((20, 21, 22, 85)):
            run(*BVC, "feed", tmp_path / f"node{node}", "room", input=f"{reading}\n")
        watch = run(*BVC, "watch", tmp_path / "node0", "--feed", "room", "--count", 2, timeout=180)
        assert [20 <= float(line.split()[2]) <= 22 for line in watch.stdout.splitlines()] == [True] * 2
    finally:
        Project(Engine(), tmp_path).compose("down", "--volumes")
