"""A cluster that release 0.2.0 started is upgraded by the manual under load, and goes back."""

import shutil
import sys

import pytest

from bvc.node import init_cluster
from bvc.protocol import Parameters
from tests.deploy.compose.containers import run
from tests.releases.source import environment, source_tree

from .manual import steps
from .site import IMAGE, Load, Site, build, discard, lives, outages, pods

pytestmark = [pytest.mark.kubernetes, pytest.mark.timeout(1800)]

OLD, NAMESPACE = "localhost/bvc:release", "upgrade"


def without_workbooks(tree, copy):
    """A base image with no network has only today's dependencies. No daemon ever imported this one."""
    project = shutil.copytree(tree, copy) / "pyproject.toml"
    project.write_text(project.read_text().replace('"openpyxl>=3.1",', ""))
    return copy


def test_an_upgrade_and_the_way_back_stop_one_pod_at_a_time_and_no_decision(image, release, tmp_path):
    build(without_workbooks(source_tree(release), tmp_path / "release"), OLD)
    init_cluster(tmp_path / "demo", Parameters(nodes=7, faults=2, dim=1))
    site = Site(tmp_path, NAMESPACE)
    site.liars = {"node6": "equivocate"}
    start = ["kubernetes", "demo", "--image", OLD, "--namespace", NAMESPACE, *site.lying, "--up"]
    try:
        run(sys.executable, "-m", "bvc.cli", *start, env=environment(release), cwd=tmp_path)
        assert not list(tmp_path.glob("demo/kubernetes/*.settings-*")), "the release did not write these"
        with site.client("node0") as client:
            client.propose("open", [0])
        with outages(NAMESPACE) as history, Load(site, "upgrade").running() as load:
            for script, wanted in zip(steps("On Kubernetes"), (IMAGE, OLD), strict=True):
                load.more_decisions(site.honest)
                assert "1 of 1 instance decided and valid" in site.follow(f"NEW={IMAGE} OLD={OLD}\n{script}")
                assert {pod["spec"]["containers"][0]["image"] for pod in pods(NAMESPACE).values()} == {wanted}
                assert all(restarts == [0] for _, restarts in lives(NAMESPACE).values())
                for name in site.honest:
                    with site.client(name) as client:
                        status = client.status()
                    assert status["misbehaviour"].keys() <= site.liars.keys() and not status["doubts"]
            load.more_decisions(site.honest)
        assert max(map(len, history)) == 1 and len(set().union(*history)) == 7
        load.assert_all_decided()
        load.assert_nothing_lost()
        for number, name in enumerate(site.honest):
            with site.client(name) as client:
                client.propose("open", [number])
        assert site.decided("node0", "open").input == (0,)
    finally:
        discard(NAMESPACE)
