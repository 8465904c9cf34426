"""Imports go one way: down the layers, only where a folder's `__init__.py` allows, and never in a circle."""

import ast
import re
import tomllib
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ("geometry", "protocol", "node", "deploy", "cli")


def sources():
    """The text of each module, by its path's parts."""
    paths = (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))
    return {path.relative_to(ROOT).with_suffix("").parts: path.read_text(encoding="utf-8") for path in paths}


def imports(modules):
    """Each (importer, imported), also those inside functions and those made only for type checkers."""
    for module, text in modules.items():
        for statement in ast.walk(ast.parse(text)):
            for name in _names(("bvc", *module), statement):
                candidates = (name[1:], (*name[1:], "__init__"), name[1:-1], (*name[1:-1], "__init__"))
                if name[0] == "bvc" and (found := next((c for c in candidates if c in modules), None)):
                    yield module, found


def _names(module, statement):
    if isinstance(statement, ast.Import):
        return [tuple(alias.name.split(".")) for alias in statement.names]
    if not isinstance(statement, ast.ImportFrom):
        return []
    base = module[: -statement.level] if statement.level else ()
    base += tuple(statement.module.split(".")) if statement.module else ()
    return [(*base, alias.name) for alias in statement.names]


def allowed(modules, folder):
    docstring = ast.get_docstring(ast.parse(modules[(*folder, "__init__")])) or ""
    rule = docstring.rpartition("\n\n")[2]
    assert rule.startswith(("It may import", "It imports no")), f"{folder} does not say what it imports"
    return {tuple(name.split("/")) for name in re.findall(r"`([\w/]+)`", rule)}


def trespasses(modules):
    """Naming a lower layer allows all its folders. A folder may always import those inside it."""
    rules = {module[:-1]: allowed(modules, module[:-1]) for module in modules}
    for importer, imported in imports(modules):
        here, there = importer[:-1], imported[:-1]
        lower = LAYERS.index(there[0]) < LAYERS.index(here[0])
        named = there[:1] in rules[here] if lower else there[0] == here[0] and there in rules[here]
        if not named and there[: len(here)] != here:
            yield f"{'/'.join(importer)} imports {'/'.join(imported)}"


def circle(modules):
    """Among the files and folders that stand side by side anywhere, a folder counting as one."""
    graph = defaultdict(set)
    for importer, imported in imports(modules):
        if importer != imported:
            depth = next(at for at, (a, b) in enumerate(zip(importer, imported, strict=False), 1) if a != b)
            graph["/".join(importer[:depth])].add("/".join(imported[:depth]))
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return set(error.args[1])
    return None


def test_each_folder_imports_only_what_it_says():
    assert not list(trespasses(sources()))


def test_no_imports_form_a_circle():
    assert circle(sources()) is None


@pytest.mark.parametrize(
    ("module", "line"),
    [
        (("protocol", "machine"), "from ..node import limits"),
        (("node", "store", "storage"), "import bvc.node.network.link"),
        (("node", "client", "calls"), "def later():\n    from ..api.server import ApiServer"),
    ],
)
def test_a_planted_trespass_is_found(module, line):
    modules = sources()
    modules[module] += f"\n{line}\n"
    assert [found.split()[0] for found in trespasses(modules)] == ["/".join(module)]


@pytest.mark.parametrize(
    ("module", "line", "member"),
    [
        (("node", "metrics"), "if TYPE_CHECKING:\n    from .runtime import Runtime", "node/metrics"),
        (("protocol", "machine"), "from .algorithms.rules import rule_job", "protocol/algorithms"),
    ],
)
def test_a_planted_circle_is_found(module, line, member):
    modules = sources()
    modules[module] += f"\n{line}\n"
    assert member in circle(modules)


def test_the_wheel_holds_every_folder():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = {".".join(("bvc", *module[:-1])) for module in sources()}
    assert set(project["tool"]["setuptools"]["packages"]) == {"bvc", *folders}
