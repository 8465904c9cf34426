"""The manual as a site: its reference is whole, a broken link fails the build, and it needs no other host."""

import inspect
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import pytest

from bvc.node import Client, Instance
from bvc.node.config.settings import FeedSettings, NodeSettings
from docs.generators import source
from docs.generators.pages import filled_in
from tests.test_docs import ROOT, shell, text_of

REMOTE = re.compile(r"\s*(\w+:)?//")


def reference(page):
    return filled_in(text_of(f"docs/reference/{page}.md"))


def test_every_setting_is_in_the_reference_with_its_default():
    page = reference("settings")
    assert re.findall(r"^### `(\w+)`", page, re.M) == [*NodeSettings.model_fields, *FeedSettings.model_fields]
    assert re.search(r"### `expiry_seconds`\n\n[^#]+Default: `60.0`", page)


def test_every_field_of_an_instance_and_every_command_is_in_the_reference(tmp_path):
    fields = reference("http").partition("### Instance")[2].partition("###")[0]
    assert set(re.findall(r"^\| `(\w+)`", fields, re.M)) == Instance.__dataclass_fields__.keys()
    listed = set(re.findall(r"^### `bvc ([\w-]+)", reference("commands"), re.M))
    assert listed == set(re.findall(r"^\W ([a-z][a-z-]+)  ", shell("NO_COLOR=1 bvc --help", tmp_path), re.M))


def test_every_public_name_has_a_docstring(monkeypatch):
    assert "::: bvc.node.Client\n" in reference("python")
    monkeypatch.setattr(source.find("bvc.node.client.blocking.Client.get"), "docstring", None)
    with pytest.raises(LookupError, match=r"bvc\.node\.Client\.get"):
        reference("python")


class Loads(HTMLParser):
    """The addresses that a browser would fetch for a page."""

    def __init__(self, page):
        super().__init__()
        self.addresses = []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        if tag != "a":
            self.addresses += [
                value for name, value in attributes if name in ("src", "href", "srcset", "data")
            ]


def build(root, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


@pytest.mark.slow
def test_the_site_has_its_reference_in_the_search_and_loads_nothing_from_another_host(tmp_path):
    done = build(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    loads = [each for page in tmp_path.rglob("*.html") for each in Loads(page.read_text("utf-8")).addresses]
    for style in tmp_path.rglob("*.css"):
        loads += re.findall(r"(?:url\(|@import )['\"]?([^)'\"]+)", style.read_text("utf-8"))
    assert len(loads) > 100 and not [each for each in loads if REMOTE.match(each)]
    index = (tmp_path / "search/search_index.json").read_text("utf-8")
    assert inspect.getdoc(Client.ready) in index and "--time-bucket" in index and "linger_seconds" in index


@pytest.mark.slow
@pytest.mark.parametrize("link", ["absent.md", "reference/commands.md#bvc-absent", "../absent.yml"])
def test_a_planted_link_fails_the_build(tmp_path, link):
    copy = shutil.copytree(
        ROOT, tmp_path / "copy", ignore=shutil.ignore_patterns(".*", "site", "__pycache__")
    )
    (copy / "docs/index.md").write_text(text_of("docs/index.md") + f"\n[Planted]({link})\n", encoding="utf-8")
    done = build(copy, tmp_path / "site")
    assert done.returncode and link in done.stderr and "Aborted with 1 warnings" in done.stdout
