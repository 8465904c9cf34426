"""The manual's tables name all that the daemon has, and nothing else."""

import re
from pathlib import Path

from bvc.node import Instance
from bvc.node.config.settings import NodeSettings
from bvc.node.network.link import Rejection

DOCS = Path(__file__).parents[2] / "docs"


def rows(page, heading):
    section = re.search(rf"^#+ {heading}\n(.*?)^#", (DOCS / page).read_text("utf-8"), re.M | re.S)[1]
    return [line.split(" | ") for line in section.splitlines() if line.startswith("| `")]


def names(page, heading):
    return {name for first, *_ in rows(page, heading) for name in re.findall("`(.*?)`", first)}


def test_settings_and_their_defaults():
    assert names("tasks/operations.md", "Settings") == NodeSettings.model_fields.keys()
    defaults = {name.strip("|` "): default for name, default, _ in rows("tasks/operations.md", "Settings")}
    numbers = {name: float(default) for name, default in defaults.items() if default.isdigit()}
    assert numbers and numbers == NodeSettings().model_dump(include=set(numbers))


def test_fields_of_an_instance_and_reasons_for_rejection():
    assert names("tasks/clients.md", "An instance") == Instance.__dataclass_fields__.keys()
    assert names("tasks/operations.md", "When nodes do not link") == set(Rejection)


async def test_metrics_and_status(make_nodes):
    node = (await make_nodes().start(0))[0]
    served = set(re.findall(r"^# TYPE (bvc_\w+)", await node.metrics(), re.M))
    assert names("tasks/operations.md", "Metrics") == served - {"bvc_decision_seconds_created"}
    assert names("tasks/clients.md", "Status") == (await node.status()).keys()
