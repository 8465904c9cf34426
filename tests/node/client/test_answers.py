"""Both clients, behind a proxy that answers while its node is away."""

import asyncio
import inspect
import json
from contextlib import aclosing

import pytest
from aiohttp import web

from bvc.node import AsyncClient, Client, Instance, Unauthorized, Unreachable
from bvc.node.client.answers import Answer
from bvc.node.packed import PACKED
from bvc.protocol import InvalidInput, Overloaded

PAGE = "<html><body>Back soon</body></html>"


@pytest.fixture
async def proxy(stack):
    """Gives the answers in turn, and then the last for ever. Returns its URL."""

    async def start(*answers):
        answers = list(answers)

        async def answer(_):
            status, text = answers.pop(0) if len(answers) > 1 else answers[0]
            return web.Response(status=status, text=text)

        runner = web.ServerRunner(web.Server(answer))
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        return f"http://127.0.0.1:{runner.addresses[0][1]}"

    return start


@pytest.fixture(params=[Client, AsyncClient])
def call(request):
    async def call(url, method, *arguments, **options):
        client = request.param(url, "token")
        if isinstance(client, Client):
            with client:
                result = await asyncio.to_thread(getattr(client, method), *arguments, **options)
                return await asyncio.to_thread(next, result) if inspect.isgenerator(result) else result
        async with client:
            if inspect.isawaitable(result := getattr(client, method)(*arguments, **options)):
                return await result
            async with aclosing(result):
                return await anext(result)

    return call


CALLS = [
    ("propose", "a", [1]),
    ("propose_many", {"a": [1]}),
    ("get", "a"),
    ("status",),
    ("metrics",),
    ("decisions",),
]
AWAY = [
    *[(status, PAGE) for status in (200, 302, 404, 409, 410, 500, 502, 503, 504)],
    *[(status, '{"error": "no upstream"}') for status in (200, 404, 502, 504)],
    *[(200, text) for text in ("", "{}", "[]", '{"instances": []}', "data: <p>\n\n", "[" * 100_000)],
    (200, json.dumps(Instance("another", "decided", (1.0,)).to_json())),
    (500, '{"error": {"code": 7}}'),
]


async def test_a_proxys_answer_is_never_taken_for_the_nodes(proxy, call):
    for answer in AWAY:
        url = await proxy(answer)
        for method, *arguments in CALLS:
            with pytest.raises(Unreachable):
                await call(url, method, *arguments)
        assert await call(url, "ready") is False


@pytest.mark.parametrize(("status", "error"), [(401, Unauthorized), (413, InvalidInput), (429, Overloaded)])
async def test_a_proxys_own_refusal_keeps_its_meaning(proxy, call, status, error):
    with pytest.raises(error, match=str(status)):
        await call(await proxy((status, PAGE)), "propose", "a", [1])


async def test_a_stream_outlasts_whatever_the_proxy_says_meanwhile(proxy, call, monkeypatch):
    monkeypatch.setattr("bvc.node.client.calls.RECONNECT_SECONDS", 0)
    event = Instance("a", "decided", (1.0,), sequence=1)
    url = await proxy(*AWAY, (200, f"id: 1\ndata: {json.dumps(event.to_json())}\n\n"))
    assert await call(url, "decisions", reconnect=True) == event


@pytest.mark.parametrize(
    ("dim", "row", "size"),
    [(2, 1, 16), (2, -1, 32), (2, 0, 15), (2, 0, 8), (0, 0, 16), ("2", 0, 16), (2, [1], 16)],
)
def test_a_packed_answer_that_lacks_a_row_is_no_answer(dim, row, size):
    def read(dim, row, size):
        line = json.dumps(Instance("a", "decided").to_json() | {"dim": dim, "decision": row})
        return Answer("url", 200, f"{line}\n".encode() + bytes(size), PACKED).instance("a")

    assert read(2, 0, 16).decision == (0, 0)
    with pytest.raises(Unreachable):
        read(dim, row, size)
