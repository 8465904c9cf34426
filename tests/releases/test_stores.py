"""Nodes on cluster directories that another version made and used, after an upgrade or on the way back."""

import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import AsyncExitStack, ExitStack, closing
from functools import cache
from pathlib import Path

import pytest

from bvc.deploy.ports import reserved_ports
from bvc.node import Cluster, Node, StorageError, Unreachable
from bvc.node.process import rejoin_node
from tests.disk import Disk, library

from . import RELEASES, write_cluster, write_wide_cluster
from .carry_on import carry_on, carry_on_wide, check_same, check_whole
from .source import environment, run_function
from .write_cluster import DECIDED, NODES, OPTIONS, PRUNED, held_in, holdings, reach, read

TODAY = None
# The writer and the reader. The last pair is the way back from an upgrade.
SINCE_0_2 = [*((release, TODAY) for release in list(RELEASES)[1:]), (TODAY, "0.2.0")]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Gives a cluster's directory, to be copied, and what its writer said that each of its nodes held."""
    with ExitStack() as stack:

        @cache
        def write(release, kind, module=write_cluster):
            directory = tmp_path_factory.mktemp("written")
            ports = stack.enter_context(reserved_ports(2 * NODES))
            run_function(release, module.write, directory, kind, *ports)
            return directory, held_in(directory)

        yield write


@pytest.mark.parametrize(
    "algorithm", [pytest.param(name, marks=[pytest.mark.slow] * (name != "fast")) for name in OPTIONS]
)
async def test_a_cluster_of_the_first_release_opens_whole_and_carries_on(algorithm, written, tmp_path):
    original, _ = written("0.1.0", algorithm)
    await carry_on(shutil.copytree(original, tmp_path / "cluster"), algorithm)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", OPTIONS)
@pytest.mark.parametrize(("writer", "reader"), SINCE_0_2)
def test_a_later_cluster_opens_whole_and_carries_on(writer, reader, algorithm, written):
    run_function(reader, carry_on, written(writer, algorithm)[0], algorithm)


# A page of a log holds only a few of the wider vectors.
@pytest.mark.parametrize("dim", [64, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("writer", "reader"), SINCE_0_2)
def test_sleepers_feeds_wide_vectors_and_rejoins_open_whole_and_carry_on(writer, reader, dim, written):
    directory, _ = written(writer, dim, write_wide_cluster)
    for table in ("echoes", "feeds"):
        # In a copy, since a reader would fold the write-ahead log into the store.
        data = shutil.copytree(directory / "node0" / "data", directory / table)
        with closing(sqlite3.connect(data / "store.sqlite3")) as database:
            assert database.execute(f"SELECT count(*) FROM {table}").fetchone() > (0,)
            assert database.execute("PRAGMA user_version").fetchone() == (3,)
    run_function(reader, carry_on_wide, directory, dim)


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
                check_same(await holdings(node), held[0])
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
