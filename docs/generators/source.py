"""The source as griffe reads it, which is the only way to the docstrings of attributes."""

import tomllib
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import griffe

_ROOT = Path(__file__).parents[2]


def import_path() -> str:
    """A directory with the package as it is installed. In the repository its folders stand side by side."""
    return _linked_package().name


@cache
def _linked_package() -> TemporaryDirectory[str]:
    project = tomllib.loads((_ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = project["tool"]["setuptools"]["package-dir"]
    directory = TemporaryDirectory()
    (package := Path(directory.name, "bvc")).mkdir()
    (package / "__init__.py").symlink_to(_ROOT / folders.pop("bvc") / "__init__.py")
    for name, folder in folders.items():
        (package / name.removeprefix("bvc.")).symlink_to(_ROOT / folder)
    return directory


@cache
def _package() -> Any:
    return griffe.load("bvc", search_paths=[import_path()], allow_inspection=False)


def find(name: str) -> Any:
    return _package()[name.removeprefix("bvc.")]


def docstring(name: str) -> str:
    if not (found := find(name).docstring):
        raise LookupError(f"{name} is in the reference, and needs a docstring")
    return found.value
