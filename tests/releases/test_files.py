"""What a release shipped or wrote, other than stores, works with today's code."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml
from typer.testing import CliRunner

from bvc.cli.app import app
from bvc.protocol.simulator import Choices, simulate

from . import RELEASES
from .promises import list_path
from .source import environment, run_python, source_tree

pytestmark = pytest.mark.parametrize("release", RELEASES)

MAKE_CLUSTER = """
import sys
from contextlib import suppress
from bvc.cli import main

with suppress(SystemExit):
    main(["init", sys.argv[1], "--nodes", "4", "--faults", "1", "--dim", "1"])
main(["compose", sys.argv[1], "--image", "bvc", "--byzantine", "node3=equivocate"])
"""


def check_node(arguments, **variables):
    """`bvc node --check` reads the flags, variables and files, and opens no socket."""
    env = environment(None) | variables
    command = [Path(sys.executable).with_name("bvc"), *arguments, "--check"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_the_compose_file_and_the_systemd_unit_name_what_exists(release, tmp_path):
    cluster = tmp_path / "cluster"
    run_python(release, "-c", MAKE_CLUSTER, cluster)
    service = yaml.safe_load((cluster / "compose.yaml").read_text())["services"]["node3"]
    _, _, entrypoint, *files = service["entrypoint"]
    *_, probe, url = service["healthcheck"]["test"]
    promised = list_path(release).read_text("utf-8")
    assert f"entry python -m {entrypoint}\n" in promised
    assert f"entry python -m {probe}\n" in promised
    assert f"route GET {urlsplit(url).path}:" in promised
    assert all(import_module(module) for module in re.findall(r"^entry python -m (.+)", promised, re.M))

    # A container's daemon sees only the files that its entry point is told to copy.
    home = tmp_path / "node"
    home.mkdir()
    for name in files:
        shutil.copy(cluster / "node3" / name, home)
    check_node(["node", home], **service["environment"] | {"BVC_DATA_DIR": str(tmp_path / "data")})

    unit = (source_tree(release) / "deploy" / "bvc.service").read_text()
    program, *arguments = shlex.split(re.search(r"^ExecStart=(.+)", unit, re.M)[1])
    assert Path(program).name == "bvc"
    places = {"/etc/bvc": home, "/var/lib/bvc": tmp_path / "data"}
    check_node([places.get(argument, argument) for argument in arguments])


def test_the_examples_and_the_imports_in_the_docs_load(release):
    docs = source_tree(release) / "docs"
    examples = sorted(docs.glob("examples/*.py"))
    pages = "\n".join(page.read_text("utf-8") for page in docs.glob("*.md"))
    imports = re.findall(r"^from bvc\S* import .+", pages, re.M)
    assert examples and imports
    for example in examples:
        runpy.run_path(str(example))
    for line in imports:
        exec(line, {})


def test_the_documented_behaviours_run(release, tmp_path, monkeypatch):
    page = (source_tree(release) / "docs" / "behaviours.md").read_text("utf-8")
    code = re.search(r"```python\n(# liars\.py\n.*?)```", page, re.S)[1]
    module = f"liars_{RELEASES[release]}"
    (tmp_path / f"{module}.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    names = re.findall(r"^class (\w+)\(Behaviour\)", code, re.M)
    assert names
    for name in names:
        choices = Choices(algorithm="fast", nodes=4, faults=1, dim=1, behaviours=(f"{module}:{name}",))
        outcomes = [simulate(seed, choices) for seed in range(3)]
        assert not any(outcome.violations for outcome in outcomes)
        assert any(name in line for outcome in outcomes for line in outcome.scenario.describe())


def test_the_scenario_files_load_and_keep_their_names(release):
    paths = sorted(source_tree(release).glob("deploy/scenarios/*.toml"))
    assert paths
    for path in paths:
        for name in (str(path), path.stem):
            result = CliRunner().invoke(app, ["scenario", name, "--check"], catch_exceptions=False)
            assert result.exit_code == 0, result.output
