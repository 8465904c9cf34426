"""What the page shows of nodes that answer as they should."""

import asyncio
import time

import pytest

from bvc.deploy.dashboard.sources import Sources
from bvc.deploy.dashboard.survey import DRAWN_FEEDS
from bvc.node import Client
from bvc.node.config.files import read_token
from bvc.protocol import Parameters
from tests.deploy.clusters import LINE, PATIENT, eventually

from .mocks import mock_cluster
from .pages import Page, page_with


def editing_status(**fields):
    return lambda path, body: body | fields if path == "/v1/status" else body


def test_real_daemons_with_each_kind_of_token(direct_cluster, dashboard, mocks):
    feeds = {"room": {"every_seconds": 0.25, "max_age_seconds": 600, "tolerance": 5, "topic": "t"}}
    cluster = direct_cluster(
        nodes=4, faults=1, dim=1, **PATIENT, topics={"t": {"dim": 1, **PATIENT}}, settings={"feeds": feeds}
    )
    cluster.propose("line", LINE)
    [decision] = cluster.expect_agreement("line").decision
    for node, reading in enumerate((20, 20, 20, 30)):
        cluster.client(node).push("room", [reading])
    assert mocks.status("node0").keys() == cluster.client(0).status().keys()

    page = page_with(
        dashboard(cluster), "4 of 4 nodes ready", "line ✓ 4 nodes agree", "node3 10 ▲ off", "t f = 1"
    )
    assert f"Decided {decision:g} said by node0, node1, node2, node3" in page.text
    assert {f"node{node}: {node}" for node in range(4)} <= set(page.marks("honest"))

    home = cluster.node_directory(1)
    reader = Client(cluster.client(1).url, read_token(home / "read.token"))
    page_with(
        dashboard(Sources.of_url(reader)), "node1 is ready", "said by node1 alone", "no distances to draw"
    )
    alone = page_with(dashboard(Sources.of_node(home, cluster.client(1))), "Only one node is read", "▲ off")
    assert "not read" in alone.node("node0") and not alone.marks("honest")

    clients = {
        name: Client.from_directory(home, token=read_token(home / "read.token"))
        for name in cluster.names
        for home in [cluster.node_directory(name)]
    }
    readers = Sources(clients, Sources.of_cluster(cluster.directory).cluster)
    page_with(dashboard(readers), "line ✓ 4 nodes agree", "no inputs to draw", "no distances to draw")


def test_a_liar_is_caught_only_on_the_word_of_more_than_f(mocks, dashboard):
    mocks.edits["node0"] = editing_status(
        misbehaviour={"node4": {"equivocation": 3}, "node1": {"malformed": 1}}
    )
    mocks.edits["node2"] = editing_status(misbehaviour={"node4": {"equivocation": 5}})
    page = page_with(dashboard(mocks), "5 of 5 nodes ready, 1 caught lying", "5 nodes agree")
    assert (
        "node4 is caught lying by 2 nodes" in page.text
        and "equivocation seen 3 to 5 times said by node0, node2" in page.text
    )
    assert "node1: malformed seen 1 time said by node0" in page.text and "caught" not in page.node("node1")
    assert [mark.partition(":")[0] for mark in page.marks("liar")] == ["node4"]


def test_a_node_that_is_behind_is_described_as_by_the_status(mocks, dashboard):
    mocks.edits["node1"] = editing_status(ready=False, unready_because="it is reading")
    page = page_with(dashboard(mocks), "4 of 5 nodes ready", "catching up")
    assert page.node("node1") == "node1 ✗ catching up 4 of 4 links up Not ready: it is reading."


@pytest.mark.parametrize(
    ("shifts", "verdict"),
    [
        ((0, 0, 0, 0, 5e-7), "✓ 5 nodes agree Decided"),
        ((1, 0, 0, 0, 0), "✓ 4 nodes agree ✗ node0 differs"),
        ((0, 0, 0, 1, 1), "✗ the nodes do not agree"),
        ((-9e-7, -9e-7, 0, 9e-7, 9e-7), "✗ the nodes do not agree"),
        # The first is a liar, who stays nearer to the median than some honest nodes are.
        ((-5e-7, 0, 0, 9e-7, 9e-7), "✓ 4 nodes agree ✗ node0 differs"),
        ((-5e-7, 0, 0, 0, 9e-7), "✓ 3 nodes agree ✗ node0, node4 differ"),
    ],
)
def test_agreement_is_within_epsilon(mocks, dashboard, shifts, verdict):
    for node, shift in zip(mocks.names, shifts, strict=True):
        mocks.edits[node] = lambda path, body, x=shift: (
            body | {"decision": [20 + x, 20]} if "/inst" in path else body
        )
    page_with(dashboard(mocks), f"second {verdict}")


def test_the_picture_stays_until_slow_nodes_have_told_of_the_next(mocks, dashboard, monkeypatch):
    async def slow(request):
        while request.path.endswith("third") and held:
            await asyncio.sleep(0.01)

    monkeypatch.setattr("bvc.deploy.dashboard.survey._FOLLOW_SECONDS", 0)
    monkeypatch.setattr("bvc.deploy.dashboard.client.TIMEOUT_SECONDS", 600)
    page_with(url := dashboard(mocks), "second ✓ 5 nodes agree")
    held, mocks.handlers = True, dict.fromkeys(mocks.names, slow)
    mocks.decide("third")
    eventually(lambda: Page(url) and any(path.endswith("third") for _, _, path, _ in mocks.requests))
    assert "second ✓ 5 nodes agree" in Page(url).text
    held = False
    page_with(url, "third ✓ 5 nodes agree")


def test_the_address_chooses_an_instance(mocks, dashboard):
    url = dashboard(mocks)
    page_with(url, "first ✓ 5 nodes agree", "Follow the newest", query="instance=first")
    page_with(
        url, "No decision: this node has not heard of instance third said by node0", query="instance=third"
    )


@pytest.mark.parametrize("kept", [0, 2])
def test_what_retention_has_left_is_listed(mocks, dashboard, monkeypatch, kept):
    monkeypatch.setattr("bvc.deploy.dashboard.client.TIMEOUT_SECONDS", 600)
    for number in range(10):
        mocks.decide(f"job{number}")
    mocks.pruned = len(mocks.decided) - kept
    page = page_with(dashboard(mocks), "5 nodes agree", *["at 5 nodes"][:kept], query="instance=job9")
    assert [row.text for row in page.root.iterfind(".//*[@class='latest']//b/bdi")] == ["job9", "job8"][:kept]


def test_many_feeds_and_topics_cost_no_more_requests_than_a_few(stack, tmp_path, dashboard):
    feeds, shape = [f"room{number}" for number in range(100)], Parameters(nodes=4, faults=1, dim=1)
    mocks = stack.enter_context(mock_cluster(tmp_path / "c", shape, feeds, topics="abcde"))
    mocks.decide("one")
    page = page_with(dashboard(mocks), "4 of 100 feeds", "2 of 6 topics", "▲ off", query="feed=room9&topic=d")
    assert [card.get("data-feed") for card in page.root.iterfind(".//*[@data-feed]")] == feeds[9:13]
    assert [card.get("data-topic") for card in page.root.iterfind(".//*[@data-topic]")] == ["d", "e"]
    assert "room9 ▲ room10 room11" in page.part("feeds")
    assert len({path for _, _, path, _ in mocks.requests if "/feeds/" in path}) == DRAWN_FEEDS


@pytest.mark.parametrize("older", [5, 3])
def test_a_feed_is_drawn_from_the_values_of_nodes_that_have_no_history(mocks, dashboard, older):
    for node in mocks.names[:older]:
        mocks.run_release_0_2_0(node)
    page_with(url := dashboard(mocks), "said by node0, node1, node2, node3, node4", "second ✓ 5 nodes agree")
    mocks.now += 1
    page_with(url, *(time.strftime("%H:%M:%S", time.gmtime(at)) for at in (mocks.now - 1, mocks.now)))
    assert "No history" not in Page(url).text
    assert ("0.2.0" in Page(url).part("feeds")) == (older == 5)
