"""Today's nodes, on cluster directories that a release made and used. Only public interfaces touch them."""

import json
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import AsyncExitStack, ExitStack, closing
from functools import cache
from operator import sub
from pathlib import Path

import pytest

from bvc.deploy.ports import reserved_ports
from bvc.geometry import in_hull
from bvc.node import AsyncClient, Cluster, Node, Pruned, StorageError, Unreachable, verify
from bvc.node.process import rejoin_node
from bvc.protocol import Conflict
from tests.disk import Disk, library

from . import RELEASES, write_cluster
from .source import environment, run_python
from .write_cluster import (
    DECIDED,
    INPUTS,
    MISSED,
    NODES,
    OPTIONS,
    PRUNED,
    UNDECIDED,
    decide,
    holdings,
    propose,
    reach,
    read,
    running,
)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Gives a cluster's directory, to be copied, and what the release said that each of its nodes held."""
    with ExitStack() as stack:

        @cache
        def write(release, algorithm):
            directory = tmp_path_factory.mktemp(algorithm)
            ports = stack.enter_context(reserved_ports(2 * NODES))
            return directory, json.loads(
                run_python(release, write_cluster.__file__, directory, algorithm, *ports)
            )

        yield write


def as_known(found, known):
    """What was found, less the fields that have been added since the release."""
    if isinstance(found, dict) and isinstance(known, dict):
        return {key: as_known(found[key], known[key]) for key in known if key in found}
    if isinstance(found, list) and isinstance(known, list) and len(found) == len(known):
        return list(map(as_known, found, known))
    return found


async def check_whole(home, held):
    """The node is alone, so that no peer can make up for what it has lost."""
    async with Node(home) as node, AsyncClient.from_directory(home) as client:
        assert as_known(await holdings(node), held) == held
        assert (await client.status())["fingerprint"] == Cluster.load(home / "cluster.toml").fingerprint
        with pytest.raises(Pruned):
            await anext(node.decisions(after=1))
        for instance in (*PRUNED, "decided"):
            with pytest.raises(Conflict):
                await client.propose(instance, (2, 2))


@pytest.mark.parametrize("algorithm", OPTIONS)
@pytest.mark.parametrize("release", RELEASES)
async def test_a_cluster_opens_whole_and_carries_on(release, algorithm, written, tmp_path):
    original, held = written(release, algorithm)
    first, last = ({name: each["status"] for name, each in held[i]["instances"].items()} for i in (0, -1))
    assert set(first.values()) == {"pruned", "decided", "expired", "pending"}
    assert {last[instance] for instance in (*MISSED, "one-input", "two-inputs")} == {"unknown"}
    directory = shutil.copytree(original, tmp_path / "cluster")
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
            check_nothing_changed(before, await holdings(node))


# Opens a store in a child for each line that it reads, which dies at that many writes and syncs.
_OPENER = """
import os, sys
from pathlib import Path
from bvc.node.store import SqliteStorage
for line in sys.stdin:
    os.environ["DISK_DIES_AT"], data = line.strip().split(" ", 1)
    if not os.fork():
        SqliteStorage(Path(data), sys.argv[1], "node0").close()
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


async def test_a_power_cut_at_any_write_of_the_migration_loses_nothing(written, tmp_path):
    original, held = written("0.1.0", "fast")
    command = [sys.executable, "-P", "-c", _OPENER, Cluster.load(original).fingerprint]
    variables, code, cuts = environment(None) | {"LD_PRELOAD": library()}, None, 0
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables, text=True
    ) as opener:
        while code != 0:
            cuts += 1
            home = Path(shutil.copytree(original / "node0", tmp_path / str(cuts)))
            disk = Disk(home)
            print(cuts, home / "data", file=opener.stdin, flush=True)
            code = int(opener.stdout.readline())
            assert code in (0, -9)
            disk.cut_power(random.Random(cuts))
            async with Node(home, api_listen="", fsync=False) as node:
                assert as_known(await holdings(node), held[0]) == held[0]
    assert cuts > 10


async def test_a_store_that_is_lost_during_the_upgrade_is_noticed_and_rejoins(written, tmp_path):
    original, held = written("0.1.0", "fast")
    directory = shutil.copytree(original, tmp_path / "cluster")
    shutil.rmtree(directory / "node0" / "data")
    async with AsyncExitStack() as stack:
        for index in range(1, NODES):
            await stack.enter_async_context(Node(directory / f"node{index}"))
        with pytest.raises(StorageError, match="bvc rejoin"):
            async with Node(directory / "node0") as node:
                await node.wait_stopped()
        rejoin_node(directory / "node0", {})
        async with Node(directory / "node0") as node:
            await reach([node], DECIDED, "decided")
            await reach([node], PRUNED, "pruned")
            for instance in DECIDED:
                assert (await read(node, instance))["decision"] == held[0]["instances"][instance]["decision"]


def check_nothing_changed(before, after):
    """Decisions, tombstones and inputs stand, and the stream goes on with each decision once."""
    for instance, was in before["instances"].items():
        now = after["instances"][instance]
        if was["status"] in ("decided", "pruned"):
            assert as_known(now, was) == was
        elif was.get("input"):
            assert now["input"] == was["input"]
    old, stream = before["stream"], after["stream"]
    assert as_known(stream[: len(old)], old) == old
    assert [event["sequence"] for event in stream] == list(
        range(old[0]["sequence"], after["last_sequence"] + 1)
    )
    decided = [event["instance"] for event in stream if event["status"] == "decided"]
    assert sorted(decided) == sorted([*DECIDED, *MISSED, *UNDECIDED, "new"])


@pytest.mark.parametrize(
    "loss",
    [
        "ALTER TABLE instances DROP COLUMN body",
        "ALTER TABLE outcomes DROP COLUMN reason",
        "ALTER TABLE owner DROP COLUMN fingerprint",
        "UPDATE outcomes SET reason = NULL",
        "DELETE FROM instances WHERE status = 'pruned'",
        "DELETE FROM instances WHERE instance = 'one-input'",
    ],
)
async def test_a_loss_from_the_store_is_caught(loss, written, tmp_path):
    original, held = written("0.1.0", "fast")
    home = Path(shutil.copytree(original / "node0", tmp_path / "node0"))
    with closing(sqlite3.connect(home / "data" / "store.sqlite3")) as database:
        database.executescript(loss)
    with pytest.raises((AssertionError, StorageError, Unreachable)):
        await check_whole(home, held[0])
