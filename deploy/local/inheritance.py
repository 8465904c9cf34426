"""What a launcher and its daemons take from the process that owns them, which may be anybody's test run."""

import os
import resource
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

# A process with threads cannot be forked safely, and many daemons share few cores.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "VECLIB_MAXIMUM_THREADS": "1"}


def launcher_environment() -> dict[str, str]:
    """Each daemon is given its own BVC_* variables, and none should end because a library warns."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("BVC_") and name != "PYTHONWARNINGS"
    }
    libraries = os.pathsep.join(filter(_holds_libraries, import_path()))
    return {**kept, **_ONE_THREAD, "PYTHONPATH": libraries, "PYTHONUNBUFFERED": "1"}


def import_path() -> list[str]:
    """The owner's, but with Python's own modules first, which the owner loaded before it put others ahead."""
    entries = []
    for entry in sys.path:
        # A relative one means nothing once the working directory has been deleted.
        with suppress(OSError):
            entries += [os.path.abspath(entry)] if isinstance(entry, str) else []
    return sorted(entries, key=lambda entry: not _is_pythons(entry))


def shadowing_modules() -> dict[str, str]:
    """The folder of each module that the owner loaded in place of Python's, such as its package `test`."""
    folders = {}
    for name in (*sys.stdlib_module_names, "test"):
        if isinstance(file := getattr(sys.modules.get(name), "__file__", None), str):
            folder = Path(file).parents[1] if Path(file).stem == "__init__" else Path(file).parent
            if not _is_pythons(str(folder)):
                folders[name] = str(folder)
    return folders


def inheritance() -> object:
    """A launcher may serve another cluster while this is the same. It leaves out the running test's name."""
    limits = [resource.getrlimit(kind) for name, kind in vars(resource).items() if name.startswith("RLIMIT_")]
    directory = None
    with suppress(OSError):
        directory = os.getcwd()
    variables = {**os.environ, **launcher_environment(), "PYTEST_CURRENT_TEST": ""}
    return variables, directory, limits, os.getpid()


def _is_pythons(entry: str) -> bool:
    standard = Path(sysconfig.get_path("stdlib"))
    return Path(entry) in (standard, standard / "lib-dynload")


def _holds_libraries(entry: str) -> bool:
    """The owner's own folders stay out, where a `secrets.py` or a `uvloop.py` would pass for the real one."""
    with suppress(OSError):
        if _is_pythons(entry) or Path(entry, "bvc/node").is_dir():
            return True
        return any(name.endswith(".dist-info") for name in os.listdir(entry))
    return False
