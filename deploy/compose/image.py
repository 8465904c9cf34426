"""The image's build context, made from the bvc that is running, whether a checkout or an installed wheel."""

import os
import shutil
from importlib import metadata, resources
from pathlib import Path

import tomli_w

DEFAULT_BASE_IMAGE = "python:3.11-slim"

_LAYERS = ("geometry", "protocol", "node", "deploy", "cli")
# A list of what goes in, so that no key does, wherever it was put.
_SHIPPED = ("*.py", "*.css", "Dockerfile", "scenarios/*.toml")


def base_image() -> str:
    return os.environ.get("BVC_BASE_IMAGE") or DEFAULT_BASE_IMAGE


def write_context(context: Path) -> None:
    """Replace `context` with a source tree that the Dockerfile can install."""
    if context.exists():
        shutil.rmtree(context)
    for layer in _LAYERS:
        source = Path(str(resources.files(f"bvc.{layer}")))
        for path in (path for pattern in _SHIPPED for path in source.rglob(pattern)):
            copy = context / "bvc" / layer / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    shutil.copyfile(context / "bvc/deploy/Dockerfile", context / "Dockerfile")
    (context / "pyproject.toml").write_text(_pyproject())
    # A checkout pins its dependencies. A wheel has only the ranges that it declares.
    pins = Path(__file__).parents[2] / "constraints.txt"
    (context / "constraints.txt").write_bytes(pins.read_bytes() if pins.exists() else b"")


def _pyproject() -> str:
    installed = metadata.distribution("bvc")
    project = {
        "name": "bvc",
        "version": installed.version,
        "dependencies": [each for each in installed.requires or () if "extra ==" not in each],
        "scripts": {script.name: script.value for script in installed.entry_points},
    }
    return tomli_w.dumps(
        {
            "build-system": {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"},
            "project": project,
            "tool": {
                "setuptools": {"packages": {"find": {"include": ["bvc*"]}}, "package-data": {"*": ["*"]}}
            },
        }
    )
