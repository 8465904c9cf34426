"""The HTTP API and its clients, against nodes in this process."""

import asyncio
import json
import random
from contextlib import aclosing
from fractions import Fraction

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from bvc.node import AsyncClient, Client, Instance, Pruned, Unauthorized, Unreachable, limits
from bvc.node.config.addresses import Address
from bvc.protocol import ConfigurationError, Conflict, InvalidInput, Overloaded
from tests.node.api.routes import routes_of
from tests.node.support import PATIENCE_SECONDS, until, until_closed


@pytest.fixture
async def alone(make_nodes):
    """One node of five, so that every instance stays pending."""
    return await make_nodes(nodes=5, dim=2, settings={"max_open_instances": 3}).start(0)


@pytest.fixture
async def solo(make_nodes):
    """A cluster of one, which decides what it is given."""
    return await make_nodes(nodes=1, faults=0, dim=2).start()


@pytest.fixture
async def http(stack):
    session = await stack.enter_async_context(aiohttp.ClientSession())

    async def request(nodes, method, path, data=None, headers=None):
        headers = {"Authorization": f"Bearer {nodes.home.token(0)}"} if headers is None else headers
        async with session.request(method, nodes[0].api_url + path, data=data, headers=headers) as response:
            return response.status, await response.json()

    return request


async def raw_connection(stack, nodes):
    reader, writer = await asyncio.open_connection(*Address.parse(nodes.home.config(0).settings.api_listen))
    stack.callback(writer.transport.abort)
    return reader, writer


def head(nodes, line, *headers):
    lines = [f"{line} HTTP/1.1", "Host: x", f"Authorization: Bearer {nodes.home.token(0)}", *headers]
    return "".join(f"{each}\r\n" for each in [*lines, ""]).encode()


def waiters(nodes):
    return nodes[0]._runtime.default.service.waiters


async def test_only_the_four_open_routes_answer_without_the_token(alone, http):
    open_paths = {"/livez", "/readyz", "/metrics", "/openapi.json"}
    routes = [(method, path) for method, path in routes_of(alone[0]) if path not in open_paths]
    assert len(routes) == 14
    token = alone.home.token(0)
    wrong = [
        "",
        "Bearer",
        f"Bearer {token[:-1]}",
        f"Basic {token}",
        f"Bearer {alone.home.token(1)}",
        "Bearer é",
    ]
    for method, path in [*routes, ("DELETE", "/v1/status"), ("GET", "/v1/nothing"), ("GET", "/%761/status")]:
        for headers in [{}, *({"Authorization": each} for each in wrong)]:
            status, body = await http(
                alone, method, path.split("{")[0] + "a" * ("{" in path), '{"input":[1,2]}', headers
            )
            assert (status, list(body), body["code"]) == (401, ["error", "code"], "wrong-token")
    assert await alone[0].get("a") is None


async def test_a_proposal_is_pending_repeatable_and_final(alone, http):
    pending = {"instance": "a:1", "status": "pending", "decision": None, "rounds": None, "input": [1.0, 2.5]}
    assert (await http(alone, "GET", "/v1/instances/a:1?wait=0.01"))[0] == 404
    assert await http(alone, "PUT", "/v1/instances/a:1", '{"input": [1, 2.5]}') == (202, pending)
    assert await http(alone, "PUT", "/v1/instances/a:1?wait=0.01", '{"input": [1.0, 2.5]}') == (202, pending)
    assert (await http(alone, "PUT", "/v1/instances/a:1", '{"input": [1, 3]}'))[0] == 409
    assert await http(alone, "GET", "/v1/instances/a:1") == (202, pending)


async def test_bad_requests_are_refused_with_the_cause(alone, http):
    one, good = "/v1/instances/a", '{"input": [1, 2]}'
    batch = json.dumps({"inputs": {f"i{i}": [0, 0] for i in range(1001)}})
    for method, path, data, code, cause in [
        ("PUT", one, '{"input": [1, NaN]}', 400, "input[1]"),
        ("PUT", one, '{"input": [1e999, 1]}', 400, "input[0]"),
        ("PUT", one, '{"input": [1, %s]}' % ("9" * 5000), 400, "input[1]"),
        ("PUT", one, '{"input": [true, 1]}', 400, "input[0]"),
        ("PUT", one, '{"input": ["1", 1]}', 400, "input[0]"),
        ("PUT", one, '{"input": [[1], [2]]}', 400, "input[0]"),
        ("PUT", one, '{"input": [1]}', 400, "dim is 2"),
        ("PUT", one, '{"input": %s}' % ("[" * 100_000), 400, "nested"),
        ("PUT", one, '{"input": [1, 2], "wait": 1}', 400, "'wait'"),
        ("PUT", one, "[1, 2]", 400, '{"input": [...]}'),
        ("PUT", one, "", 400, "not JSON"),
        ("PUT", one, b"\x80\x81\x82\x83", 400, "not JSON"),
        ("PUT", one, " " * limits.MIN_BODY_BYTES + good, 413, "bytes"),
        ("PUT", "/v1/instances/-a", good, 400, "instance id"),
        ("PUT", "/v1/instances/a%0A", good, 400, "instance id"),
        ("GET", "/v1/instances/a/b", None, 400, "instance id"),
        ("GET", "/v1/instances/" + "a" * 129, None, 400, "instance id"),
        *[("PUT", f"{one}?wait={wait}", good, 400, "wait") for wait in ("-1", "nan", "soon", "1e9", "")],
        ("PUT", f"{one}?wiat=1", good, 400, "wiat"),
        ("POST", "/v1/instances", batch, 400, "at most 1000"),
        ("POST", "/v1/instances", '{"inputs": {"a": [1, 2], "a": [3, 4]}}', 400, "twice"),
        ("POST", "/v1/instances", '{"inputs": {"a": [1, 2], "b": null}}', 400, "list"),
        *[("GET", f"/v1/decisions?after={after}", None, 400, "after") for after in (-1, 1.5, 1 << 63)],
        ("DELETE", one, None, 405, "not allowed"),
        ("GET", "/nothing", None, 404, "not found"),
    ]:
        status, body = await http(alone, method, path, data)
        assert status == code and cause in body["error"], (path, str(data)[:40], body)
    assert (await alone[0].status())["open_instances"] == 0


async def test_mutated_bodies_are_never_an_internal_error(solo, http):
    generator = random.Random(0)
    for index in range(150):
        body = bytearray(b'{"inputs": {"a%d": [1.5, -2e3], "b\\u0041": [0, 1]}}' % index)
        for _ in range(generator.randrange(1, 3)):
            body[generator.randrange(len(body))] = generator.choice(b'\0\xff"\\{}[],:e9-d ')
        assert (await http(solo, "POST", "/v1/instances", bytes(body)))[0] in (200, 202, 400, 409)


async def test_a_body_that_is_endless_or_never_comes_is_refused(alone, stack, monkeypatch):
    reader, writer = await raw_connection(stack, alone)
    writer.write(head(alone, "PUT /v1/instances/a", "Transfer-Encoding: chunked"))
    writer.write((b"10000\r\n" + b" " * 0x10000 + b"\r\n") * 20)
    assert b" 413 " in await reader.readline()
    monkeypatch.setattr(limits, "BODY_SECONDS", 0.01)
    reader, writer = await raw_connection(stack, alone)
    writer.write(head(alone, "PUT /v1/instances/a", "Content-Length: 10"))
    assert b" 408 " in await reader.readline()


async def test_a_client_that_asks_first_is_told_to_go_on_only_with_a_body_that_may_be_taken(alone, stack):
    body, asking = b'{"input": [1, 2]}', "Expect: 100-continue"
    reader, writer = await raw_connection(stack, alone)
    writer.write(head(alone, "PUT /v1/instances/a", asking, f"Content-Length: {len(body)}"))
    assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
    writer.write(body)
    assert b" 202 " in await reader.readline()
    reader, writer = await raw_connection(stack, alone)
    writer.write(head(alone, "PUT /v1/instances/a", asking, f"Content-Length: {1 << 30}"))
    answer = await reader.readuntil(b"\r\n\r\n")
    assert b" 413 " in answer and b"Connection: close" in answer


async def test_paths_and_methods(solo, stack):
    await solo[0].propose("a:b", [1, 2], wait=PATIENCE_SECONDS)
    for line, *expected in [
        ("GET /v1/instances/a%3Ab", b" 200 "),
        ("GET /v1/instances/a:b/certificate", b" 200 "),
        ("GET /v1/instances/a:b%2Fcertificate", b" 400 "),
        ("GET /v1/instances/a%253Ab", b" 400 "),
        ("GET /v1/instances/a:b?w%61it=%31", b" 200 "),
        ("GET /v1/instances/a:b?wait=1&wait=1", b" 400 "),
        ("GET /v1/instances/", b" 404 "),
        ("GET /v1/status/", b" 404 "),
        ("GET /v1/instances/a" + "/" * 20, b" 404 "),
        ("GET /v1/instances/%7Bx/certificate", b" 400 "),
        ("GET /openapi-json", b" 404 "),
        ("HEAD /livez", b" 200 "),
        ("HEAD /v1/decisions", b" 405 ", b"Allow: GET\r"),
        ("POST /v1/instances/a", b" 405 ", b"Allow: GET,HEAD,PUT\r"),
    ]:
        reader, writer = await raw_connection(stack, solo)
        writer.write(head(solo, line))
        answer = await reader.readuntil(b"\r\n\r\n")
        assert all(each in answer for each in expected), (line, answer)


async def test_an_answer_follows_the_commit_however_short_the_wait_and_whoever_leaves(alone):
    runtime = alone[0]._runtime.default
    leaving = asyncio.create_task(alone[0].propose("left", [1, 2], wait=600))
    await asyncio.sleep(0)
    leaving.cancel()
    for _ in range(2):
        assert (await alone[0].propose("a", [1, 2], wait=1e-9)).input == (1, 2)
        assert runtime.store.record("a").input
    assert runtime.store.record("left").input
    assert not (runtime.service._watches or runtime.service._proposers or runtime.service.waiters)


async def test_overload_is_429_and_takes_none_of_the_batch(alone):
    client = alone.client(0)
    await client.propose_many({"a": [0, 0], "b": [0, 0]})
    with pytest.raises(Overloaded):
        await client.propose_many({"c": [0, 0], "d": [0, 0]})
    assert await client.get("c") is None
    assert (await client.propose("c", [0, 0])).status == "pending"


async def test_waiters_are_bounded_and_freed_when_their_clients_leave(alone, stack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WAITERS", 2)
    writers = [(await raw_connection(stack, alone))[1] for _ in range(2)]
    writers[0].write(head(alone, "GET /v1/instances/a?wait=600"))
    writers[1].write(head(alone, "GET /v1/decisions"))
    await until(lambda: waiters(alone) == 2)
    client = alone.client(0)
    with pytest.raises(Overloaded, match="waiting"):
        await client.propose("a", [0, 0], wait=1)
    assert await client.get("a") is None
    for writer in writers:
        writer.close()
    await until(lambda: waiters(alone) == 0)
    assert not alone[0]._runtime.default.service._watches


async def test_connections_without_a_token_give_way_to_new_ones(make_nodes, stack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ANONYMOUS_CONNECTIONS", 2)
    alone = await make_nodes(nodes=5, dim=2).start(0)
    waiting = asyncio.create_task(alone.client(0).get("a", wait=600))
    await until(lambda: waiters(alone))
    idle = []
    for _ in range(3):
        idle.append(await raw_connection(stack, alone))
        idle[-1][1].write(b"GET /livez HTTP/1.1\r\nHost: x\r\n\r\n")
        assert b" 200 " in await idle[-1][0].readline()
    await until_closed(idle[0][0])
    assert not waiting.done()
    await alone.stop()
    with pytest.raises(Unreachable, match="stopped"):
        await waiting


async def test_health_follows_the_links(make_nodes, http):
    nodes = await make_nodes().start(0, 1)
    assert await http(nodes, "GET", "/livez", headers={}) == (200, {"alive": True})
    assert (await http(nodes, "GET", "/readyz", headers={}))[0] == 503
    await nodes.start(2)
    client = nodes.client(0)
    await until(client.ready)
    peers = (await client.status())["peers"]
    assert [peers[f"node{i}"]["connected"] for i in (1, 2, 3)] == [True, True, False]
    assert "cannot reach" in peers["node3"]["problem"]
    await nodes.stop(1)
    await until(lambda: not nodes[0]._runtime.default.ready)
    assert not await client.ready()


async def test_metrics_count_and_carry_no_clients_text(solo, http):
    client = solo.client(0)
    await client.propose("secret-id", [1, 2], wait=PATIENCE_SECONDS)
    await http(solo, "GET", "/secret-path")
    text = await client.metrics()
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert samples["bvc_instances_total", "decided"] == samples["bvc_http_responses_total", "404"] == 1
    assert samples["bvc_ready",] == 1 and "secret" not in text


async def test_openapi_describes_every_route_and_field(solo, http):
    _, description = await http(solo, "GET", "/openapi.json", headers={})
    described = {
        (method, path)
        for path, item in description["paths"].items()
        for method in item
        if method != "parameters"
    }
    assert described == {(method.lower(), path) for method, path in routes_of(solo[0])}
    schemas = description["components"]["schemas"]
    one = description["paths"]["/v1/instances/{id}"]
    for part in (one["put"]["requestBody"], one["put"]["responses"]["202"], one["get"]["responses"]["200"]):
        assert list(part["content"]) == ["application/json", "application/vnd.bvc.packed"]
    assert schemas["Status"]["properties"].keys() == (await solo[0].status()).keys()
    assert schemas["Instance"]["properties"].keys() == Instance.__dataclass_fields__.keys()


async def test_the_stream_resumes_with_no_gap_or_repeat_across_a_restart(solo):
    client = solo.client(0)
    await client.propose_many({f"a{i}": [i, 0] for i in range(300)}, wait=PATIENCE_SECONDS)
    async with aclosing(client.decisions(10, reconnect=True)) as stream:
        seen = [await anext(stream) for _ in range(290)]
        await solo.stop()
        await solo.start()
        await client.propose("last", [1, 2])
        seen.append(await anext(stream))
    assert [each.sequence for each in seen] == list(range(11, 302))
    assert len({each.instance for each in seen}) == 291
    assert (seen[-1].instance, seen[-1].decision) == ("last", (1.0, 2.0))


async def test_a_position_from_another_stream_is_refused(solo):
    await solo.agree(["a"])
    with pytest.raises(InvalidInput, match="last sequence number, 1, not 2"):
        await anext(solo.client(0).decisions(2, reconnect=True))


async def test_an_event_source_resumes_by_its_header(solo, stack):
    for name in "abc":
        await solo[0].propose(name, [0, 0], wait=PATIENCE_SECONDS)
    reader, writer = await raw_connection(stack, solo)
    writer.write(head(solo, "GET /v1/decisions?after=0", "Last-Event-ID: 2"))
    assert b"text/event-stream" in await reader.readuntil(b"\r\n\r\n")
    assert b'id: 3\ndata: {"instance":"c"' in await reader.readuntil(b"\n\n")


async def test_what_is_pruned_is_gone_and_never_decided_again(make_nodes):
    nodes = await make_nodes(nodes=1, faults=0, settings={"linger_seconds": 0.01}).start()
    await nodes.agree(["a", "b"])
    await until(lambda: not nodes[0]._runtime.default.driver.open_instances)
    await nodes.stop()
    await nodes.start(retention_seconds=1e-6)
    await until(lambda: nodes[0]._runtime.default.store.record("a").status == "pruned")
    client = nodes.client(0)
    with pytest.raises(Pruned):
        await client.get("a")
    with pytest.raises(Pruned):
        await anext(client.decisions(1))
    with pytest.raises(Conflict):
        await client.propose("a", [5])


async def test_the_blocking_client(solo):
    def use(client):
        decided = client.propose("a", (x for x in [Fraction(1, 2), -2]), wait=PATIENCE_SECONDS)
        assert decided.decided and decided.decision == decided.input == (0.5, -2.0)
        assert client.get("a") == decided and client.get("b") is None
        many = client.propose_many({"z": [0, 1], "y": [1, 0]}, wait=PATIENCE_SECONDS)
        assert [each.decision for each in many] == [(0, 1), (1, 0)]
        assert next(client.decisions()).instance == "a"
        assert client.ready() and client.status()["last_sequence"] == 3 and "bvc_ready" in client.metrics()
        with pytest.raises(Conflict):
            client.propose("a", [0, 0])
        for instance, vector in [
            ("", [0, 0]),
            ("a b?", [0, 0]),
            ("..", [0, 0]),
            ("c", {1, 2}),
            ("c", [0] * 400_000),
        ]:
            with pytest.raises(InvalidInput):
                client.propose(instance, vector)
        with Client(client.url, "wrong") as intruder, pytest.raises(Unauthorized):
            next(intruder.decisions(reconnect=True))

    with Client.from_directory(solo.home[0]) as client:
        await asyncio.to_thread(use, client)
        await solo.stop()
        await solo.start()
        assert (await asyncio.to_thread(client.get, "a")).decided
        await solo.stop()
        assert not client.ready()
        with pytest.raises(Unreachable, match=client.url):
            client.get("a")


async def test_a_vector_of_many_coordinates_passes_every_route(make_nodes):
    nodes = await make_nodes(nodes=1, faults=0, dim=10_000, validity="box").start()
    vector = tuple(i / 7 for i in range(10_000))
    client = nodes.client(0)
    await client.propose("wide", vector)
    async with aclosing(client.decisions()) as stream:
        assert (await anext(stream)).decision == vector


async def test_the_api_over_tls(make_nodes):
    settings = {"api_tls_certificate": "node.crt", "api_tls_key": "node.key"}
    nodes = await make_nodes(settings=settings).start(0)
    assert nodes[0].api_url.startswith("https://")
    assert (await nodes.client(0).status())["name"] == "node0"
    with Client.from_directory(nodes.home[0]) as client:
        assert (await asyncio.to_thread(client.status))["name"] == "node0"
    async with AsyncClient(nodes[0].api_url, nodes.home.token(0)) as doubter:
        with pytest.raises(Unreachable, match="certificate"):
            await doubter.status()


@pytest.mark.parametrize("url", ["", "ftp://a", "http://a:port", "http://a b", "http://[", "http://a..b"])
def test_a_bad_url_is_refused_at_once(url):
    with pytest.raises(ConfigurationError):
        Client(url, "token")
