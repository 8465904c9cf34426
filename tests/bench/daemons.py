"""A cluster of `bvc node` processes, and what each has used.

`LocalCluster` will not do. It forks its daemons from one parent, so they share its pages and run its code:
their RSS is not a real node's, and none can be a release's.
"""

import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bvc.deploy.linking import Linking
from bvc.deploy.ports import LOOPBACK, reserved_ports
from bvc.node import Client, Unreachable, init_cluster
from bvc.node.config.files import CERTIFICATE_FILE, KEY_FILE, TOKEN_FILE, read_token
from bvc.protocol import OperationError, Parameters
from bvc.protocol.bounds import RULES
from tests.deploy.clusters import eventually
from tests.releases.source import environment

from .connection import Connection

DEAD = "dead"
"""In place of a behaviour: the node is never started."""

_BVC = (sys.executable, "-m", "bvc.cli")
_POLL_SECONDS = 0.03


def unit_square(nodes, algorithm="fast", **fields):
    """With as many faults as `fast` tolerates in the plane."""
    bounds = {"lower": 0.0, "upper": 1.0} if RULES[algorithm] else {}
    return Parameters(
        nodes=nodes, algorithm=algorithm, **{"faults": (nodes - 1) // 4, "dim": 2, **bounds, **fields}
    )


class Usage(NamedTuple):
    cpu_seconds: float
    sent_bytes: float
    commits: float
    sleeps: float
    """Voluntary context switches, of all threads."""


@dataclass
class Daemons:
    parameters: Parameters
    homes: list[Path]
    honest: list[int]
    processes: dict[int, subprocess.Popen]
    clients: dict[int, Client]
    launch: Callable[[int, str | None], subprocess.Popen]

    def start(self, nodes, behaviour=None):
        """Return once they answer. Honest nodes are started before liars."""
        for node in nodes:
            self.processes[node] = self.launch(node, behaviour)
        self.honest += [] if behaviour else nodes
        self._linking().wait_for_apis(nodes)

    def wait_for_links(self):
        self._linking().wait_for_mesh(list(self.processes), self.processes.keys() - self.honest)

    def kill(self, nodes):
        for node in nodes:
            self.processes.pop(node).kill()
            self.honest.remove(node)

    @property
    def pids(self):
        """Of the honest nodes."""
        return [self.processes[node].pid for node in self.honest]

    def connect(self, node):
        home = self.homes[node]
        return Connection(self.clients[node].url, home / CERTIFICATE_FILE, read_token(home / TOKEN_FILE))

    def metric(self, *names, nodes=None):
        """For each name, every sample of these nodes: by default the honest ones."""
        text = "".join(self.clients[node].metrics() for node in nodes or self.honest)
        return [
            list(map(float, re.findall(rf"^{re.escape(n)}(?:{{.*}})? (\S+)$", text, re.M))) for n in names
        ]

    def usage(self):
        """The mean over the honest nodes, since they started."""
        sent, commits = map(sum, self.metric("bvc_peer_sent_bytes_total", "bvc_commits_total"))
        threads = [path for pid in self.pids for path in Path(f"/proc/{pid}/task").iterdir()]
        sleeps = sum(_status(thread, "voluntary_ctxt_switches") for thread in threads)
        return Usage(*(total / len(self.honest) for total in (self._cpu_seconds(), sent, commits, sleeps)))

    def rss_bytes(self, *, peak=False, over=max):
        """Of the honest nodes: by default the largest."""
        return over([_status(f"/proc/{pid}", "VmHWM" if peak else "VmRSS") for pid in self.pids]) * 1024

    def settle(self):
        """Wait for the work that follows the last answer. Beside some liars it never ends."""
        for _ in range(60 if len(self.processes) == len(self.honest) else 0):
            before = self._cpu_seconds()
            time.sleep(_POLL_SECONDS)
            if self._cpu_seconds() - before < _POLL_SECONDS / 5:
                return

    def signal(self, number):
        for process in self.processes.values():
            process.send_signal(number)
        # A node that was frozen in a commit turns requests away, as with a slow disk, until that has ended.
        for node in self.processes if number == signal.SIGCONT else ():
            eventually(partial(_answers, self.clients[node]))

    def check(self):
        for node, process in self.processes.items():
            if process.poll() is not None:
                raise OperationError(f"node{node} has ended: {self.log(node)[-2000:]}")

    def log(self, node):
        return (self.homes[node] / "node.log").read_text()

    def _linking(self):
        return Linking(
            [home.name for home in self.homes], self.clients.get, self.check, self.log, _POLL_SECONDS
        )

    def _cpu_seconds(self):
        # The clock that clock_getcpuclockid(3) names. /proc counts only hundredths of a second.
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids)


def _answers(client):
    with suppress(Unreachable):
        return client.status()


def _status(directory, field):
    return int(re.search(rf"^{field}:\s*(\d+)", Path(directory, "status").read_text(), re.M)[1])


def spawn(stack, command, log_path, variables):
    """A process that is killed when the stack closes."""
    with log_path.open("w") as log:
        process = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log, env=variables))
    stack.callback(process.kill)
    return process


def scratch(stack, nodes):
    """A directory, and for each node an address for its peers and one for its clients."""
    directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bvc-bench-")))
    each = [f"{LOOPBACK}:{port}" for port in stack.enter_context(reserved_ports(2 * nodes))]
    return directory, list(zip(each[::2], each[1::2], strict=True))


@contextmanager
def running(parameters, fault=None, *, settings=None, command=_BVC, release=None, topics=None):
    """The last f nodes have the behaviour `fault`. The API is served over TLS, and fsync is on.

    With `release`, the daemons run that release's code.
    """
    nodes = range(parameters.nodes)
    honest = nodes[: len(nodes) - parameters.faults] if fault else nodes
    # Installed code is compiled. Without that, each of hundreds of daemons would compile it again.
    variables = environment(release) | {"PYTHONDONTWRITEBYTECODE": ""}
    with ExitStack() as stack:
        directory, addresses = scratch(stack, len(nodes))
        settings = {"api_tls_certificate": CERTIFICATE_FILE, "api_tls_key": KEY_FILE, **(settings or {})}
        init_cluster(directory, parameters, addresses=addresses, settings=settings, topics=topics)
        homes = [directory / f"node{node}" for node in nodes]
        clients = {node: stack.enter_context(Client.from_directory(homes[node])) for node in nodes}

        def launch(node, behaviour):
            home = homes[node]
            words = [*_BVC, "node", home, "--byzantine", behaviour] if behaviour else [*command, "node", home]
            return spawn(stack, words, home / "node.log", variables)

        daemons = Daemons(parameters, homes, [], {}, clients, launch)
        daemons.start(honest)
        if fault not in (None, DEAD):
            daemons.start(nodes[len(honest) :], fault)
        daemons.wait_for_links()
        yield daemons
