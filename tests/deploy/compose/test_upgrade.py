"""The rolling upgrade in containers, by the steps of docs/tasks/upgrade.md."""

import pytest

from bvc.deploy.compose.engine import Engine
from bvc.deploy.compose.image import base_image
from bvc.deploy.compose.project import Project
from tests.releases.rolling import BEHAVIOUR, LIAR, NODES, RELEASE, SHAPE, roll_there_and_back
from tests.releases.source import environment

from .containers import BVC, free_base_port, run

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1800), pytest.mark.usefixtures("nothing_left")]


def installed(release):
    return environment(release) | {"BVC_BASE_IMAGE": base_image()}


def test_containers_with_a_liar_decide_throughout_an_upgrade_and_the_way_back(tmp_path):
    project, lying = Project(Engine(), tmp_path), ("--byzantine", f"node{LIAR}={BEHAVIOUR}")

    def install(release):
        run(*BVC, "compose", tmp_path, *lying, env=installed(release))
        project.compose("build")

    shape = [word for name, value in SHAPE.items() for word in (f"--{name}", value)]
    run(
        *BVC,
        "init",
        tmp_path,
        *shape,
        "--base-port",
        free_base_port(2 * len(NODES)),
        env=installed(RELEASE),
    )
    try:
        run(*BVC, "compose", tmp_path, *lying, "--up", env=installed(RELEASE))
        roll_there_and_back(
            tmp_path,
            install,
            stop=lambda node: project.compose("stop", f"node{node}"),
            start=lambda node: project.compose("up", "--detach", f"node{node}"),
        )
    finally:
        run(*BVC, "compose", tmp_path, "--remove")
