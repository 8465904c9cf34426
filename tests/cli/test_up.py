import os
import signal
import subprocess

from tests.deploy.clusters import is_running
from tests.deploy.dashboard.pages import page_with


def test_up_serves_outlives_one_daemon_and_stops_on_ctrl_c(direct_cluster, python):
    cluster = direct_cluster(nodes=4, faults=1, dim=1, autostart=False)
    command = ["-m", "bvc.cli", "up", cluster.directory]
    up = python(*command, "--dashboard", stdout=subprocess.PIPE)
    _, *rows, ready, dashboard = [up.stdout.readline() for _ in range(7)]
    pids = [int(row.split()[1]) for row in rows]
    assert ready.startswith("Ready: 4 nodes")

    second = python(*command, stdout=subprocess.PIPE)
    assert "Ready" not in second.communicate(timeout=120)[0] and second.returncode == 1

    os.kill(pids[3], signal.SIGKILL)
    assert "node3 died" in up.stderr.readline()
    replies = [cluster.client(node).propose("x", [node], wait=60 * (node == 2)) for node in range(3)]
    assert replies[-1].decision == (1.0,)
    page_with(dashboard.removeprefix("Dashboard: ").strip(), "3 of 4 nodes ready", "x ✓ 3 nodes agree")
    up.send_signal(signal.SIGINT)
    up.communicate()
    assert up.returncode == 0 and not any(map(is_running, pids))
