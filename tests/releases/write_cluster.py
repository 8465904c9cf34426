"""Leaves a used cluster, as the importable `bvc` writes it. It uses only what every release offers.

The last node is stopped early and cleanly. The others end as in a crash, with write-ahead logs in place.
"""

import asyncio
import json
import os
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import asdict
from itertools import count
from pathlib import Path

from bvc.node import Node, Pruned, init_cluster
from bvc.protocol import Parameters

NODES = 5
INPUTS = ((0.0, 0.1), (4.0, 0.0), (0.0, 4.0), (1 / 3, 1.0), (3.0, 3.0))
WAIT_SECONDS = 60

PRUNED = ("pruned-1", "pruned-2")
DECIDED = ("decided", "traced", "expired-then-decided")
MISSED = ("missed-asleep", "missed-open")
"""Decided while the last node was down. The others still hold the second in memory."""
UNDECIDED = {"expired": 1, "one-input": 1, "two-inputs": 2}
"""How many of the first nodes have given an input."""
EVERY = (*PRUNED, *DECIDED, *MISSED, *UNDECIDED)

OPTIONS = {
    "fast": {},
    "witness": {"lower": 0, "upper": 4, "epsilon": 0.1},
    # Long enough for a busy machine to keep the timing that the algorithm assumes.
    "exact": {"delta_seconds": 1.0},
}


async def propose(nodes, instances, first=0):
    """Give their inputs to the nodes from `first` on."""
    for node, vector in list(zip(nodes, INPUTS, strict=False))[first:]:
        await node.propose_many(dict.fromkeys(instances, vector))


async def read(node, instance):
    try:
        found = await node.get(instance)
    except Pruned:
        return {"status": "pruned"}
    return json.loads(json.dumps(asdict(found))) if found else {"status": "unknown"}


async def reach(nodes, instances, status):
    for node in nodes:
        for instance in instances:
            for attempt in count():
                if (found := await read(node, instance))["status"] == status:
                    break
                assert attempt < WAIT_SECONDS * 20, f"{instance} is not {status} at {node.name}: {found}"
                await asyncio.sleep(0.05)


async def until(nodes, condition):
    """Wait for a condition on the status of each node."""
    async with asyncio.timeout(WAIT_SECONDS):
        for node in nodes:
            while not condition(await node.status()):
                await asyncio.sleep(0.05)


async def holdings(node, instances=EVERY):
    """All that a client can read of what the node has stored."""
    status = await node.status()
    stream = []
    async with asyncio.timeout(WAIT_SECONDS):
        async for event in node.decisions():
            stream.append(json.loads(json.dumps(asdict(event))))
            if event.sequence >= status["last_sequence"]:
                break
    return {
        **{name: status[name] for name in ("name", "fingerprint", "parameters", "last_sequence")},
        "instances": {instance: await read(node, instance) for instance in instances},
        "stream": stream,
    }


@asynccontextmanager
async def running(directory, size=NODES, **settings):
    """The first nodes of the cluster, linked to each other."""
    async with AsyncExitStack() as stack:
        homes = [Path(directory, f"node{index}") for index in range(size)]
        nodes = [await stack.enter_async_context(Node(home, **settings)) for home in homes]
        await until(nodes, lambda status: sum(p["connected"] for p in status["peers"].values()) == size - 1)
        yield nodes


async def decide(nodes, instances, first=0):
    await propose(nodes, instances, first)
    await reach(nodes, instances, "decided")


def create(directory, parameters, ports, **settings):
    addresses = [f"127.0.0.1:{port}" for port in ports[: 2 * parameters.nodes]]
    pairs = list(zip(addresses[::2], addresses[1::2], strict=True))
    init_cluster(directory, parameters, addresses=pairs, settings={"fsync": False, **settings})


def crash(directory, held):
    """Note what each node holds, and end the process with its nodes running."""
    Path(directory, "held.json").write_text(json.dumps(held))
    os._exit(0)


def held_in(directory):
    return json.loads(Path(directory, "held.json").read_text())


async def write(directory, algorithm, *ports):
    create(
        directory, Parameters(nodes=NODES, faults=1, dim=2, algorithm=algorithm, **OPTIONS[algorithm]), ports
    )

    async with running(directory, retention_seconds=0.01, linger_seconds=0.1) as nodes:
        await propose(nodes, PRUNED)
        await reach(nodes, PRUNED, "pruned")
    async with running(directory, expiry_seconds=0.2) as nodes:
        await propose(nodes[:1], ["expired", "expired-then-decided"])
        await reach(nodes[:1], ["expired", "expired-then-decided"], "expired")
    async with running(directory, keep_trace=True, linger_seconds=0.1) as nodes:
        await decide(nodes, ["traced"])
    async with running(directory, linger_seconds=0.1) as nodes:
        await decide(nodes, ["decided"])
        await decide(nodes, ["expired-then-decided"], first=1)
        behind = await holdings(nodes[-1])
        await nodes.pop().stop()
        await decide(nodes, ["missed-asleep"])
        await until(nodes, lambda status: status["open_instances"] == 0)
    async with running(directory, NODES - 1, linger_seconds=3600) as nodes:
        await decide(nodes, ["missed-open"])
        await propose(nodes[:1], ["one-input"])
        await propose(nodes[:2], ["two-inputs"])
        await reach(nodes, ["two-inputs"], "pending")
        crash(directory, [*[await holdings(node) for node in nodes], behind])
