"""pyproject.toml declares all that is imported, and its bounds on aiohttp have been tried."""

import ast
import os
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from .test_layers import LAYERS, ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
PINS = dict(line.split("==") for line in (ROOT / "constraints.txt").read_text(encoding="utf-8").split())
[AIOHTTP] = [each for each in map(Requirement, PROJECT["dependencies"]) if each.name == "aiohttp"]
BOUNDS = {each.operator: each.version for each in AIOHTTP.specifier}
# Only pytest loads it.
PLUGIN = ROOT / "deploy/testing/plugin.py"
GENERATORS = ROOT / "docs/generators"


def names(*lists):
    return {canonicalize_name(Requirement(text).name) for texts in lists for text in texts}


def imported(text):
    for statement in ast.walk(ast.parse(text)):
        if isinstance(statement, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom) and not statement.level:
            yield statement.module.partition(".")[0]


@pytest.fixture(scope="module")
def undeclared():
    providers = packages_distributions()

    def among(text, declared):
        foreign = set(imported(text)) - sys.stdlib_module_names - {"bvc", "docs", "tests"}
        return {module for module in foreign if not names(providers.get(module, [module])) & declared}

    return among


def test_every_import_is_declared(undeclared):
    for_users = names(PROJECT["dependencies"], *(EXTRAS[name] for name in EXTRAS if name != "dev"))
    found = {}
    for folder in (*LAYERS, "docs", "models", "tests"):
        for path in (ROOT / folder).rglob("*.py"):
            for_developers = folder == "tests" or path == PLUGIN or path.parent == GENERATORS
            declared = for_users | (names(EXTRAS["dev"]) if for_developers else set())
            if modules := undeclared(path.read_text(encoding="utf-8"), declared):
                found[str(path.relative_to(ROOT))] = modules
    assert not found


def test_a_planted_import_is_found(undeclared):
    text = "import os, yaml\ndef later():\n    from multidict import CIMultiDict\n    import absent.part\n"
    assert undeclared(text, names(PROJECT["dependencies"])) == {"multidict", "absent"}


def test_everything_declared_is_pinned():
    assert names(PROJECT["dependencies"], *EXTRAS.values()) - {"bvc"} <= names(PINS)


def test_no_aiohttp_is_allowed_past_the_series_that_the_tests_run_on():
    pinned = Version(PINS["aiohttp"])
    assert pinned in AIOHTTP.specifier and BOUNDS["<"] == f"{pinned.major}.{pinned.minor + 1}"


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_api_works_on_the_oldest_aiohttp_allowed(tmp_path):
    def python(*arguments):
        variables = os.environ | {"PYTHONPATH": str(tmp_path)}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=ROOT, env=variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("-m", "pip", "install", "--target", tmp_path, f"aiohttp=={BOUNDS['>=']}")
    assert Version(python("-c", "import aiohttp; print(aiohttp.__version__)")) == Version(BOUNDS[">="])
    python("-m", "pytest", "-p", "no:cacheprovider", "tests/node/api", "tests/node/client")
