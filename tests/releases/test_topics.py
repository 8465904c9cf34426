"""A topic is added to a cluster that the release made, while it is under load."""

import signal
from contextlib import ExitStack, suppress

import pytest

from bvc.deploy.ports import LOOPBACK, reserved_ports
from bvc.node import Client, Unreachable
from bvc.node.config.topics import add_topic
from bvc.protocol import Parameters
from tests.deploy.clusters import eventually
from tests.deploy.traffic import Traffic

from .rolling import RELEASE
from .source import environment, run_python
from .test_upgrade import INIT

NODES, LATE = range(4), 10_000
WEIGHTS = Parameters(nodes=4, faults=1, dim=2, validity="shares", algorithm="identical")


def is_linked(client):
    with suppress(Unreachable):
        return client.ready() and all(peer["connected"] for peer in client.status()["peers"].values())


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_default_topic_never_pauses_and_a_late_node_learns_every_decision(python, tmp_path):
    homes, processes = [tmp_path / f"node{node}" for node in NODES], {}

    def start(node, release):
        variables = environment(release) | {"PYTHONDONTWRITEBYTECODE": ""}
        with (tmp_path / f"{node}.log").open("a") as log:
            processes[node] = python("-P", "-m", "bvc.cli", "node", homes[node], env=variables, stderr=log)

    def install(node):
        add_topic(homes[node], "weights", WEIGHTS)
        processes[node].send_signal(signal.SIGHUP)
        eventually(lambda: clients[node].status()["topics"].get("weights", {}).get("running"))
        traffic.wait_for_decisions(NODES)

    with ExitStack() as stack:
        each = [f"{LOOPBACK}:{port}" for port in stack.enter_context(reserved_ports(8))]
        addresses = list(zip(each[::2], each[1::2], strict=True))
        run_python(RELEASE, "-c", INIT.format({"nodes": 4, "faults": 1, "dim": 1}, addresses), tmp_path)
        clients = [stack.enter_context(Client.from_directory(home)) for home in homes]
        for node in NODES:
            start(node, RELEASE)
        eventually(lambda: all(map(is_linked, clients)))
        with Traffic(tmp_path, NODES) as traffic:
            for node in NODES:
                traffic.wait_for_decisions(NODES)
                processes[node].terminate()
                assert processes[node].wait(60) == 0
                start(node, None)
                eventually(lambda: all(map(is_linked, clients)))
            traffic.wait_for_decisions(NODES)
            logged = [len((tmp_path / f"{node}.log").read_text()) for node in NODES]
            for node in range(3):
                install(node)
            decided = {}
            for first in range(0, LATE, 250):
                inputs = {f"w{n}": (n / LATE, 1 - n / LATE) for n in range(first, first + 250)}
                for node in range(3):
                    replies = clients[node].topic("weights").propose_many(inputs, wait=60 * (node == 2))
                assert {reply.instance: reply.decision for reply in replies} == inputs
                decided |= inputs
            install(3)
            for event in clients[3].topic("weights").decisions():
                assert not event.decided or decided.pop(event.instance) == event.decision
                if not decided:
                    break
        traffic.check_decisions()
        assert not any(client.status()[kind] for client in clients for kind in ("misbehaviour", "doubts"))
        for node in NODES:
            assert "peer disconnected" not in (tmp_path / f"{node}.log").read_text()[logged[node] :]
    print(f"{len(traffic.decided)} decisions, at most {traffic.longest_pause_seconds:.2f} s apart")
