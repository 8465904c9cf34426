"""A cluster of `bvc node` processes, and what each has used.

`LocalCluster` forks its daemons from one parent. They share its pages, so their RSS is not a real node's.
"""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from bvc.deploy.ports import LOOPBACK, reserved_ports
from bvc.node import Client, Unreachable, init_cluster
from bvc.node.config.files import CERTIFICATE_FILE, KEY_FILE
from bvc.protocol import OperationError, Parameters
from tests.releases.source import environment

from .step import step_timer

DEAD = "dead"
"""In place of a behaviour: the node is never started."""

_BVC = (sys.executable, "-m", "bvc.cli")
_START_SECONDS = 300


class Usage(NamedTuple):
    cpu_seconds: float
    sent_bytes: float
    commits: float


_COUNTERS = ("process_cpu_seconds_total", "bvc_peer_sent_bytes_total", "bvc_commits_total")


@dataclass
class Daemons:
    parameters: Parameters
    homes: list[Path]
    honest: list[int]
    processes: dict[int, subprocess.Popen]
    clients: dict[int, Client]

    def usage(self):
        """The mean over the honest nodes, since they started."""
        text = "".join(self.clients[node].metrics() for node in self.honest)
        totals = (sum(map(float, re.findall(rf"^{name}\S* (\S+)$", text, re.M))) for name in _COUNTERS)
        return Usage(*(total / len(self.honest) for total in totals))

    def rss_megabytes(self, *, peak=False, over=max):
        """Of the honest nodes: by default the largest."""
        pattern = rf"{'VmHWM' if peak else 'VmRSS'}:\s*(\d+) kB"
        texts = (Path(f"/proc/{self.processes[node].pid}/status").read_text() for node in self.honest)
        return over([int(re.search(pattern, text)[1]) for text in texts]) * 1024 / 1e6

    def mean_peak_megabytes(self):
        return self.rss_megabytes(peak=True, over=mean)

    def step_timer(self):
        return step_timer(self.parameters.nodes, self.homes[0] / CERTIFICATE_FILE, self.homes[0] / KEY_FILE)

    def wait_for_mesh(self):
        deadline = time.monotonic() + _START_SECONDS
        for node in self.processes:
            while not self._linked(node):
                for other, process in self.processes.items():
                    if process.poll() is not None:
                        raise OperationError((self.homes[other] / "node.log").read_text()[-2000:])
                if time.monotonic() > deadline:
                    raise OperationError(f"node{node} did not reach its peers")
                time.sleep(0.1)

    def _linked(self, node):
        try:
            peers = self.clients[node].status()["peers"]
        except Unreachable:
            return False
        return all(peers[f"node{peer}"]["connected"] for peer in self.honest if peer != node)


@contextmanager
def running(parameters, fault=None, *, settings=None, command=_BVC, release=None):
    """The last f nodes have the behaviour `fault`. The API is served over TLS, and fsync is on.

    With `release`, the daemons run that release's code.
    """
    nodes = range(parameters.nodes)
    honest = list(nodes[: len(nodes) - parameters.faults] if fault else nodes)
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bvc-bench-")))
        each = [f"{LOOPBACK}:{port}" for port in stack.enter_context(reserved_ports(2 * len(nodes)))]
        init_cluster(
            directory,
            parameters,
            addresses=list(zip(each[::2], each[1::2], strict=True)),
            settings={"api_tls_certificate": CERTIFICATE_FILE, "api_tls_key": KEY_FILE, **(settings or {})},
        )
        daemons = Daemons(parameters, [directory / f"node{node}" for node in nodes], honest, {}, {})
        stack.callback(_stop, daemons.processes)
        for node in honest if fault == DEAD else nodes:
            home = daemons.homes[node]
            start = (
                [*command, "node", home] if node in honest else [*_BVC, "node", home, "--byzantine", fault]
            )
            with open(home / "node.log", "w") as log:
                daemons.processes[node] = subprocess.Popen(
                    start, stdout=log, stderr=log, env=environment(release)
                )
            daemons.clients[node] = stack.enter_context(Client.from_directory(home))
        daemons.wait_for_mesh()
        yield daemons


def _stop(processes):
    for process in processes.values():
        process.kill()
    for process in processes.values():
        process.wait()
