"""A pod's process, on files that are swapped as a host swaps them."""

import shutil
import subprocess
import sys

from bvc.deploy.ports import reserved_ports
from bvc.node import Client, init_cluster
from bvc.protocol import Parameters


def test_the_daemon_takes_changed_files_and_stops_when_told(tmp_path):
    with reserved_ports(2) as ports:
        addresses = [tuple(f"127.0.0.1:{port}" for port in ports)]
        settings = {"data_dir": str(tmp_path / "data")}
        init_cluster(tmp_path, Parameters(nodes=1, faults=0, dim=1), addresses=addresses, settings=settings)
        (home := tmp_path / "mounted").symlink_to("node0")
        command = [sys.executable, "-m", "bvc.deploy.kubernetes.entrypoint", home]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as pod:
            try:
                assert any("node started" in line for line in pod.stderr)
                shutil.copytree(tmp_path / "node0", tmp_path / "newer")
                (tmp_path / "newer/api.token").write_text("another")
                (tmp_path / "link").symlink_to("newer")
                (tmp_path / "link").replace(home)
                assert any("reloaded" in line for line in pod.stderr)
                with Client(addresses[0][1], "another") as client:
                    assert client.status()["name"] == "node0"
            finally:
                pod.terminate()
    assert pod.returncode == 0
