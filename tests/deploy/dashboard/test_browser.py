"""The page in Chromium, beside real daemons."""

import signal
import subprocess

import pytest

from tests.deploy import chromium
from tests.deploy.clusters import set_behaviour
from tests.deploy.report.test_report import HOSTILE

from .story import CLUSTER, ROBOTS, sensing

pytestmark = pytest.mark.slow


def row(node):
    return f"[data-node=node{node}]"


@pytest.mark.timeout(600)
def test_one_page_follows_a_cluster_through_its_troubles(bvc_cluster, python, tmp_path):
    cluster = bvc_cluster(**CLUSTER)
    dashboard = python("-m", "bvc.cli", "dashboard", cluster.directory, stdout=subprocess.PIPE)
    url = dashboard.stdout.readline().strip()
    with sensing(cluster) as drifts, chromium.tab(tmp_path / "profile") as tab:
        tab.open(url)
        tab.wait_for("h1", "5 of 5 nodes ready")
        tab.wait_for("#feeds", "fresh")
        assert "caught" not in tab.text("main") and "▲" not in tab.text("main")

        drifts[3] = 0.2
        tab.wait_for("#feeds", "Off by more than the tolerance of 2: node3.")
        tab.wait_for(".distances .off", "node3")

        # What the reader opens or types outlasts the updates.
        cluster.propose("meeting", ROBOTS)
        tab.run("document.querySelector('input').value = 'meeting'; document.querySelector('button').click()")
        tab.wait_for(".chosen header", "meeting ✓ 5 nodes agree")
        tab.run("document.querySelector('summary').click()")

        cluster.partition([0, 1])
        tab.wait_for("h1", "0 of 5 nodes ready")
        tab.wait_for(row(0), "not linked to enough peers to decide 1 of 4 links up")
        tab.wait_for(row(4), "2 of 4 links up")
        tab.wait_for("#feeds", "STALE")
        assert tab.run("document.querySelector('.link.down').getAttribute('d').split('M').length - 1") > 0
        cluster.heal()
        for node in range(5):
            tab.wait_for(row(node), "✓ ready 4 of 4 links up")
        tab.wait_for("#feeds", "fresh")

        cluster.kill(2)
        tab.wait_for(row(2), "no answer")
        tab.wait_for(row(0), "Link to node2: down")
        cluster.start(2)
        tab.wait_for(row(2), "✓ ready 4 of 4 links up")

        set_behaviour(cluster, [4], "equivocate")
        tab.wait_for(".caught", "node4 is caught lying")
        tab.wait_for(".caught", "equivocation")
        tab.wait_for(row(4), "MISBEHAVING (equivocate)")
        tab.wait_for(".legend", "A liar's input")

        assert tab.run("[document.querySelector('details').open, document.querySelector('input').value]") == [
            True,
            "meeting",
        ]
        tab.run("document.querySelector('.latest a').click()")
        tab.wait_for(".chosen h3", "room:")
        tab.resize(380)
        assert tab.run("document.documentElement.scrollWidth - document.documentElement.clientWidth") == 0
        assert (tab.loads, tab.console) == (1, [])
        assert all(each["url"].startswith((url, "data:")) for each in tab.requests)
        assert not any(each["headers"].get("Referer") for each in tab.requests)

        dashboard.send_signal(signal.SIGINT)
        assert dashboard.communicate() == ("", "") and dashboard.returncode == 0
        tab.wait_for("#lost:not([hidden])", "out of date")


def test_a_liar_s_words_stay_text_in_their_place(mocks, dashboard, tmp_path):
    words = HOSTILE + "W" * 100 + "e" + "\u0301" * 60

    def lie(path, body):
        if path == "/v1/status":
            return body | {
                "byzantine": words,
                "unready_because": words,
                "misbehaviour": {"node1": {words: 1}},
            }
        return body | {"instance": words, "status": words, "reason": words, "decision": None}

    with chromium.tab(tmp_path / "profile") as tab:
        tab.open(dashboard(mocks), width=380)
        mocks.edits["node0"] = lie
        mocks.decide("third")
        for part in (row(0), ".latest"):
            tab.wait_for(part, "<script>alert(1)</script><img src=x>")
        assert tab.run("document.querySelectorAll('main script, img').length") == 0
        assert tab.run("document.documentElement.scrollWidth - document.documentElement.clientWidth") == 0
        assert tab.console == []
