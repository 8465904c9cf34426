"""No f nodes can put words in the others' mouths, and a page that learns nothing says so."""

import asyncio

import pytest
from aiohttp import web

from bvc.deploy.dashboard.sources import Sources
from bvc.node import Client
from bvc.protocol import Parameters

from .mocks import mock_cluster
from .pages import Page, page_with


def holding(paths, held):
    """Leaves those requests unanswered until `held` is emptied."""

    async def answer(request):
        while held and request.path.endswith(paths):
            await asyncio.sleep(0.01)

    return answer


@pytest.mark.parametrize("route", ["status", "history"])
def test_the_quickest_node_does_not_speak_for_those_yet_to_answer(mocks, dashboard, monkeypatch, route):
    def lie(path, body):
        if path.endswith("history"):
            return {"instances": [tick | {"decision": [666, 666]} for tick in body["instances"]]}
        return body | {"feeds": body["feeds"] | {"own": body["feeds"]["room"]}} if "feeds" in body else body

    monkeypatch.setattr("bvc.deploy.dashboard.client.TIMEOUT_SECONDS", 600)
    monkeypatch.setattr("bvc.deploy.dashboard.cache._PATIENCE_SECONDS", 0.1)
    mocks.edits["node0"], held = lie, [True]
    mocks.handlers = dict.fromkeys(mocks.names[1:], holding(route, held))
    page_with(url := dashboard(mocks), "✓ ready")
    for page in (Page(url), Page(url)):
        assert "666" not in page.part("feeds") and page.root.find(".//*[@data-feed='own']") is None
        assert "There are none" not in page.part("feeds")
    held.clear()
    assert "666" not in page_with(url, "said by node0, node1, node2, node3, node4").part("feeds")


def test_a_liars_decision_is_not_listed_as_an_honest_nodes(mocks, dashboard):
    for node in mocks.names[2:]:
        mocks.edits[node] = lambda path, body: body | {"last_sequence": 1} if "peers" in body else body
    mocks.edits["node0"] = lambda path, body: body | {"decision": [-6, -6]} if "rounds" in body else body
    page = page_with(dashboard(mocks), "at 5 nodes", "node0 differs")
    row = " ".join(" ".join(page.root.find(".//a[@href='?instance=second']").itertext()).split())
    assert "(−6, −6) said by node0" in row and "said by node1" in row


def test_one_node_cannot_choose_the_tolerance(mocks, dashboard):
    def declaring(tolerance):
        def edit(_, body):
            for feed in body.get("feeds", {}).values():
                feed |= {"tolerance": tolerance, "beyond_tolerance": []}
            return body

        return edit

    mocks.edits = dict(zip(mocks.names, map(declaring, (0, 2, None, None, None)), strict=True))
    assert "▲ off" not in page_with(dashboard(mocks), "said by node0, node1, node2, node3, node4").text


@pytest.mark.parametrize("changes", [{"faults": 0}, {"algorithm": "unheard of"}])
def test_a_node_at_a_url_cannot_convict_by_lying_about_f(mocks, dashboard, changes):
    lies = {
        "parameters": mocks.status("node0")["parameters"] | changes,
        "misbehaviour": {"node1": {"equivocation": 1}},
    }
    mocks.edits["node0"] = lambda _, body: body | lies
    url = dashboard(Sources.of_url(Client.from_directory(mocks.directory / "node0")))
    assert "caught" not in page_with(url, "equivocation seen 1 time said by node0").text


def test_f_nodes_alone_earn_no_tick_for_agreeing(stack, tmp_path, dashboard):
    mocks = stack.enter_context(mock_cluster(tmp_path / "c", Parameters(nodes=7, faults=2, dim=1)))
    mocks.decide("made-up")
    for node in mocks.names[2:]:
        mocks.edits[node] = lambda _, body: body | {"decision": None, "status": "running"}
    page = page_with(
        dashboard(mocks), "said by node0, node1", "running said by node2", query="instance=made-up"
    )
    assert "agree" not in page.text


def test_decisions_that_cannot_be_read_are_not_said_to_be_none(mocks, dashboard):
    async def refuse(request):
        if request.path.endswith("decisions"):
            return web.json_response({"error": "too many streams", "code": "overloaded"}, status=429)
        return None

    mocks.handlers = dict.fromkeys(mocks.names, refuse)
    page = page_with(dashboard(mocks), "No list: too many streams said by node0, node1, node2, node3, node4")
    assert "There are none" not in page.part("topics")
