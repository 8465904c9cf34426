"""The image's build context, made from the bvc that is running, whether a checkout or an installed wheel."""

import hashlib
import os
import shutil
import sys
from collections.abc import Iterable
from importlib import import_module, metadata, resources
from pathlib import Path

import tomli_w

from ...protocol import ConfigurationError
from .engine import Engine

_LAYERS = ("geometry", "protocol", "node", "deploy", "cli")
# A list of what goes in, so that no key does, wherever it was put.
_SHIPPED = ("*.py", "*.css", "*.js", "Dockerfile", "scenarios/*.toml")


def base_image() -> str:
    """By default of the Python that is running, which the user's behaviours were written and packed for."""
    return os.environ.get("BVC_BASE_IMAGE") or f"python:{sys.version_info[0]}.{sys.version_info[1]}-slim"


def write_context(context: Path, behaviours: Iterable[str]) -> None:
    """Replace `context` with a source tree for the Dockerfile: bvc, and the user's own behaviours."""
    if context.exists():
        if any(context.iterdir()) and not (context / "bvc").is_dir():
            raise ConfigurationError(f"{context} was not written by bvc compose, and is left alone: move it")
        shutil.rmtree(context)
    for layer in _LAYERS:
        _copy(Path(str(resources.files(f"bvc.{layer}"))), context / "bvc" / layer, _SHIPPED)
    modules = {name.partition(":")[0].partition(".")[0] for name in behaviours if ":" in name}
    for module in modules - {"bvc"}:
        copy_module(module, context)
    shutil.copyfile(context / "bvc/deploy/Dockerfile", context / "Dockerfile")
    (context / "pyproject.toml").write_text(_pyproject(sorted(path.stem for path in context.glob("*.py"))))
    # A checkout pins its dependencies. A wheel has only the ranges that it declares.
    pins = Path(__file__).parents[2] / "constraints.txt"
    (context / "constraints.txt").write_bytes(pins.read_bytes() if pins.exists() else b"")


def build_image(engine: Engine, context: Path) -> str:
    """An image of this bvc. Its tag is a digest of what went in, so it is built only once."""
    write_context(context, ())
    digest = hashlib.sha256(base_image().encode())
    for path in sorted(filter(Path.is_file, context.rglob("*"))):
        digest.update(b"\0".join([b"", bytes(path.relative_to(context)), path.read_bytes()]))
    image = f"bvc-scenario:{digest.hexdigest()[:12]}"
    if not engine.docker("images", "--quiet", image).strip():
        base = f"BASE_IMAGE={base_image()}"
        engine.docker("build", "--force-rm", "--build-arg", base, "--tag", image, str(context))
    return image


def copy_module(name: str, context: Path) -> None:
    """The source of a top-level module or package."""
    module = import_module(name)
    if hasattr(module, "__path__"):
        for folder in module.__path__:
            _copy(Path(folder), context / name, ["*.py"])
    elif module.__file__ and module.__file__.endswith(".py"):
        shutil.copyfile(module.__file__, context / f"{name}.py")
    else:
        raise ConfigurationError(f"cannot put {name} into a container, as it has no Python source")


def _copy(source: Path, target: Path, patterns: Iterable[str]) -> None:
    found = [path.relative_to(source) for pattern in patterns for path in source.rglob(pattern)]
    # Hidden are editors' files, and the context of a cluster that was made inside the source tree.
    for path in (path for path in found if not any(part.startswith(".") for part in path.parts)):
        (target / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / path, target / path)


def _pyproject(modules: list[str]) -> str:
    installed = metadata.distribution("bvc")
    project = {
        "name": "bvc",
        "version": installed.version,
        "dependencies": [each for each in installed.requires or () if "extra ==" not in each],
        "scripts": {
            script.name: script.value for script in installed.entry_points.select(group="console_scripts")
        },
    }
    return tomli_w.dumps(
        {
            "build-system": {"requires": ["setuptools>=77"], "build-backend": "setuptools.build_meta"},
            "project": project,
            "tool": {
                "setuptools": {
                    "py-modules": modules,
                    "packages": {"find": {"include": ["*"]}},
                    "package-data": {"*": ["*"]},
                }
            },
        }
    )
