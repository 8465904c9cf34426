"""MkDocs calls these. They let a page read well both in the repository and on the site."""

import os
import re
import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
# MkDocs loads this file by its path, and so not as part of a package.
sys.path.insert(0, str(ROOT))

from docs.generators import source  # noqa: E402
from docs.generators.pages import filled_in  # noqa: E402

_DOCS = ROOT / "docs"
_UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")
_CONTRIBUTING = ROOT / "CONTRIBUTING.md"


@event_priority(100)
def on_config(config: MkDocsConfig) -> None:
    config.plugins["mkdocstrings"].config["handlers"]["python"]["paths"] = [source.import_path()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """The site gets a copy of each file outside docs/ that a page links to."""
    outside = {
        target
        for page in files.documentation_pages()
        for link in _UPWARD_LINK.findall(page.content_string)
        if (target := _outside_file(page, link))
    }
    for path in sorted(outside):
        text = path.read_text(encoding="utf-8")
        content = text.replace("](docs/", "](") if path == _CONTRIBUTING else text
        files.append(File.generated(config, _place_on_site(path), content=content))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def relink(link: re.Match[str]) -> str:
        target = _outside_file(page.file, link[0])
        return os.path.relpath(_place_on_site(target), Path(page.file.src_uri).parent) if target else link[0]

    return _UPWARD_LINK.sub(relink, filled_in(markdown))


def _outside_file(page: File, link: str) -> Path | None:
    target = (_DOCS / page.src_uri).parent.joinpath(link).resolve()
    return target if target.is_file() and not target.is_relative_to(_DOCS) else None


def _place_on_site(path: Path) -> str:
    # A browser shows a text file, where it would download most others.
    return "contributing.md" if path == _CONTRIBUTING else f"source/{path.relative_to(ROOT)}.txt"
