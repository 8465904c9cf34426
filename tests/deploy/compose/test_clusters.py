"""Clusters in real containers, as an operator would run them."""

import json
import os
import re
import shutil
import socket
import sys
from pathlib import Path

import pytest

from bvc.deploy.compose.engine import Engine
from bvc.deploy.compose.image import base_image
from bvc.deploy.compose.project import Project
from bvc.deploy.testing.cluster import ComposeCluster
from bvc.node import Client, init_cluster
from bvc.protocol import Parameters
from tests.deploy.clusters import FOUR, eventually

from .containers import BVC, CHECKOUT, free_base_port, inspect, our_objects, run

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1200), pytest.mark.usefixtures("nothing_left")]

PATIENCE_SECONDS = 180
ORDINARY_USER = 12345


@pytest.fixture
def directory(tmp_path):
    """The files belong to a user who is neither root nor the image's, and only that user may read them."""
    directory, umask = tmp_path / "my cluster", os.umask(0o077)
    try:
        settings = {"api_tls_certificate": "node.crt", "api_tls_key": "node.key"}
        init_cluster(directory, Parameters(**FOUR), base_port=free_base_port(8), settings=settings)
        run(*BVC, "compose", directory)
    finally:
        os.umask(umask)
    if os.getuid() == 0:
        for path in (directory, *directory.rglob("*")):
            os.chown(path, ORDINARY_USER, ORDINARY_USER)
    yield directory
    run(*BVC, "compose", directory, "--remove")


def test_containers_started_apart_and_one_recreated_with_a_new_address():
    def first_node():
        container = Project(Engine(), cluster.directory).containers()["node0"].id
        ((network, place),) = inspect(container)["NetworkSettings"]["Networks"].items()
        return container, network, place["IPAddress"]

    def decisions(instance):
        return [*cluster.expect_agreement(instance, timeout_seconds=PATIENCE_SECONDS).decisions.values()]

    with ComposeCluster(**FOUR, autostart=False) as cluster:
        cluster.propose("first", [[0], [1], [2], None])
        for node in (2, 0):
            cluster.start(node)
            assert cluster.client(node).get("first").status == "pending"
        # By now these two have failed to resolve the others' names.
        status = cluster.client(2).status
        eventually(lambda: "cannot reach" in status()["peers"]["node1"]["problem"], PATIENCE_SECONDS)
        assert not status()["ready"]
        cluster.start(1)
        assert decisions("first") == [(1.0,)] * 3

        container, network, address = first_node()
        cluster.kill(0)
        # Other settings take another container.
        cluster.configure(0, log_format="json")
        # The engine gives out the lowest free address, or the next in turn.
        squatter = run("docker", "run", "--detach", "--network", network, base_image(), "sleep", "3600")
        try:
            cluster.propose("second", [[0], [1], [2], None])
            cluster.start(0)
            assert not {container, address} & {*first_node()}
            assert cluster.client(0).get("first").input == (0.0,)
            assert decisions("second") == [(1.0,)] * 3
        finally:
            run("docker", "rm", "--force", squatter.stdout.strip())

        cluster.start(3)
        assert decisions("first") == decisions("second") == [(1.0,)] * 4


def test_a_node_is_healthy_unprivileged_and_sees_only_its_own_key(directory):
    project = Project(Engine(), directory)
    project.compose("up", "--build", "--detach")
    containers = [container.id for _, container in sorted(project.containers().items())]
    assert len(containers) == 4
    for node, container in enumerate(containers):
        key = directory / f"node{node}/node.key"
        assert key.stat().st_mode & 0o777 == 0o600 and key.stat().st_uid not in (0, 10001)
        eventually(lambda c=container: inspect(c)["State"]["Health"]["Status"] == "healthy", PATIENCE_SECONDS)

        def inside(script, *options, container=container, code=0):
            return run("docker", "exec", *options, container, "sh", "-c", script, code=code)

        keys = inside("find / -path /proc -prune -o -path /sys -prune -o -name node.key -exec cat {} +")
        assert keys.stdout == key.read_text() * 2
        status = inside("cat /proc/1/status").stdout
        assert re.search(r"^Uid:(\s+10001){4}$", status, re.M) and re.search(r"^CapPrm:\s+0+$", status, re.M)
        assert inside("touch /opt/bvc/x /etc/bvc/x", code=1).stderr.count("Read-only file system") == 2
        published = inspect(container)["NetworkSettings"]["Ports"]
        assert [binding["HostIp"] for each in published.values() for binding in each] == ["127.0.0.1"]

    run("docker", "kill", *containers[:2])
    probe = inspect(containers[3])["Config"]["Healthcheck"]["Test"][1:]
    with Client.from_directory(directory / "node3") as client:
        eventually(lambda: not client.status()["ready"], PATIENCE_SECONDS)
    assert run("docker", "exec", containers[3], *probe, code=1).stdout.startswith("503")


def test_make_cluster_and_the_client_on_the_host(tmp_path):
    shutil.copy(CHECKOUT / "Makefile", tmp_path)
    make = ["make", "-C", tmp_path, "--old-file", ".venv/installed", f"BIN={Path(sys.executable).parent}"]
    base, before, cluster = free_base_port(20), our_objects(), tmp_path / "compose-cluster"
    try:
        with socket.create_server(("127.0.0.1", base + 5)):
            refused = run(*make, "cluster", f"CLUSTER_PORT={base}", code=2)
        assert f"node2 on 127.0.0.1:{base + 5}" in refused.stderr and our_objects() <= before

        said = run(*make, "cluster", f"CLUSTER_PORT={base + 10}").stdout
        assert "lies: equivocate" in said and "1 of 1 instance decided and valid" in said
        assert "bvc dashboard compose-cluster" in said

        for node, point in enumerate(["0 0", "4 0", "0 4", "4 4"]):
            run(*BVC, "propose", cluster / f"node{node}", "meet", *point.split(), "--wait", "0")
        got = run(*BVC, "get", cluster / "node1", "meet", "--wait", PATIENCE_SECONDS, "--json")
        assert all(0 <= x <= 4 for x in json.loads(got.stdout)["decision"])
        status = json.loads(run(*BVC, "status", cluster / "node4", "--json").stdout)
        assert status["byzantine"] == "equivocate"

        running = our_objects()
        assert "1 of 1 instance decided and valid" in run(*make, "cluster").stdout
        assert our_objects() == running > before
    finally:
        run(*make, "cluster-down")
    assert not cluster.exists()
    run(*make, "cluster-down")


def test_the_image_builds_from_the_checkout_without_root_or_keys(tmp_path):
    for name in ("package", "geometry", "protocol", "node", "deploy", "cli"):
        shutil.copytree(CHECKOUT / name, tmp_path / name)
    for name in ("pyproject.toml", "constraints.txt", "README.md", ".dockerignore"):
        shutil.copy(CHECKOUT / name, tmp_path)
    for place in ("anywhere", "deploy/inside"):
        init_cluster(tmp_path / place, Parameters(nodes=4, faults=1, dim=1))

    def build(*options):
        command = ["docker", "build", "--quiet", "--build-arg", f"BASE_IMAGE={base_image()}", *options]
        return run(*command, "--file", "deploy/Dockerfile", ".", cwd=tmp_path).stdout.strip()

    # This stage holds the whole context.
    source = run("docker", "run", "--rm", build("--target", "package"), "find", "/source").stdout
    assert "daemon.py" in source and not re.search(r"node\.key|api\.token|anywhere", source)
    image = build()
    assert inspect(image)["Config"]["User"] == "10001:10001"
    # There bvc is an installed wheel, run by an ordinary user.
    script = (
        "cd /tmp && bvc scenario equivocator && bvc init c --nodes 4 --faults 1 --dim 1 && bvc compose c"
        " && ls c/.image/Dockerfile c/.image/bvc/node/daemon.py"
    )
    said = run("docker", "run", "--rm", "--network", "none", "--entrypoint", "sh", image, "-c", script).stdout
    assert "PASSED: equivocator on processes" in said
