"""The plugin as another project meets it: by its entry point, in a folder outside the checkout."""

import re
import shutil
import signal
import subprocess
import sysconfig
from pathlib import Path

import pytest

from tests.deploy.clusters import is_running
from tests.test_docs import ROOT, blocks, shell, text_of

PAGE = "docs/tasks/testing.md"

EXAMPLE = """
from bvc.protocol.behaviours import Behaviour

class MyLiar(Behaviour):
    def claim(self, instance, given, seen):
        return (100, 100)

def test_a_split_heals(bvc_cluster):
    cluster = bvc_cluster(nodes=5, faults=1, dim=2, algorithm="identical", byzantine={"node4": MyLiar})
    cluster.partition([0, 1], [2, 3, 4])
    cluster.propose("meet", [(0, 0), (4, 0), (0, 4), (4, 4), (9, 9)])
    assert cluster.client(0).get("meet", wait=1).status == "pending"
    cluster.heal()
    result = cluster.expect_agreement("meet")
    assert result.decisions["node0"] == result.decisions["node1"]
"""

MISHAPS = """
import threading
import pytest
from bvc.protocol.behaviours import Behaviour

UNRELATED = threading.Lock()

class Clumsy(Behaviour):
    def claim(self, instance, given, seen):
        assert instance != "x", "my own words"

@pytest.mark.asyncio
async def test_async(bvc_cluster):
    cluster = bvc_cluster(nodes=2, faults=0, dim=1)
    cluster.delay(0.01)
    async with cluster.async_client("node0") as client:
        await client.propose("x", [1])
    cluster.propose("x", [None, [3]])
    assert cluster.expect_agreement("x").decision == (2.0,)

def test_unnoticed_mistake(bvc_cluster):
    cluster = bvc_cluster(nodes=2, faults=0, dim=1, byzantine={1: Clumsy})
    cluster.delay(0.01)
    with pytest.raises(Exception):
        cluster.client(1).propose("x", [1])
"""

SHARED = """
import os, time
import pytest

@pytest.fixture(scope="session")
def cluster(bvc_cluster_factory):
    return bvc_cluster_factory(nodes=2, faults=0, dim=1)

def test_proposing(cluster, bvc_cluster):
    cluster.propose("x", [[0], [2]])
    bvc_cluster(nodes=1, faults=0, dim=1)

def test_reading(cluster):
    assert cluster.expect_agreement("x").decision == (1,)

def test_death(cluster):
    cluster.reset()
    os.kill(pid := cluster.pid(1), 9)
    while "zombie" not in open(f"/proc/{pid}/status").read() or len(os.listdir(f"/proc/{pid}/task")) > 1:
        time.sleep(0.01)

def test_unrelated():
    assert False

def test_afterwards(cluster):
    cluster.start()
"""

OWN_NAMES = """
import importlib
import pytest

@pytest.mark.parametrize("name", ["cli", "node", "deploy", "protocol", "geometry", "package"])
def test_message(name):
    with pytest.raises(AssertionError) as caught:
        importlib.import_module(name).check(-1)
    assert str(caught.value) == "must be positive"
"""

INTERRUPTED = """
import time

def test_waiting(bvc_cluster):
    cluster = bvc_cluster(nodes=2, faults=0, dim=1)
    cluster.pause(1)
    print("\\npids", cluster.pid(0), cluster.pid(1), flush=True)
    time.sleep(200)
"""


@pytest.fixture
def project(tmp_path, scratch):
    """No cluster may be left among its temporary files."""
    yield tmp_path
    assert not list(scratch.glob("bvc-*"))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT, source, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*", "build", "tests"))
    shell("python -m build --wheel --no-isolation", source)
    return next(source.glob("dist/*.whl"))


def page_script(project):
    """Save the page's files, and return the commands that follow the installation."""
    names = re.findall(r"\b(?:as|is) `(\w+\.py)`", text_of(PAGE))
    for name, code in zip(names, blocks(PAGE, "python"), strict=True):
        (project / name).write_text(code, encoding="utf-8")
    return re.sub(r"(.*) +# fails", r"if \1; then exit 1; fi", "".join(blocks(PAGE, "sh")[1:]))


def install(project, wheel):
    """The dependencies are borrowed, so that this needs no network. The checkout is not."""
    shell(
        f"python -m venv --without-pip venv && pip --python venv install --no-deps --no-index {wheel}",
        project,
    )
    [packages] = project.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(packages) in shell("venv/bin/python -c 'import bvc.deploy; print(bvc.deploy)'", project)


def check_page_output(output):
    assert output.count("1 passed") == 4 and output.count("1 failed") == 1
    [shown] = blocks(PAGE, "text")
    assert shown in re.sub(r"^E {0,7}", "", output, flags=re.MULTILINE)


def test_the_page(project):
    check_page_output(shell(page_script(project), project))


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_page_from_a_wheel_in_an_empty_folder(project, wheel, monkeypatch):
    monkeypatch.setenv("BVC", str(wheel))
    check_page_output(shell(blocks(PAGE, "sh")[0] + page_script(project), project))


@pytest.mark.timeout(1200)
@pytest.mark.parametrize(
    "on",
    [pytest.param("processes", marks=pytest.mark.slow), pytest.param("compose", marks=pytest.mark.compose)],
)
def test_a_split_heals_from_a_wheel(project, wheel, on):
    install(project, wheel)
    (project / "test_split.py").write_text(EXAMPLE)
    assert "1 passed" in shell(f"venv/bin/python -m pytest --bvc-on={on} test_split.py", project)


@pytest.mark.slow
def test_a_project_with_our_folders_names_gets_the_same_results_beside_the_wheel(project, wheel):
    install(project, wheel)
    for name in ("cli", "node", "deploy", "protocol", "geometry", "package"):
        (project / f"{name}.py").write_text("def check(x):\n    assert x > 0, 'must be positive'\n")
    (project / "test_own.py").write_text(OWN_NAMES)
    # A program may have imported bvc before it starts pytest.
    for start in ("-m pytest", "-c 'import bvc.node, pytest; raise SystemExit(pytest.main())'"):
        assert "6 passed in" in shell(f"venv/bin/python {start} -W error -p no:asyncio test_own.py", project)


@pytest.mark.slow
def test_the_factory_s_cluster_outlasts_a_test_and_a_death_fails_only_the_test_that_saw_it(project):
    (project / "test_shared.py").write_text(SHARED)
    output = shell("pytest || true", project)
    assert re.findall(r"^FAILED test_shared.py::(\w+)", output, re.M) == ["test_death", "test_unrelated"]
    assert "3 passed" in output and output.count(" s  reset between all and all") == 1


def test_a_project_that_asks_for_no_cluster_loads_only_the_plugin(project):
    (project / "test_other.py").write_text(
        "import sys\ndef test():\n    print(*sorted(m for m in sys.modules if m.startswith('bvc.')))\n"
    )
    loaded = shell("pytest -qs", project).splitlines()[0]
    assert loaded == "bvc.deploy bvc.deploy.testing bvc.deploy.testing.plugin"


@pytest.mark.slow
def test_under_xdist_and_asyncio_a_mistake_fails_its_own_test_and_keeps_the_logs(project):
    (project / "test_mishaps.py").write_text(MISHAPS)
    output = shell("pytest -n 2 --import-mode=importlib || true", project)
    assert "1 failed, 1 passed in" in output and "FAILED test_mishaps.py::test_unnoticed_mistake" in output
    assert re.search(r'test_mishaps.py", line 10, in claim\nE? +assert instance != "x"', output)
    assert "AssertionError: my own words" in output and " s  delay 0.01 s between all and all" in output
    assert "node failed" in Path(re.search("logs are in (.*)", output)[1], "node1.log").read_text()


@pytest.mark.slow
def test_ctrl_c_leaves_nothing(project, python):
    (project / "test_long.py").write_text(INTERRUPTED)
    process = python("-m", "pytest", "-s", cwd=project, stdout=subprocess.PIPE)
    pids = next(line for line in process.stdout if line.startswith("pids")).split()[1:]
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate()[0]
    assert len(pids) == 2 and not any(is_running(int(pid)) for pid in pids)
