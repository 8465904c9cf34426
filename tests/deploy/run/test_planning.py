"""What `bvc plan` promises, against nodes that really run, and the pace at which a run feeds them."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from bvc.deploy.run import capacity
from bvc.deploy.run.planning import messages_per_decision, usual_rounds
from bvc.deploy.run.throttle import Throttle
from bvc.node import Node
from bvc.protocol import ALGORITHMS, Parameters, nodes_needed
from bvc.protocol.machine import Machine
from bvc.protocol.messages import Kind
from tests.deploy.clusters import PATIENT
from tests.node.support import until


@pytest.mark.parametrize("algorithm", ALGORITHMS)
async def test_the_counts_are_those_of_a_real_run(direct_cluster, algorithm, monkeypatch):
    said, say = [], Machine.say
    monkeypatch.setattr(Machine, "say", lambda self, message: said.append(message) or say(self, message))
    count = nodes_needed(algorithm, 1, 1)
    parameters = Parameters(
        nodes=count, faults=1, dim=1, algorithm=algorithm, lower=0.0, upper=8.0, epsilon=0.1, **PATIENT
    )
    cluster = direct_cluster(parameters, autostart=False)
    async with AsyncExitStack() as stack:
        nodes = [await stack.enter_async_context(Node(cluster.node_directory(i))) for i in range(count)]

        async def everywhere(test):
            return all([test(await node.status()) for node in nodes])

        await until(lambda: everywhere(lambda s: all(peer["connected"] for peer in s["peers"].values())))
        replies = await asyncio.gather(*[node.propose("x", [i], wait=60) for i, node in enumerate(nodes)])
        await until(lambda: everywhere(lambda status: not status["open_instances"]))
    votes = sum(len(each.values) if each.kind in (Kind.ECHO, Kind.READY) else 1 for each in said)
    assert {reply.rounds for reply in replies} == {usual_rounds(parameters)}
    # A node that has all it needs may leave before its last votes.
    assert 0.5 <= votes * (count - 1) / messages_per_decision(parameters) <= 1


def test_a_large_cluster_gets_a_longer_delta_unless_one_is_given():
    crowd = Parameters(nodes=100, faults=24, dim=2, algorithm="exact")
    suited = capacity.suited(crowd, delta_seconds=None, grace_seconds=None)
    assert suited.delta_seconds >= crowd.delta_seconds and suited.grace_seconds >= 2 * suited.delta_seconds
    given = capacity.suited(crowd, delta_seconds=0.01, grace_seconds=0.0)
    assert (given.delta_seconds, given.grace_seconds) == (0.01, 0.0)


@pytest.mark.parametrize(("algorithm", "prompt"), [("exact", True), ("exact", False), ("fast", True)])
async def test_waiting_instances_make_room_only_if_synchronous_and_the_daemons_keep_up(
    algorithm, prompt, monkeypatch
):
    monkeypatch.setattr(capacity, "instances_in_flight", lambda _: 2)
    monkeypatch.setattr(capacity, "most_open", lambda _: 5)
    monkeypatch.setattr(capacity, "work_seconds", lambda _: 0.0)
    parameters = Parameters(nodes=4, faults=1, dim=1, algorithm=algorithm, delta_seconds=3600)
    throttle = Throttle(parameters, lambda: asyncio.sleep(0) if prompt else finish.wait())
    started, finish = [], asyncio.Event()

    async def instance(number):
        async with throttle.turn():
            started.append(number)
            await finish.wait()

    instances = asyncio.gather(*map(instance, range(9)))
    for _ in range(100):
        await asyncio.sleep(0)
    assert len(started) == (5 if algorithm == "exact" and prompt else 2)
    finish.set()
    await instances
    assert started == list(range(9))
