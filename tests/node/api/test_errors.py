"""Every error has a code, and clients and nodes of different releases understand each other's."""

import asyncio
import json
import re

import aiohttp
import pytest

from bvc.node import UnknownFeed, Unreachable
from bvc.node.api.access import Tokens
from bvc.node.client.answers import Answer
from bvc.node.errors import REFUSALS
from bvc.protocol import Conflict, OperationError
from docs.generators.http_api import http
from tests.releases.source import run_python

OLD_PROGRAM = """
import asyncio, sys
from bvc.node import AsyncClient, Client

async def main():
    client = Client.from_directory(sys.argv[1])
    async with AsyncClient.from_directory(sys.argv[1]) as other:
        print(client.get("absent"), await other.get("absent"))
    for mistake in (lambda: client.propose("a", [2]), lambda: client.push("room", [1])):
        try:
            mistake()
        except Exception as error:
            print(type(error).__name__)

asyncio.run(main())
"""


def answer(status, **body):
    return Answer("url", status, json.dumps(body).encode())


def test_the_manual_lists_every_code_with_its_status():
    rows = re.findall(r"^\| `([a-z-]+)` \| (\d{3}) \|", "\n".join(http()), re.MULTILINE)
    assert {code: int(status) for code, status in rows} == {
        code: each.status for code, each in REFUSALS.items()
    }


async def test_each_refusal_has_its_code(make_nodes):
    nodes = await make_nodes().start(0)
    await nodes[0].propose("a", [1])
    full, read = nodes.home.token(0), nodes.home.token(0, "read.token")
    async with aiohttp.ClientSession(nodes[0].api_url) as session:
        for method, path, token, data, code in [
            ("PUT", "/v1/instances/b", full, "[", "invalid-input"),
            ("GET", "/v1/status", "wrong", None, "wrong-token"),
            ("PUT", "/v1/instances/b", read, None, "read-only-token"),
            ("GET", "/v1/instances/b", full, None, "unknown-instance"),
            ("GET", "/v1/feeds/room", full, None, "unknown-feed"),
            ("GET", "/v2", full, None, "unknown-route"),
            ("DELETE", "/v1/status", full, None, "wrong-method"),
            ("PUT", "/v1/instances/a", full, '{"input": [2]}', "conflict"),
            ("GET", "/readyz", full, None, "not-ready"),
        ]:
            headers = {"Authorization": f"Bearer {token}"}
            async with session.request(method, path, data=data, headers=headers) as got:
                assert (got.status, (await got.json())["code"]) == (REFUSALS[code].status, code)
    client = nodes.client(0)
    async with aiohttp.ClientSession(nodes[0].api_url, headers=client._headers) as session:
        assert (await (await session.get("/v2")).json())["code"] == "unknown-route"


async def test_a_fault_before_the_handler_has_a_code_too(make_nodes, monkeypatch):
    nodes = await make_nodes().start(0)
    monkeypatch.setattr(Tokens, "access", lambda *_: 1 / 0)
    async with aiohttp.ClientSession(nodes[0].api_url) as session, session.get("/v1/status") as got:
        assert (got.status, (await got.json())["code"]) == (500, "internal-error")


@pytest.mark.parametrize("code", REFUSALS)
def test_a_client_goes_by_the_code_whatever_the_words(code):
    status, kind = REFUSALS[code]
    reworded = answer(status, error="the body is: this node has no feed", code=code, later="field")
    assert type(reworded.error()) is kind and not reworded.wants_json()


def test_only_an_unknown_instance_is_none():
    assert answer(404, error="?", code="unknown-instance").instance_if_known("a") is None
    assert answer(404, error="this node has not heard of instance a").instance_if_known("a") is None
    for body, kind in [
        ({"error": "this node has not heard of instance a", "code": "unknown-route"}, OperationError),
        ({"error": "not found: /openapi.json lists the routes"}, OperationError),
        ({"error": "this node has no feed a"}, UnknownFeed),
        ({"error": "no upstream", "code": "not_found"}, Unreachable),
        ({"error": "no upstream", "code": ["conflict"]}, Unreachable),
        ({"error": "no upstream", "code": "conflict"}, Unreachable),
    ]:
        with pytest.raises(kind) as caught:
            answer(404, **body).instance_if_known("a")
        assert caught.type is kind


def test_a_code_of_a_later_release_counts_as_its_status():
    assert type(answer(409, error="?", code="something-new").error()) is Conflict


async def test_a_program_of_the_release_still_tells_errors_apart(make_nodes, release):
    nodes = await make_nodes().start(0)
    await nodes[0].propose("a", [1])
    printed = await asyncio.to_thread(run_python, release, "-c", OLD_PROGRAM, nodes.home[0])
    assert printed.split() == ["None", "None", "Conflict", "UnknownFeed"]
