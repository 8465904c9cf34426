"""numpy arrays through both clients and an embedded node."""

import asyncio
import copy
import dataclasses
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest

from bvc.node import Client, Instance
from bvc.node.packed import WIDE
from bvc.protocol import InvalidInput
from bvc.protocol.vectors import pack
from tests.node.support import PATIENCE_SECONDS, until
from tests.releases.source import environment

DIM = WIDE + 1


async def run(method, *arguments, **options):
    if inspect.iscoroutinefunction(method):
        return await method(*arguments, **options)
    return await asyncio.to_thread(method, *arguments, **options)


@pytest.fixture(params=["blocking", "async", "embedded"])
async def client(request, make_nodes, stack):
    settings = {"feeds": {"f": {"every_seconds": 0.1, "max_age_seconds": PATIENCE_SECONDS}}}
    nodes = await make_nodes(settings, nodes=1, faults=0, dim=DIM, validity="box").start()
    blocking = stack.enter_context(Client.from_directory(nodes.home[0]))
    return {"blocking": blocking, "async": nodes.client(0), "embedded": nodes[0]}[request.param]


async def test_any_real_array_goes_packed_and_comes_back_with_its_values(client, monkeypatch):
    monkeypatch.setattr("bvc.node.api.bodies.json_field", None)
    grid = np.random.default_rng(0).uniform(0, 100, (DIM, 2 * DIM))
    row = grid[0, :DIM]
    arrays = [row.astype(kind) for kind in ("<f8", ">f8", ">f4", "f2", "g", "i1", ">i4", "u8")]
    arrays += [grid[0, ::2], grid[::-1, 3], np.broadcast_to(2**63 + 1025, DIM)]
    for index, array in enumerate(arrays):
        instance = await run(client.propose, f"a{index}", array, wait=PATIENCE_SECONDS)
        decision = instance.decision_array()
        assert decision.dtype == np.float64 and decision.flags.writeable
        assert decision.tolist() == [float(x) for x in array]
        assert instance.decision == instance.input == tuple(decision.tolist())

    ids, matrix = ["x", "y", "z"], grid[:, :3].T
    many = await run(client.propose_many, dict(zip(ids, matrix, strict=True)), wait=PATIENCE_SECONDS)
    assert np.array_equal([each.decision_array() for each in many], matrix)
    await run(client.push, "f", row)
    assert np.array_equal((await run(client.latest, "f", wait=PATIENCE_SECONDS)).decision_array(), row)
    assert (await run(client.propose, "list", row.tolist())).input == tuple(row)


@pytest.mark.filterwarnings("error::RuntimeWarning")
async def test_an_array_that_is_no_vector_is_refused(client):
    ones = np.ones(DIM)
    for array, cause in [
        (ones[1:], f"dim is {DIM}"),
        (ones[:0], f"dim is {DIM}"),
        (np.append(ones[1:], np.nan), rf"input\[{DIM - 1}\]"),
        (np.full(DIM, np.finfo("g").max), r"input\[0\]"),
        *[(ones.astype(kind), "number") for kind in (bool, complex, str)],
        (ones.reshape(DIM, 1), "number"),
        (np.ma.masked_array(ones, mask=ones), "number"),
    ]:
        with pytest.raises(InvalidInput, match=cause):
            await run(client.propose, "a", array)
    with pytest.raises(InvalidInput, match=f"a: input has {DIM - 1}"):
        await run(client.propose_many, {"a": ones[1:], "b": np.ones(DIM + 1)})
    assert await run(client.get, "a") is None


def test_an_instance_that_holds_its_vectors_packed_is_like_any_other():
    def lazy():
        return Instance("a", "decided", pack([1.5, 2]), 1, pack([3, 4]))

    plain = Instance("a", "decided", (1.5, 2.0), 1, (3.0, 4.0))
    for view in (repr, hash, copy.copy, dataclasses.asdict, dataclasses.replace, Instance.to_json):
        assert view(lazy()) == view(plain)
    assert pickle.loads(pickle.dumps(lazy())) == plain == Instance.from_json(plain.to_json())
    assert lazy().decision_array().tolist() == plain.decision_array().tolist() == [1.5, 2]
    assert Instance("a", "pending").decision_array() is None
    with pytest.raises(dataclasses.FrozenInstanceError):
        lazy().decision = (0, 0)


async def test_a_client_without_arrays_loads_no_numpy(make_nodes):
    nodes = await make_nodes(nodes=1, faults=0, dim=DIM, validity="box").start()
    script = (
        "import sys; from bvc.node import Client; client = Client.from_directory(sys.argv[1]);"
        f"print(client.propose('a', [0.5] * {DIM}, wait=60).decision[0], 'numpy' in sys.modules)"
    )
    done = await run(subprocess.run, [sys.executable, "-c", script, nodes.home[0]], capture_output=True)
    assert done.stdout == b"0.5 False\n", done.stderr


async def test_arrays_reach_a_node_of_the_release(make_nodes, stack):
    nodes = make_nodes(nodes=1, faults=0, dim=2)
    command = [sys.executable, "-P", "-m", "bvc.node", nodes.home[0]]
    process = stack.enter_context(subprocess.Popen(command, env=environment("0.1.0")))
    stack.callback(process.kill)
    await until(nodes.client(0).ready)
    blocking = stack.enter_context(Client.from_directory(nodes.home[0]))
    for name, client in {"a": blocking, "b": nodes.client(0)}.items():
        instance = await run(client.propose, name, np.array([0.1, 2]), wait=PATIENCE_SECONDS)
        assert instance.decision_array().tolist() == [0.1, 2]
        (instance,) = await run(client.propose_many, {name * 2: np.arange(2)}, wait=PATIENCE_SECONDS)
        assert instance.decision == (0, 1)
        with pytest.raises(InvalidInput, match=r"input\[1\]"):
            await run(client.propose, "c", np.array([0, np.nan]))
