"""The manual's tables name all that the daemon has, and nothing else."""

import re

from bvc.node.network.link import Rejection
from tests.test_docs import text_of


def names(text):
    """Those in the first column."""
    cells = re.findall(r"^\| (`.*?) \|", text, re.M)
    return {name for cell in cells for name in re.findall("`(.*?)`", cell)}


def test_reasons_for_rejection():
    section = text_of("docs/tasks/monitoring.md").partition("## When nodes do not link")[2]
    assert names(section.partition("##")[0]) == set(Rejection)


async def test_metrics(make_nodes):
    node = (await make_nodes().start(0))[0]
    served = set(re.findall(r"^# TYPE (bvc_\w+)", await node.metrics(), re.M))
    assert names(text_of("docs/reference/metrics.md")) == served - {"bvc_decision_seconds_created"}
