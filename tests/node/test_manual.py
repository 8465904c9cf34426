"""The manual's tables name all that the daemon has, and nothing else."""

import re
import tomllib

from bvc.node.network.link import Rejection
from tests.test_docs import shell, text_of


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


async def test_the_command_the_status_and_a_metric_give_the_manual_s_version(make_nodes, tmp_path):
    version = tomllib.loads(text_of("pyproject.toml"))["project"]["version"]
    assert text_of("docs/tasks/upgrade.md").startswith(f"# Upgrade to {version}\n")
    assert shell("bvc --version", tmp_path) == f"bvc {version}\n"
    node = (await make_nodes().start(0))[0]
    assert (await node.status())["version"] == version
    assert f'bvc_build_info{{version="{version}"}} 1.0' in await node.metrics()
