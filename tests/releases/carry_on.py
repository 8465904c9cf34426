"""The importable `bvc` opens a cluster that another version wrote, finds it whole, and goes on deciding.

Only public interfaces touch the stores, and only those of 0.2.0, under which this runs too.
"""

from operator import sub
from pathlib import Path

import pytest

from bvc.geometry import in_hull
from bvc.node import AsyncClient, Cluster, Node, Pruned, verify
from bvc.protocol import Conflict

from . import write_wide_cluster as wide
from .write_cluster import (
    DECIDED,
    INPUTS,
    MISSED,
    NODES,
    PRUNED,
    UNDECIDED,
    decide,
    held_in,
    holdings,
    propose,
    reach,
    read,
    running,
    until,
)


def _as_known(found, known):
    """What was found, less the fields that the other version lacks."""
    if isinstance(found, dict) and isinstance(known, dict):
        return {key: _as_known(found[key], known[key]) for key in known if key in found}
    if isinstance(found, list) and isinstance(known, list) and len(found) == len(known):
        return list(map(_as_known, found, known))
    return found


def check_same(found, held):
    assert _as_known(found, held) == _as_known(held, found), f"{found!r:.1000} is not {held!r:.1000}"


async def check_whole(home, held):
    """The node is alone, so that no peer can make up for what it has lost."""
    async with Node(home) as node, AsyncClient.from_directory(home) as client:
        check_same(await holdings(node), held)
        assert (await client.status())["fingerprint"] == Cluster.load(home / "cluster.toml").fingerprint
        with pytest.raises(Pruned):
            await anext(node.decisions(after=1))
        for instance in (*PRUNED, "decided"):
            with pytest.raises(Conflict):
                await client.propose(instance, (2, 2))


def check_nothing_changed(before, after, instances):
    """Decisions, tombstones and inputs stand, and the stream goes on with each decision once."""
    for instance, was in before["instances"].items():
        now = after["instances"][instance]
        if was["status"] in ("decided", "pruned"):
            check_same(now, was)
        elif was.get("input"):
            assert now["input"] == was["input"]
    old, stream = before["stream"], after["stream"]
    assert len(stream) >= len(old)
    for now, was in zip(stream, old, strict=False):
        # An expiry is shown with the input that the node has now, which may have come since.
        check_same(now, was | {"input": was["input"] or now["input"]} if was["status"] == "expired" else was)
    assert [event["sequence"] for event in stream] == list(
        range(old[0]["sequence"], after["last_sequence"] + 1)
    )
    decided = [event["instance"] for event in stream if event["status"] == "decided"]
    assert len(set(decided)) == len(decided)
    assert sorted(each for each in decided if not each.startswith(f"{wide.FEED}:")) == sorted(instances)


async def carry_on(directory, algorithm):
    directory, held = Path(directory), held_in(directory)
    first, last = ({name: each["status"] for name, each in held[i]["instances"].items()} for i in (0, -1))
    assert set(first.values()) == {"pruned", "decided", "expired", "pending"}
    assert {last[instance] for instance in (*MISSED, "one-input", "two-inputs")} == {"unknown"}
    for index in range(NODES):
        await check_whole(directory / f"node{index}", held[index])

    async with running(directory) as nodes:
        await reach(nodes, MISSED, "decided")
        for instance, given in UNDECIDED.items():
            await propose(nodes, [instance], first=given)
        await decide(nodes, ["new"])
        await reach(nodes, UNDECIDED, "decided")

        epsilon = 0 if algorithm == "exact" else held[0]["parameters"]["epsilon"]
        for instance in (*DECIDED, *MISSED, *UNDECIDED, "new"):
            decisions = [(await read(node, instance))["decision"] for node in nodes]
            assert all(in_hull(decision, INPUTS, 1e-9) for decision in decisions)
            assert all(max(axis) - min(axis) <= epsilon for axis in zip(*decisions, strict=True))
        for instance in DECIDED:
            certified = verify(await nodes[0].certificate(instance, 100), Cluster.load(directory))
            assert (
                max(map(abs, map(sub, certified.decision, held[0]["instances"][instance]["decision"])))
                <= epsilon
            )
        for node, before in zip(nodes, held, strict=True):
            check_nothing_changed(before, await holdings(node), [*DECIDED, *MISSED, *UNDECIDED, "new"])


async def carry_on_wide(directory, dim):
    dim, held = int(dim), held_in(directory)
    instances = list(held[0]["instances"])
    statuses = [each["status"] for each in held[0]["instances"].values()]
    assert statuses == ["pruned"] * 2 + ["decided"] * 3 + ["expired", "pending"]
    assert [each["rejoining"] for each in held] == [False, False, False, True] and held[0]["value"]
    for index, before in enumerate(held):
        async with Node(Path(directory, f"node{index}")) as node:
            check_same(await wide.wide_holdings(node, instances), before)
            with pytest.raises(Conflict):
                await node.propose("pruned", wide.vector(0, dim))
            with pytest.raises(Pruned, match="rejoined" if index >= 2 else "retention"):
                await anext(node.decisions(after=1))

    async with running(directory, wide.NODES) as nodes:
        await until(nodes, lambda status: status["ready"])
        for instance in wide.UNDECIDED:
            await wide.give(nodes[2:3], instance)
        await wide.decide(nodes, "new")
        decided = [*wide.DECIDED, *wide.UNDECIDED, "new"]
        await reach(nodes, decided, "decided")
        # With three inputs and one fault, the only safe value of a coordinate is its median.
        inputs = [wide.vector(node, dim) for node in range(3)]
        medians = [sorted(axis)[1] for axis in zip(*inputs, strict=True)]
        for instance in decided:
            assert [(await read(node, instance))["decision"] for node in nodes] == [medians] * wide.NODES
        certificate = await nodes[2].certificate("before-rejoin", 100)
        assert list(verify(certificate, Cluster.load(directory)).decision) == medians
        for node, before in zip(nodes, held, strict=True):
            check_nothing_changed(before, await holdings(node, instances), decided)
        tick = await wide.next_tick(nodes, dim)
        assert tick > held[0]["value"][0]
        await reach(nodes, [tick], "decided")
        for node in nodes:
            status = await node.status()
            assert not (status["misbehaviour"] or status["doubts"]), status
