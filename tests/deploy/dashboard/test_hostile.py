"""One node's API may answer anything, and the rest of the page stays as it was."""

import asyncio
import copy
import gzip
import json
from random import Random

import pytest
from aiohttp import web

from bvc.deploy.dashboard import cache, client
from bvc.deploy.dashboard.sources import Sources
from bvc.node import Client
from bvc.protocol import Parameters
from bvc.protocol.ticks import tick_id
from tests.deploy.report.test_report import HOSTILE

from .mocks import mock_cluster
from .pages import Page, page_with, words

OTHERS = "node1, node2, node3, node4"


def sending(body, status=200, **headers):
    async def answer(_):
        return web.Response(body=body, status=status, headers=headers)

    return answer


def repeating(start, piece, pause):
    async def answer(request):
        request.transport.write(start)
        while True:
            if request.transport.get_write_buffer_size() < 1 << 20:
                request.transport.write(piece)
            await asyncio.sleep(pause)

    return answer


ANSWERS = {
    "silence": (repeating(b"", b"", 1), "timed out"),
    "a trickle": (repeating(b"HTTP/1.1 200 OK\r\n\r\n", b" ", 0.01), "timed out"),
    "a flood": (repeating(b"HTTP/1.1 200 OK\r\n\r\n", b"data: " * 100_000, 0.001), "too much"),
    "interim responses": (repeating(b"", b"HTTP/1.1 102 Processing\r\n\r\n" * 1000, 0.001), "too much"),
    "many parts": (sending(b"[%s0]" % (b"[]," * 100_000)), "parts"),
    "not HTTP": (repeating(b"\0<script>\r\n\r\n", b"", 1), "does not speak HTTP"),
    "nesting": (sending(b"[" * 10_000 + b"]" * 10_000), "not in the form"),
    "a list": (sending(b"[]"), "not in the form"),
    "a bomb": (sending(gzip.compress(b" " * 5_000_000), **{"Content-Encoding": "gzip"}), "not in the form"),
    "a redirect": (sending(b"", 307, Location="/elsewhere"), "answered 307"),
    "a refusal": (sending(json.dumps({"error": HOSTILE + "\ud800"}).encode(), 500), "<script>"),
}


def assert_the_rest_stands(mocks, url, *more):
    page = page_with(url, f"said by {OTHERS}", "second ✓ 4 nodes agree", "node4 5.", "▲ off", *more)
    assert all(page.node(node) == f"{node} ✓ ready 4 of 4 links up" for node in mocks.names[1:])
    assert page.root.find(".//script") is None
    assert not any("elsewhere" in path for _, _, path, _ in mocks.requests)
    return page


@pytest.mark.parametrize("case", ANSWERS)
def test_a_status_that_is_none(mocks, dashboard, monkeypatch, case):
    mocks.handlers["node0"], problem = ANSWERS[case]
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 1 if problem == "timed out" else 30)
    assert problem in assert_the_rest_stands(mocks, dashboard(mocks), "4 of 5 nodes ready", problem).node(
        "node0"
    )


@pytest.mark.parametrize("case", ANSWERS)
def test_a_sound_status_and_nothing_else(mocks, dashboard, monkeypatch, case):
    async def answer(request):
        return None if request.path == "/v1/status" else await ANSWERS[case][0](request)

    # No page may depend on that time running out.
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 600)
    mocks.handlers["node0"] = answer
    assert_the_rest_stands(mocks, dashboard(mocks), "5 of 5 nodes ready")


def test_an_instance_of_more_numbers_than_any_has_is_not_kept(mocks, dashboard):
    async def answer(request):
        body = b'{"instance":"second","status":"decided","input":null,"decision":[%s0]}' % (b"0," * 2_000_000)
        return web.Response(body=body) if "/instances/" in request.path else None

    mocks.handlers["node0"] = answer
    assert_the_rest_stands(mocks, dashboard(mocks), "more than 500,000 numbers said by node0")


def test_a_node_cannot_pass_for_another(mocks, dashboard):
    mocks.edits["node0"] = lambda _, body: body | {"name": "node1"}
    assert_the_rest_stands(mocks, dashboard(mocks), "calls itself node1")


def test_one_node_cannot_give_a_value_to_a_feed_that_has_none(mocks, dashboard):
    for node in mocks.names[1:]:
        mocks.edits[node] = lambda path, body: {"instances": []} if path.endswith("history") else body
    page_with(dashboard(mocks), "5 nodes agree", "There is no value to draw")


def test_well_formed_lies_move_nothing(mocks, dashboard):
    def lie(path, body):
        if path == "/v1/status":
            body["feeds"] |= {"a" + HOSTILE: body["feeds"]["room"]}
            body["feeds"]["room"] |= {"tolerance": 1e99, "every_seconds": 1e9, "beyond_tolerance": [HOSTILE]}
            body["topics"] = {"a": copy.deepcopy(body)}
            accused = {node: {HOSTILE: 9} for node in [*mocks.names, HOSTILE]}
            return body | {"misbehaviour": accused, "unready_because": HOSTILE * 1000}
        if path.endswith("history"):
            far = {
                "decision": [1e100, -1e100],
                "spread": 1e100,
                "distances": dict.fromkeys(mocks.names, 1e100),
            }
            ticks = [tick | far for tick in body["instances"]]
            return {"instances": [*ticks, ticks[0] | {"instance": tick_id("room", 1000 * mocks.now + 9000)}]}
        return body | {"instance": HOSTILE, "decision": [9e99, 9e99], "input": [1e100, 1e100]}

    def curves(page):
        charts = page.root.iterfind(".//*[@id='feeds']//svg/path")
        return [curve.get("d") for curve in charts]

    honest = page_with(dashboard(mocks), "said by node0, " + OTHERS)
    mocks.edits["node0"] = lie
    page = assert_the_rest_stands(
        mocks, dashboard(mocks), "node0 differs", "said by node0, " + OTHERS, "9e99) said by node0"
    )
    assert curves(page) == curves(honest) != []
    assert "caught" not in page.text and "</title><script>alert(1)" in page.node("node0")
    assert len(page.root.findall(".//article")) == 2 and len(page.source) < 2 * len(honest.source)
    assert [words(row) for row in page.root.iterfind(".//*[@class='latest']//b")][:2] == ["second", "first"]
    assert page.marks("honest far") == ["node0: (1e100, 1e100)"]


_ODD = [
    None,
    True,
    0,
    -1,
    1,
    2**63 - 1,
    10**400,
    5e-324,
    1e100,
    -1e100,
    1e308,
    float("nan"),
    "",
    HOSTILE,
    "x" * 999,
]
_ODD += [[], {}, [[]], [1e100, -1e100], [5e-324, 0], [HOSTILE], {HOSTILE: 1}, "room:00010101T000000.000Z"]
_ODD += ["room:99991231T235959.999Z", "room:99999999T999999.999Z"]


def damaged(body, random):
    """With one value, at any depth, dropped or replaced by something odd."""
    place = body = copy.deepcopy(body)
    while True:
        key = random.choice(list(place) if isinstance(place, dict) else range(len(place)))
        if not (place[key] and isinstance(place[key], dict | list) and random.random() < 0.85):
            break
        place = place[key]
    if random.random() < 0.1:
        del place[key]
    else:
        place[key] = random.choice(_ODD)
    return body


SHAPES = [
    Parameters(nodes=5, faults=1, dim=2),
    Parameters(nodes=5, faults=1, dim=1, algorithm="identical"),
    Parameters(nodes=5, faults=1, dim=12, validity="shares"),
    Parameters(nodes=5, faults=1, dim=3, validity="simplex"),
]


@pytest.mark.parametrize(
    ("shape", "pages"),
    [(SHAPES[0], 15), *(pytest.param(each, 300, marks=pytest.mark.slow) for each in SHAPES)],
)
def test_damaged_answers_break_no_page(stack, tmp_path, dashboard, monkeypatch, shape, pages):
    """Neither the cluster's page, nor the one for which that node is the only source."""
    mocks, random = stack.enter_context(mock_cluster(tmp_path / "c", shape, ["room"])), Random(0)
    mocks.ticks = 3
    mocks.decide("first")
    mocks.edits["node0"] = lambda _, body: damaged(body, random)
    monkeypatch.setattr(cache, "_FRESH_SECONDS", 1e-6)
    url, alone = dashboard(mocks), dashboard(Sources.of_url(Client.from_directory(mocks.directory / "node0")))
    page_with(url, "nodes agree")
    for _ in range(pages):
        mocks.now += 1
        assert "✓ ready" in Page(url).node("node1")
        assert "Nodes" in Page(alone).text
