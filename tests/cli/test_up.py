import os
import signal
import subprocess
import sys

from bvc.deploy.ports import reserved_ports
from bvc.node import Client, init_cluster
from bvc.protocol import Parameters
from tests.deploy.clusters import is_running


def test_up_serves_outlives_one_daemon_and_stops_on_ctrl_c(tmp_path):
    command = [sys.executable, "-m", "bvc.cli", "up", tmp_path]
    with reserved_ports(8) as ports:
        addresses = [(f"127.0.0.1:{ports[node]}", f"127.0.0.1:{ports[node + 4]}") for node in range(4)]
        init_cluster(tmp_path, Parameters(nodes=4, faults=1, dim=1), addresses=addresses)
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as up:
            try:
                _, *rows, ready = [up.stdout.readline() for _ in range(6)]
                pids = [int(row.split()[1]) for row in rows]
                assert ready.startswith("Ready: 4 nodes")

                second = subprocess.run(command, capture_output=True, text=True, timeout=120)
                assert second.returncode == 1 and "Ready" not in second.stdout

                os.kill(pids[3], signal.SIGKILL)
                assert "node3 died" in up.stderr.readline()
                for node in range(3):
                    with Client.from_directory(tmp_path / f"node{node}") as client:
                        reply = client.propose("x", [node], wait=60 * (node == 2))
                assert reply.decision == (1.0,)
            finally:
                up.send_signal(signal.SIGINT)
                up.communicate()
    assert up.returncode == 0
    assert not any(map(is_running, pids))
