"""A release's own code, for a subprocess to import as `bvc`.

For example: `subprocess.Popen([sys.executable, "-m", "bvc.node", directory], env=environment("0.1.0"))`.
"""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from . import RELEASES

_REPOSITORY = Path(__file__).parents[2]


@cache
def import_path(release):
    """A directory for PYTHONPATH, whose `bvc/` is the release's tree. It lasts until this process ends."""
    commit = RELEASES[release]
    archive = subprocess.run(
        ["git", "-C", _REPOSITORY, "archive", "--prefix=bvc/", commit], capture_output=True
    )
    if archive.returncode:
        raise LookupError(
            f"cannot take release {release}, commit {commit}, from git: {archive.stderr.decode().strip()}. "
            "Use a clone with the whole history; `git fetch --unshallow` completes a shallow one"
        )
    directory = Path(tempfile.mkdtemp(prefix=f"bvc-{release}-"))
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    subprocess.run(["tar", "-x", "-C", directory], input=archive.stdout, check=True)
    # As a namespace package, it would be merged with the installed bvc.
    (directory / "bvc" / "__init__.py").touch()
    return directory


def source_tree(release):
    """The release's checkout, with its docs and examples."""
    return import_path(release) / "bvc"


def environment(release):
    """Variables under which Python imports the release as `bvc`, or today's code if it is None."""
    variables = {name: value for name, value in os.environ.items() if not name.startswith("BVC_")}
    return variables | ({"PYTHONPATH": str(import_path(release))} if release else {})


def run_python(release, *arguments):
    """What Python prints when it runs with that environment."""
    done = subprocess.run(
        [sys.executable, "-P", *map(str, arguments)],
        env=environment(release),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, f"under {release or 'the current code'}:\n{done.stderr}"
    return done.stdout


_CALL = """
import asyncio, importlib, sys
_, repository, module, function, *arguments = sys.argv
sys.path.append(repository)
asyncio.run(getattr(importlib.import_module(module), function)(*arguments))
"""


def run_function(release, function, *arguments):
    """Await a function of the tests in that environment. It gets its arguments as strings."""
    return run_python(release, "-c", _CALL, _REPOSITORY, function.__module__, function.__name__, *arguments)
