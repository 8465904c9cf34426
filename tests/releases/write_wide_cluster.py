"""Leaves a cluster with what stores have held since 0.2.0, as the importable `bvc` writes it.

Its vectors are wide enough to be voted on by digest, and it has a feed with pruned ticks. `node2` has
rejoined with an empty store, and `node3` has yet to finish a rejoin with a store that it kept.
"""

import shutil
from pathlib import Path

from bvc.node import Node
from bvc.node.process import rejoin_node
from bvc.protocol import Parameters

from .write_cluster import WAIT_SECONDS, crash, create, holdings, reach, running, until

NODES = 4
FEED = "room"
DECIDED = ("before-rejoin", "after-rejoin", "missed")
UNDECIDED = ("asleep", "open")
"""The first two nodes have given an input, so the third has echoed values in them and has none of its own."""


def vector(node, dim):
    return [(node + axis) % NODES / 4 for axis in range(dim)]


async def give(nodes, instance):
    for node in nodes:
        dim = (await node.status())["parameters"]["dim"]
        await node.propose(instance, vector(int(node.name[-1]), dim))


async def decide(nodes, instance):
    await give(nodes[:3], instance)
    await reach(nodes, [instance], "decided")


async def next_tick(nodes, dim):
    """The id of a tick that is newer than the feed's value."""
    value = await nodes[0].latest(FEED)
    for index, node in enumerate(nodes):
        await node.push(FEED, vector(index, dim))
    return (await nodes[0].latest(FEED, value and value.instance, WAIT_SECONDS)).instance


async def wide_holdings(node, instances):
    value = await node.latest(FEED)
    return await holdings(node, instances) | {
        "rejoining": (await node.status())["rejoining"],
        "value": value and [value.instance, list(value.decision)],
    }


async def write(directory, dim, *ports):
    dim, homes = int(dim), [Path(directory, f"node{index}") for index in range(NODES)]
    feed = {"every_seconds": 0.1 if dim < 1000 else 1, "max_age_seconds": WAIT_SECONDS}
    create(directory, Parameters(nodes=NODES, faults=1, dim=dim, validity="box"), ports, feeds={FEED: feed})

    async with running(directory, NODES, retention_seconds=0.01, linger_seconds=0.1) as nodes:
        await give(nodes[:3], "pruned")
        pruned = ["pruned", await next_tick(nodes, dim)]
        await reach(nodes, pruned, "pruned")
    async with running(directory, NODES, linger_seconds=0.1) as nodes:
        await decide(nodes, "before-rejoin")
    shutil.rmtree(homes[2] / "data")
    rejoin_node(homes[2], {})
    async with running(directory, NODES, linger_seconds=0.1) as nodes:
        await until(nodes, lambda status: status["ready"] and not status.get("unread_peers"))
        await decide(nodes, "after-rejoin")
    async with running(directory, NODES, linger_seconds=0.1, expiry_seconds=0.3) as nodes:
        await give(nodes[:2], "asleep")
        await reach(nodes, ["asleep"], "expired")
        await until(nodes, lambda status: status["open_instances"] == 0)

    instances = [*pruned, *DECIDED, *UNDECIDED]
    rejoin_node(homes[3], {})
    async with Node(homes[3]) as node:
        rejoining = await wide_holdings(node, instances)
    async with running(directory, NODES - 1, linger_seconds=3600) as nodes:
        await decide(nodes, "missed")
        await give(nodes[:2], "open")
        await reach(nodes, ["open"], "pending")
        crash(directory, [*[await wide_holdings(node, instances) for node in nodes], rejoining])
