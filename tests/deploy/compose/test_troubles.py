"""When Docker is missing or fails. A script stands in for the docker command."""

import signal
import socket

import pytest

from bvc.deploy.ports import reserved_ports
from bvc.node import init_cluster
from bvc.protocol import Parameters
from tests.deploy.clusters import eventually, is_running
from tests.deploy.scenario.stories import STRANDED, written


@pytest.fixture
def docker(tmp_path, scratch, monkeypatch):
    """Takes the arms of a shell `case` on the arguments, and returns a function that lists the calls."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))

    def install(arms=""):
        script, calls = tmp_path / "bin/docker", tmp_path / "calls"
        script.write_text(f'#!/bin/sh\necho "$*" >>"{calls}"\ncase "$*" in\n{arms}\nesac\n')
        script.chmod(0o755)
        return lambda: calls.read_text().splitlines()

    yield install
    assert not list(scratch.iterdir())


@pytest.fixture
def ports(tmp_path):
    """Of the APIs of a cluster in the folder `cluster`."""
    with reserved_ports(4) as ports:
        addresses = [(f"host{port}:7400", f"127.0.0.1:{port}") for port in ports]
        init_cluster(tmp_path / "cluster", Parameters(nodes=4, faults=1, dim=1), addresses=addresses)
        yield ports


@pytest.fixture(params=["compose", "scenario"])
def command(request, tmp_path, ports):
    if request.param == "compose":
        return ["compose", tmp_path / "cluster", "--up"]
    return ["scenario", "partition", "--on", "compose"]


@pytest.mark.parametrize(
    ("arms", "cause"),
    [
        (None, "Docker is not installed"),
        ("version) echo permission denied >&2; exit 1;;", "no Docker engine answers:\n  permission denied"),
        ("compose*) exit 1;;", "Docker Compose is not installed"),
        ("*build\\ *) echo no such base image; exit 1;;", "build failed:\n  no such base image"),
    ],
)
def test_what_is_missing_is_named(docker, command, bvc, arms, cause):
    calls = docker(arms) if arms else list
    code, _, err = bvc(*command)
    assert code == 1 and cause in err
    assert not any(call.startswith("compose up") for call in calls())


def test_a_start_that_fails_is_undone(docker, command, bvc):
    calls = docker("compose\\ up*) echo out of addresses >&2; exit 1;;")
    code, _, err = bvc(*command)
    assert code == 1 and "out of addresses" in err and calls()[-1].startswith("compose down")
    # Only a scenario's stores may go with it.
    assert ("--volumes" in calls()[-1]) == (command[0] == "scenario")


def test_a_port_that_is_taken_is_named_before_anything_is_made(docker, ports, tmp_path, bvc):
    calls = docker()
    with socket.create_server(("127.0.0.1", ports[2])):
        code, _, err = bvc("compose", tmp_path / "cluster", "--up")
    assert code == 1 and f"node2 on 127.0.0.1:{ports[2]}: Address already in use" in err
    assert calls() == ["version", "compose version"] and not (tmp_path / "cluster/compose.yaml").exists()


def test_a_pause_is_refused_by_an_engine_that_cannot_freeze(docker, tmp_path, bvc):
    calls = docker("info*) echo none;;")
    code, _, err = bvc("scenario", written(tmp_path, STRANDED), "--on", "compose")
    assert code == 2 and "cannot pause node1 in containers" in err and calls()[-1].startswith("info")


def test_ctrl_c_ends_a_build_and_its_children(docker, python, tmp_path):
    child = tmp_path / "child"
    docker(f'build*) /bin/sleep 600 & echo $! >"{child}"; wait;;')
    process = python("-m", "bvc.cli", "scenario", "partition", "--on", "compose")
    pid = int(eventually(lambda: child.exists() and child.read_text()))
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.stderr.read() and process.wait() == 130
    eventually(lambda: not is_running(pid))
