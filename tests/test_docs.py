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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= set(links("README.md"))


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
    commands = re.findall(r"^\| `(bvc [^`]+)`", text_of("README.md"), re.MULTILINE)
    assert len(commands) == 2 and all(shell(command, tmp_path) for command in commands)


def test_the_commands_page(tmp_path):
    # `bvc up` runs until it is interrupted, and has a test of its own.
    output = shell(
        "".join(code for code in blocks("docs/tasks/run.md", "sh") if "bvc up" not in code), tmp_path
    )
    assert "1 of 1 instance decided and valid" in output and "simplex validity" in output
    [script] = blocks("docs/tasks/run.md", "python")
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    before, after = shell("python script.py", tmp_path).splitlines()
    assert before == after and 0 <= float(before.strip("(,)")) <= 2


@pytest.mark.parametrize("page", ["docs/concepts/safe-point.md", "docs/reference/input-files.md"])
def test_the_page_shows_what_is_printed(tmp_path, page):
    session = "".join(blocks(page, "console"))
    script = "\n".join(line[2:] for line in session.splitlines() if line.startswith("$ "))
    assert shell(script, tmp_path).splitlines() == [x for x in session.splitlines() if not x.startswith("$")]


def test_the_practical_shapes_are_the_ones_accepted():
    dims, faults = [
        [int(cell.replace(",", "")) for cell in row.split("|")]
        for row in re.findall(r"^\| [df] \|(.*)\|$", text_of("docs/concepts/safe-point.md"), re.MULTILINE)
    ]
    for d, f in zip(dims, faults, strict=True):
        check_practical((d + 2) * f + 1, d, f)
        with pytest.raises(ImpracticalShape):
            check_practical((d + 2) * (f + 1) + 1, d, f + 1)
