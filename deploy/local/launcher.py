"""The parent of a local cluster's daemons: `python -m bvc.deploy.launcher N D F [DIRECTORY]`.

It imports the daemon and the geometry of that shape once, and forks a process for each node, since importing
is most of the cost of starting one. It serves `Processes`, one JSON line for each request and reply. When its
input closes, as happens however its owner dies, it kills the daemons, paused or not, and removes DIRECTORY.
It may serve several clusters in turn, and is then sent each one's arguments.
"""

import gc
import importlib
import json
import os
import shutil
import signal
import sys
import traceback
from typing import NoReturn

from ...geometry import load_libraries
from ...node.streams import drain_stderr

# What a daemon would otherwise import for itself, some of it in the middle of its first instance.
_PRELOADED = (
    "bvc.node.__main__",
    "bvc.node.process",
    "bvc.node.api.routes",
    "bvc.node.config.keys",
    "bvc.protocol.behaviours.catalog",
)


def _serve() -> None:
    # A child is reaped only in answer to a request, so the owner never signals an id that has been reused.
    children: set[int] = set()
    try:
        for line in sys.stdin:
            request = json.loads(line)
            if "start" in request:
                answer = os.fork()
                if answer == 0:
                    _become_daemon(**request["start"])
                children.add(answer)
            elif "cluster" in request:
                _kill(children)
                sys.argv[1:], answer = request["cluster"], None
                _load_geometry()
            else:
                answer = _reap(children)
            os.write(1, json.dumps([request["number"], answer]).encode() + b"\n")
    except BrokenPipeError:
        pass
    finally:
        _kill(children)


def _load_geometry() -> None:
    load_libraries(*map(int, sys.argv[1:4]))
    # The collector would otherwise write to every shared page, and each child would copy them all.
    gc.freeze()


def _kill(children: set[int]) -> None:
    for child in children:
        os.kill(child, signal.SIGKILL)
    while children:
        os.waitpid(children.pop(), 0)


def _reap(children: set[int]) -> list[tuple[int, int]]:
    ended = [os.waitpid(child, os.WNOHANG) for child in children]
    children.difference_update(child for child, _ in ended)
    return [(child, os.waitstatus_to_exitcode(status)) for child, status in ended if child]


def _become_daemon(arguments: list[str], environment: dict[str, str], log: str, modules: str) -> NoReturn:
    code = 1
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), 2)
        os.dup2(2, 1)
        os.environ.update(environment)
        sys.path.append(modules)
        # A behaviour's module may have been written since the launcher started.
        importlib.invalidate_caches()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        code = sys.modules["bvc.node.__main__"].main(arguments)
    except SystemExit as stop:
        code = stop.code if isinstance(stop.code, int) else 1
    except BaseException:
        traceback.print_exc()
        drain_stderr()
    finally:
        # Returning would run the launcher's clean-up in this child, and kill its siblings.
        os._exit(code)


def main() -> None:
    signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    try:
        for module in _PRELOADED:
            importlib.import_module(module)
        _load_geometry()
        _serve()
    finally:
        for directory in sys.argv[4:]:
            shutil.rmtree(directory, ignore_errors=True)
    os._exit(0)
