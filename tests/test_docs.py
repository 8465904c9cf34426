"""The README and the manual, run as they are written."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from bvc.geometry import ImpracticalShape, check_practical

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return [code for kind, code in _FENCED.findall(text_of(page)) if kind == language]


def shell(script, directory):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script], cwd=directory, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def links(page):
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", _FENCED.sub("", text_of(page)))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", _FENCED.sub("", text_of(page)), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_relative_link_resolves(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        # `make docs` checks the anchors of what it generates.
        assert not anchor or anchor in anchors(target) or "<!-- generate:" in text_of(target), link


def test_every_page_can_be_found_in_the_repository():
    lists = [ROOT / "README.md", ROOT / "docs/index.md", ROOT / "docs/design/architecture.md"]
    listed = {(page.parent / link.partition("#")[0]).resolve() for page in lists for link in links(page)}
    assert not set(PAGES[1:]) - listed


def dangling(text):
    """The files of the manual that a text names, with any anchors, and that are not there."""
    mentions = re.findall(r"(?<![\w/])(docs/[\w/-]+\.\w+)(?:#([\w-]+))?", text)
    return [
        f"{path}#{anchor}"
        for path, anchor in mentions
        if not (ROOT / path).is_file() or (anchor and anchor not in anchors(path))
    ]


def test_every_mention_of_a_page_points_somewhere():
    found = subprocess.run(
        ["git", "grep", "-I", "docs/"], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert "alerts.yml" in found.stdout and not dangling(found.stdout)


@pytest.mark.parametrize("mention", ["operations.md", "tasks/operations.md#absent"])
def test_a_planted_mention_is_found(mention):
    assert (
        dangling(f"See docs/{mention}, or docs/tutorial.md#install-bvc.") == dangling(f"docs/{mention}") != []
    )


def test_the_diagram_shows_every_folder():
    [diagram] = blocks("docs/design/architecture.md", "text")
    project = tomllib.loads(text_of("pyproject.toml"))
    folders = [package.rpartition(".")[2] for package in project["tool"]["setuptools"]["packages"][1:]]
    assert sorted(re.findall(r"(\w+)/", diagram)) == sorted(folders)


def test_the_readme_opens_with_the_demo_and_the_tests():
    commands = shell(blocks("README.md", "sh")[0].replace("make ", "make --dry-run "), ROOT)
    assert "bin/bvc demo" in commands and "bin/pytest" in commands


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_the_readme_s_first_command_works_in_a_fresh_clone(tmp_path):
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path], check=True)
    assert "The median fails" in shell(blocks("README.md", "sh")[0].splitlines()[0], tmp_path)


def test_the_readme_s_other_commands(tmp_path):
    output = shell("".join(blocks("README.md", "sh")[1:]), tmp_path)
    assert "1 of 1 instance decided and valid" in output and re.search(r"fast +15 +2", output)
    assert "agreed on a valid decision" in (tmp_path / "robots.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_readme_s_commands_with_faults(tmp_path):
    commands = re.findall(r"\| `(bvc [^`]+)` \|$", text_of("README.md"), re.MULTILINE)
    assert len(commands) == 2 and all(shell(command, tmp_path) for command in commands)


def test_the_page_on_bvc_run(tmp_path):
    output = shell("".join(blocks("docs/tasks/run.md", "sh")), tmp_path)
    assert "1 of 1 instance decided and valid" in output and "simplex validity" in output
    [script] = blocks("docs/tasks/run.md", "python")
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    before, after = shell("python script.py", tmp_path).splitlines()
    assert before == after and 0 <= float(before.strip("(,)")) <= 2


@pytest.mark.parametrize("page", ["docs/concepts/safe-point.md", "docs/tasks/tables.md"])
def test_the_page_shows_what_is_printed(tmp_path, page):
    session = "".join(blocks(page, "console"))
    script = "\n".join(line[2:] for line in session.splitlines() if line.startswith("$ "))
    assert shell(script, tmp_path).splitlines() == [x for x in session.splitlines() if not x.startswith("$")]


def test_the_practical_shapes_are_the_ones_accepted():
    dims, faults = [
        [int(cell.replace(",", "")) for cell in row.split("|")]
        for row in re.findall(r"^\| [df] \|(.*)\|$", text_of("docs/reference/limits.md"), re.MULTILINE)
    ]
    for d, f in zip(dims, faults, strict=True):
        check_practical((d + 2) * f + 1, d, f)
        with pytest.raises(ImpracticalShape):
            check_practical((d + 2) * (f + 1) + 1, d, f + 1)
