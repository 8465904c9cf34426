"""What clients' connections may take, and what becomes of bytes that are not HTTP."""

import asyncio
import json
import logging

import pytest

from bvc.node import limits
from bvc.node.client.trust import pinning
from bvc.node.config.addresses import Address
from bvc.protocol import Overloaded
from tests.node.support import until, until_closed

TLS = {"api_tls_certificate": "node.crt", "api_tls_key": "node.key"}


async def connect(stack, nodes, **options):
    address = Address.parse(nodes.home.config(0).settings.api_listen)
    reader, writer = await asyncio.open_connection(*address, **options)
    # This also keeps the writer, which would close the connection if it were collected.
    stack.callback(lambda: writer.transport.abort())
    return reader, writer


def request(token, path="/v1/status"):
    return f"GET {path} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n\r\n".encode()


def held(nodes):
    return len(nodes[0]._api._connections._tasks)


@pytest.mark.parametrize("shake_hands", [False, True])
async def test_strangers_are_closed_at_any_stage_of_tls(make_nodes, stack, monkeypatch, shake_hands):
    monkeypatch.setattr(limits, "MAX_ANONYMOUS_CONNECTIONS", 3)
    monkeypatch.setattr(limits, "HANDSHAKE_SECONDS", 3600)
    nodes = await make_nodes(settings=TLS).start(0)
    tls = pinning(nodes.home[0] / "node.crt") if shake_hands else None
    strangers = [await connect(stack, nodes, ssl=tls) for _ in range(10)]
    for reader, _ in strangers[:-3]:
        await until_closed(reader)
    await until(lambda: held(nodes) == 3)
    assert await nodes.client(0).status()
    await nodes.stop()
    await until_closed(strangers[-1][0])


async def test_connections_that_have_ended_evict_nobody(make_nodes, stack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ANONYMOUS_CONNECTIONS", 2)
    nodes = await make_nodes().start(0)
    reader, writer = await connect(stack, nodes)
    for _ in range(4):
        _, passing = await connect(stack, nodes)
        await until(lambda: held(nodes) == 2)
        passing.close()
        await until(lambda: held(nodes) == 1)
    writer.write(request("", "/livez"))
    assert b" 200 " in await reader.readline()


async def test_a_client_that_leaks_connections_loses_only_idle_ones(make_nodes, stack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRUSTED_CONNECTIONS", 4)
    nodes = await make_nodes(nodes=1, faults=0).start()
    waiting = asyncio.create_task(nodes.client(0).get("a", wait=600))
    await until(lambda: nodes[0]._runtime.default.service.waiters)
    for _ in range(10):
        reader, writer = await connect(stack, nodes)
        writer.write(request(nodes.home.token(0)))
        assert b" 200 " in await reader.readline()
    await until(lambda: held(nodes) == 4)
    await nodes.client(0).propose("a", [1])
    assert (await waiting).decided


async def test_waiting_leaves_room_for_proposals_and_readers_for_proposers(make_nodes, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TRUSTED_CONNECTIONS", 5)
    nodes, waiting = await make_nodes(nodes=1, faults=0).start(), []
    for name, count in [("read.token", 2), ("api.token", 4)]:
        client = nodes.client(0, token=nodes.home.token(0, name))
        waiting += [asyncio.create_task(client.get("a", wait=600)) for _ in range(2)]
        await until(lambda count=count: nodes[0]._runtime.default.service.waiters == count)
        with pytest.raises(Overloaded):
            await client.get("a", wait=600)
    await client.propose("a", [1])
    assert all(each.decided for each in await asyncio.gather(*waiting))


@pytest.mark.parametrize("descriptors", [256, 1024, 16384])
def test_clients_leave_descriptors_for_the_peers(descriptors):
    room = limits.client_room(descriptors, 10)
    assert room.anonymous + room.trusted + 4 * 10 + limits.SPARE_HANDSHAKES < descriptors
    assert 0 < room.waiting < room.trusted and room.anonymous
    assert limits.client_room(-1, 10) == limits.client_room(16384, 10) == (1024, 8192, 4096)


@pytest.mark.parametrize("form", ["{}\r", "{}\0", "{}\n", "x\r\n{}", "{}" + "x" * 9000])
async def test_a_malformed_request_gets_json_and_its_token_is_quoted_nowhere(make_nodes, stack, caplog, form):
    caplog.set_level(logging.DEBUG)
    nodes = await make_nodes().start(0)
    token = nodes.home.token(0)
    reader, writer = await connect(stack, nodes)
    writer.write(request(form.format(token)))
    head, _, body = (await reader.read()).partition(b"\r\n\r\n")
    assert b" 400 " in head and b"application/json" in head and "not valid HTTP" in json.loads(body)["error"]
    assert token[:16] not in caplog.text + body.decode()
