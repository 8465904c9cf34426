import re
import signal
import socket
import subprocess

from bvc.deploy.ports import reserved_ports
from bvc.node import init_cluster
from bvc.protocol import Parameters
from tests.deploy.dashboard.pages import page_with


def test_it_prints_one_line_and_serves_a_cluster_that_is_down(tmp_path, python):
    with reserved_ports(2) as ports:
        addresses = [tuple(f"127.0.0.1:{port}" for port in ports)]
        init_cluster(tmp_path, Parameters(nodes=1, faults=0, dim=1), addresses=addresses)
        dashboard = python("-m", "bvc.cli", "dashboard", tmp_path, stdout=subprocess.PIPE)
        url = dashboard.stdout.readline()
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{32}/\n", url)
        page_with(url.strip(), "No node answers", "it refuses connections")
    dashboard.send_signal(signal.SIGINT)
    assert dashboard.communicate() == ("", "") and dashboard.returncode == 0


def test_mistakes_are_told_at_once(bvc, direct_cluster, tmp_path, monkeypatch):
    monkeypatch.delenv("BVC_URL", raising=False)
    monkeypatch.setattr("bvc.deploy.dashboard.cache._PATIENCE_SECONDS", 30)
    cluster = direct_cluster(nodes=1, faults=0, dim=1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for words, expected, message in [
            ("", 2, "or --url"),
            (tmp_path / "absent", 2, "is not a node's directory"),
            (f"{cluster.directory} --listen 8080", 2, "is not HOST:PORT"),
            (f"{cluster.directory} --listen 127.0.0.1:{taken.getsockname()[1]}", 1, "cannot listen"),
            (f"{cluster.directory} --token wrong", 2, "is not one of those"),
            (f"{cluster.node_directory(0)} --token wrong", 2, "the token was refused"),
            (f"--url {cluster.client(0).url} --token wrong", 2, "the token was refused"),
        ]:
            code, out, errors = bvc(f"dashboard {words}")
            assert (code, out) == (expected, "") and message in errors, errors
