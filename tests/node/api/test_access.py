"""The two tokens and the API's certificate, and changing them while the node runs."""

import asyncio
import re
from contextlib import aclosing

import aiohttp
import pytest

from bvc.node import Instance, Node, Unauthorized, Unreachable
from bvc.node.config.topics import add_topic
from bvc.protocol import ConfigurationError
from tests.node.api.routes import routes_of
from tests.node.certificates import TLS, issue, save
from tests.node.support import PATIENCE_SECONDS, until


def reader(nodes):
    return nodes.client(0, token=nodes.home.token(0, "read.token"))


async def test_a_read_token_shows_no_input_by_any_route_and_changes_nothing(make_nodes, stack):
    settings = {"keep_trace": True, "feeds": {"a": {"every_seconds": 3600}}}
    nodes = make_nodes(settings=settings, grace_seconds=PATIENCE_SECONDS)
    add_topic(nodes.home.directory, "a", nodes.home.cluster.parameters)
    await nodes.start()
    inputs = [987654.25, 1, 2, 3]
    for views in (nodes.running.values(), [node.topic("a") for node in nodes.running.values()]):
        await asyncio.gather(
            *[view.propose("a", [x], wait=PATIENCE_SECONDS) for view, x in zip(views, inputs, strict=True)]
        )
    await nodes[0].propose("pending", inputs[:1])
    await nodes[0].push("a", inputs[:1])
    whole = await nodes.client(0).get("a")
    assert whole.input and whole.received and whole.trace
    assert await reader(nodes).get("a") == Instance(
        "a", "decided", whole.decision, whole.rounds, heard=whole.heard
    )
    assert await reader(nodes).get("pending") == Instance("pending", "pending")

    headers = {"Authorization": f"Bearer {nodes.home.token(0, 'read.token')}"}
    session = await stack.enter_async_context(aiohttp.ClientSession(nodes[0].api_url, headers=headers))
    for path in {re.sub("{.*?}", "a", each) for _, each in routes_of(nodes[0])}:
        async with session.get(path) as response:
            text = await (response.content.readuntil(b"\n\n") if "decisions" in path else response.read())
            assert response.status in (200, 202, 405) and b"987654" not in text
        for method in ("PUT", "POST", "DELETE", "HEAD"):
            async with session.request(method, path, json={"input": inputs[:1]}) as response:
                assert response.status == 403
    with pytest.raises(Unauthorized, match="only GET"):
        await reader(nodes).propose("new", [1])
    assert await nodes[0].get("new") is None


async def test_a_node_needs_no_read_token_but_refuses_a_copy_of_the_full_one(make_nodes):
    nodes = make_nodes()
    (nodes.home[0] / "read.token").write_text(nodes.home.token(0))
    with pytest.raises(ConfigurationError, match="the same token"):
        await Node(nodes.home[0]).start()
    (nodes.home[0] / "read.token").unlink()
    await nodes.start(0)
    assert await nodes.client(0).get("a") is None
    with pytest.raises(Unauthorized):
        await nodes.client(0, token="None").status()


@pytest.mark.parametrize(("name", "other"), [("api.token", "read.token"), ("read.token", "api.token")])
async def test_a_reload_ends_an_old_tokens_streams_and_keeps_a_token_whose_file_is_bad(
    make_nodes, name, other
):
    nodes = await make_nodes(nodes=1, faults=0).start()
    old, kept = (nodes.client(0, token=nodes.home.token(0, each)) for each in (name, other))
    async with aclosing(old.decisions()) as ended, aclosing(kept.decisions()) as lasting:
        events = [asyncio.ensure_future(anext(each)) for each in (ended, lasting)]
        await until(lambda: nodes[0]._runtime.default.service.waiters == 2)
        (nodes.home[0] / name).write_text("fresh\r\n")
        (nodes.home[0] / other).write_text("")
        with pytest.raises(ConfigurationError, match=f"{other} must hold one token"):
            await nodes[0].reload()
        await nodes[0].propose("a", [1])
        results = await asyncio.gather(*events, return_exceptions=True)
    assert isinstance(results[0], Unreachable) and results[1].decided
    with pytest.raises(Unauthorized):
        await old.status()
    assert "bvc_reload_refused 1" in await nodes.client(0, token="fresh").metrics()
    assert await nodes.client(0, token="fresh").status() and await kept.status()


async def test_deleting_the_read_token_revokes_it(make_nodes):
    nodes = await make_nodes().start(0)
    client = reader(nodes)
    assert await client.status()
    (nodes.home[0] / "read.token").unlink()
    await nodes[0].reload()
    with pytest.raises(Unauthorized):
        await client.status()


@pytest.mark.parametrize(
    ("days", "issuer_days", "code", "said"),
    [
        ((-9, -1), (-9, 90), 2, "expired at"),
        ((-9, 90), (-9, -1), 2, "expired at"),
        ((1, 90), (-9, 90), 2, "not valid before"),
        ((-9, 3), (-9, 90), 0, "expires at"),
    ],
)
def test_a_check_reads_the_dates_of_the_whole_chain(bvc, make_home, days, issuer_days, code, said):
    home, issuer = make_home(settings=TLS), issue("issuer", authority=True, days=issuer_days)
    save(home[0], issue("node", issuer, days=days), issuer)
    result = bvc("node", home[0], "--check")
    assert result[0] == code and said in result[2]


async def test_an_expired_certificate_is_reported_and_renewed_with_no_restart(make_nodes, caplog, tmp_path):
    async def served_end():
        return float(re.search(r"^bvc_api_certificate_expiry\w+ (.+)", await nodes[0].metrics(), re.M)[1])

    nodes, expired, renewed = make_nodes(settings=TLS), issue("old", days=(-9, -1)), issue("new")
    save(nodes.home[0], expired)
    await nodes.start(0)
    assert "expired at" in caplog.text
    assert await served_end() == expired.certificate.not_valid_after_utc.timestamp()
    save(nodes.home[0], renewed)
    await nodes[0].reload()
    save(tmp_path, renewed)
    for bad, cause in [(expired, "expired at"), (issue("half")._replace(key=expired.key), "matching pair")]:
        save(nodes.home[0], bad)
        with pytest.raises(ConfigurationError, match=cause):
            await nodes[0].reload()
        assert await nodes.client(0, ca_file=tmp_path / "api.crt").status()
    assert await served_end() == renewed.certificate.not_valid_after_utc.timestamp()
