"""kill -9 under load, and long absences."""

import asyncio
import itertools
import random
import re
import shutil

import pytest

from bvc.protocol import Conflict
from tests.deploy.clusters import eventually
from tests.deploy.local.load import Load, assert_nothing_lost

SLOW = pytest.mark.slow
LONG = pytest.mark.timeout(1800)


@pytest.mark.parametrize(
    ("algorithm", "cycles"),
    [
        ("fast", 3),
        pytest.param("fast", 50, marks=[SLOW, LONG]),
        pytest.param("witness", 50, marks=[SLOW, LONG]),
    ],
)
async def test_kill_9_of_one_node_and_of_all_loses_nothing(direct_cluster, algorithm, cycles):
    bounds = {"lower": 0.0, "upper": 1.0, "epsilon": 0.05} if algorithm == "witness" else {}
    generator = random.Random(cycles)
    cluster = direct_cluster(
        nodes=5, faults=1, dim=2, algorithm=algorithm, byzantine={4: "equivocate"}, **bounds
    )
    async with Load.on(cluster) as load:
        for _ in range(cycles):
            for victims in ([generator.choice(cluster.honest)], range(5)):
                await load.next_decision()
                # So that the kill falls anywhere in an instance.
                await asyncio.sleep(generator.uniform(0, 0.1))
                await asyncio.to_thread(cluster.kill, *victims)
                await asyncio.to_thread(cluster.start)
    assert assert_nothing_lost(cluster, load) >= cycles
    for node in cluster.honest:
        assert cluster.client(node).status()["misbehaviour"].keys() <= {"node4"}


@pytest.mark.parametrize("forgetful", [False, True])
def test_a_node_killed_after_its_echo_echoes_no_other_input(direct_cluster, forgetful):
    """Node 1 listens throughout. The forgetful case shows that it would notice."""
    cluster = direct_cluster(nodes=5, faults=1, dim=2, autostart=False)
    echoer, listener, liar = map(cluster.client, (0, 1, 4))

    def offer(vector):
        cluster.start(0, 1, 2, 4)
        cluster.wait_for_mesh()
        # Node 2 is needed only for its greeting. Its echo would settle the broadcast.
        eventually(lambda: echoer.ready() and listener.ready() and liar.ready())
        cluster.kill(2)
        liar.propose("a", vector)
        echoer.propose("a", (0, 0))
        settle(cluster, (0, 1, 4))

    offer((4, 4))
    cluster.kill(0, 4)
    for node in (4, 0) if forgetful else (4,):
        # A behaviour runs on whatever store it is given.
        shutil.rmtree(cluster.node_directory(node) / "data")
        cluster.configure(node, byzantine="bvc.protocol.behaviours:Behaviour")
    offer((-4, 4))
    with pytest.raises(Conflict):
        echoer.propose("a", (1, 1))
    culprits = {"node0", "node4"} if forgetful else {"node4"}
    eventually(lambda: culprits <= listener.status()["misbehaviour"].keys())
    if not forgetful:
        cluster.start()
        for node in (1, 2, 3):
            cluster.client(node).propose("a", (0, 0))
        assert [cluster.client(node).get("a", wait=60).decision for node in range(4)] == [(0, 0)] * 4
        assert listener.status()["misbehaviour"].keys() == culprits


def settle(cluster, nodes):
    """Return once these nodes have nothing more to save. Their traffic would not do, as they keep pinging."""
    history = [None] * 20

    def quiet():
        text = "".join(cluster.client(node).metrics() for node in nodes)
        history.append(re.findall(r"^bvc_commits_total (.*)", text, re.M))
        return all(each == history[-1] for each in history[-20:])

    eventually(quiet)


@pytest.mark.parametrize("count", [250, pytest.param(5000, marks=[SLOW, LONG])])
async def test_a_node_that_was_down_serves_all_it_missed(direct_cluster, count):
    generator, decided = random.Random(count), {}
    cluster = direct_cluster(nodes=5, faults=1, dim=2)
    cluster.kill(4)
    for start in range(0, count, 250):
        names = [f"missed-{number}" for number in range(start, start + 250)]
        for node in range(4):
            inputs = {name: (generator.random(), generator.random()) for name in names}
            replies = cluster.client(node).propose_many(inputs, wait=120 if node == 3 else 0)
        decided |= {reply.instance: reply.decision for reply in replies if reply.decided}
    assert len(decided) == count
    cluster.start(4)
    # The stream names no instance, so the node has to find out for itself what it missed.
    learned = {
        each.instance: each.decision for each in itertools.islice(cluster.client(4).decisions(), count)
    }
    assert learned == decided
    assert all(cluster.client(4).get(name).decision == decision for name, decision in decided.items())
