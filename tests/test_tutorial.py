"""The pages that a newcomer follows first, run as they are written."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.test_docs import ROOT, blocks, text_of
from tests.test_operations import reserve_range, run_with_its_jobs

TUTORIAL = "docs/tutorial.md"
CLIENTS = "docs/tasks/clients.md"
# The reader's look at the dashboard, from the address in what has been printed.
LOOK = """
until ADDRESS=$(grep -o 'http://127.0.0.1:[0-9]*/[A-Za-z0-9_-]\\{16,\\}/' ../log); do sleep 1; done
python -c 'import sys, urllib.request as r; print("page:", r.urlopen(sys.argv[1]).status)' "$ADDRESS"
"""


def follow(script, directory, path):
    """All that the script printed, with the cluster on free ports."""
    with ExitStack() as stack:
        base = reserve_range(stack, 10)
        script = script.replace("init cluster", f"init cluster --base-port {base}")
        command = ["bash", "-ec", script.replace(":7401", f":{base + 1}")]
        output = run_with_its_jobs(command, directory, os.environ | {"PATH": path})
    assert "Traceback" not in output, output
    return output


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_tutorial_from_an_empty_folder(tmp_path):
    apt, *steps = blocks(TUTORIAL, "sh")
    assert "apt-get" in apt
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "bvc"], check=True)
    script = "".join(steps).replace("/path/to/bvc", str(tmp_path / "bvc"))
    script = script.replace("bvc dashboard cluster &\n", "bvc dashboard cluster &" + LOOK)
    output = follow(script, tmp_path, os.environ["PATH"])

    assert "bvc 0.3.0" in output and blocks(TUTORIAL, "text")[0] in output
    first = re.findall(r"^first decided (\S+) (\S+)", output, re.M)
    assert len(first) == 2 and all(20 <= float(x) <= 22 and 39 <= float(y) <= 42 for x, y in first)
    assert len(re.findall(r"^room:\S+ decided 21\.\d+ 4[0-2]\.", output, re.M)) == 3
    assert re.search(r"^node4 .* equivocation \d+", output, re.M) and "page: 200" in output
    [budget] = re.findall(r"^2027 decided (.*)", output, re.M)
    assert sum(map(float, budget.split())) == pytest.approx(1)
    assert "Signed by" in output and "1 passed" in output


@pytest.mark.slow
def test_the_page_on_clients(tmp_path):
    steps = []
    for kind, code in re.findall(r"^```(sh|python)\n(.*?)^```$", text_of(CLIENTS), re.M | re.S):
        stop = "kill $UP; wait $UP || true\n" if "Node(" in code else ""
        steps.append(code if kind == "sh" else f"{stop}python - <<'END'\n{code}END\n")
    start = "bvc up cluster > up.log & UP=$!\nuntil grep -q Ready up.log; do sleep 1; done\n"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    output = follow("".join(steps).replace("bvc up cluster\n", start), tmp_path, path)

    assert '"instance":"other","status":"pending"' in output and "first decided" in output
    assert json.loads(re.findall(r'^\{"instance": .*', output, re.M)[0])["sequence"] == 1
    assert len(re.findall(r"\(\S+, \S+\)", output.splitlines()[-1])) == 5
