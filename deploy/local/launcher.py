"""The parent of a local cluster's daemons: `python -m bvc.deploy.launcher N D F [DIRECTORY]`.

It imports the daemon and the geometry of that shape once, and forks a process for each node, since importing
is most of the cost of starting one. The relay is one more child, out of reach of whatever a test does to its
own process. It serves `Processes` on the socket that is its standard input, one JSON line for each request
and reply. When that ends, or its owner dies in any way, it kills its children, paused or not, and removes
DIRECTORY. It may serve several clusters in turn, and is then sent each one's arguments.
"""

import asyncio
import gc
import importlib
import json
import os
import resource
import select
import shutil
import signal
import socket
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

from ...geometry import load_libraries
from ...node.streams import drain_stderr, repair_streams
from ..ports import LOOPBACK
from ..relay import obey_socket

# What a daemon would otherwise import for itself, some of it in the middle of its first instance.
_PRELOADED = (
    "bvc.node.__main__",
    "bvc.node.process",
    "bvc.node.api.routes",
    "bvc.node.config.keys",
    "bvc.protocol.behaviours.catalog",
)
_OWNER_CHECK_SECONDS = 0.25
_READ_BYTES = 1 << 16


class _Children:
    """One is reaped only in answer to a request, so the owner never signals an id that has been reused."""

    def __init__(self) -> None:
        self._pids: set[int] = set()
        self._relay: socket.socket | None = None

    def start(self, work: Callable[[], int]) -> int:
        if pid := os.fork():
            self._pids.add(pid)
            return pid
        code = 1
        try:
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            if self._relay:
                self._relay.close()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            code = work()
        except SystemExit as stop:
            code = stop.code if isinstance(stop.code, int) else 1
        except BaseException:
            traceback.print_exc()
            drain_stderr()
        finally:
            # Returning would run the launcher's clean-up in this child, and kill its siblings.
            os._exit(code)

    def start_relay(self) -> int:
        self._relay, theirs = socket.socketpair()
        with theirs:
            return self.start(partial(_run_relay, theirs))

    def order_relay(self, order: object) -> object:
        """None if the relay has died."""
        with suppress(OSError, ValueError):
            if self._relay:
                self._relay.sendall(json.dumps(order).encode() + b"\n")
                with self._relay.makefile("rb") as replies:
                    return {"reply": json.loads(replies.readline())}
        return None

    def reap(self) -> list[tuple[int, int]]:
        ended = [os.waitpid(pid, os.WNOHANG) for pid in self._pids]
        self._pids.difference_update(pid for pid, _ in ended)
        return [(pid, os.waitstatus_to_exitcode(status)) for pid, status in ended if pid]

    def kill(self) -> None:
        for pid in self._pids:
            os.kill(pid, signal.SIGKILL)
        while self._pids:
            os.waitpid(self._pids.pop(), 0)
        if self._relay:
            self._relay.close()
            self._relay = None


class _Shadowing:
    """A behaviour may need one of its owner's modules that is named like one of Python's."""

    def __init__(self, folders: dict[str, str]) -> None:
        self._folders = folders

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        return (
            PathFinder.find_spec(fullname, [self._folders[fullname]]) if fullname in self._folders else None
        )


def _requests(owner: int) -> Iterator[dict[str, Any]]:
    """A process that the owner forked holds the socket open, so its end alone would not tell of a death."""
    unread = b""
    while os.getppid() == owner:
        if select.select([0], [], [], _OWNER_CHECK_SECONDS)[0]:
            if not (data := os.read(0, _READ_BYTES)):
                return
            *lines, unread = (unread + data).split(b"\n")
            yield from map(json.loads, lines)


def _answer(request: dict[str, Any], children: _Children) -> object:
    if "start" in request:
        return children.start(partial(_run_daemon, **request["start"]))
    if "start_relay" in request:
        return children.start_relay()
    if "order" in request:
        return children.order_relay(request["order"])
    if "cluster" in request:
        children.kill()
        sys.argv[1:] = request["cluster"]
        return _load_geometry()
    return children.reap()


def _load_geometry() -> None:
    load_libraries(*map(int, sys.argv[1:4]))
    # The collector would otherwise write to every shared page, and each child would copy them all.
    gc.freeze()


def _run_daemon(
    arguments: list[str], environment: dict[str, str], log: str, path: list[str], shadowing: dict[str, str]
) -> int:
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600), 2)
    os.dup2(2, 1)
    os.environ.update(environment)
    sys.path[:] = dict.fromkeys([*path, *sys.path])
    sys.meta_path.insert(0, _Shadowing(shadowing))
    # A behaviour's module may have been written since the launcher started.
    importlib.invalidate_caches()
    return sys.modules["bvc.node.__main__"].main(arguments)


def _run_relay(control: socket.socket) -> int:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (1 << 16 if hard < 0 else hard, hard))
    asyncio.run(obey_socket(control, LOOPBACK))
    return 0


def main() -> None:
    owner, children = os.getppid(), _Children()
    # These are inherited. With SIGCHLD ignored, the kernel would reap the children and lose their exit codes.
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    repair_streams()
    try:
        for module in _PRELOADED:
            importlib.import_module(module)
        _load_geometry()
        with suppress(ConnectionError):
            for request in _requests(owner):
                os.write(0, json.dumps([request["number"], _answer(request, children)]).encode() + b"\n")
    finally:
        children.kill()
        for directory in sys.argv[4:]:
            shutil.rmtree(directory, ignore_errors=True)
    os._exit(0)
