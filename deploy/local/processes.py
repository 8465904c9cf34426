"""Daemon processes on this machine that cannot outlive their owner. See `launcher` for the other side."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...protocol import OperationError, Parameters, UsageError
from ..clock import now
from .inheritance import import_path, inheritance, launcher_environment, shadowing_modules

_POLL_SECONDS = 0.005
# Only killing and reaping remain by then, so this is reached only if the launcher is itself stuck.
_LAUNCHER_EXIT_SECONDS = 30.0


def describe_exit(code: int) -> str:
    return f"exited with code {code}" if code >= 0 else f"died of signal {-code} ({signal.strsignal(-code)})"


class Processes:
    """`scratch` is a directory to remove once the daemons have gone."""

    def __init__(self, parameters: Parameters, scratch: Path | None) -> None:
        self._inherited, self._arguments = inheritance(), _arguments(parameters, scratch)
        self._owner = os.getpid()
        # Unlike a pipe, a socket can be ended while a forked process holds a copy of it.
        self._socket, theirs = socket.socketpair()
        with theirs:
            for end in (self._socket, theirs):
                end.setblocking(True)
            self._launcher = subprocess.Popen(
                [sys.executable, "-P", "-m", "bvc.deploy.launcher", *self._arguments],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=launcher_environment(),
                # Ctrl-C then reaches the owner alone, which stops the daemons in its own time.
                start_new_session=True,
            )
        self._replies = self._socket.makefile("rb")
        self._lock = threading.Lock()
        self._requests = 0
        self._exit_codes: dict[int, int] = {}

    def start(
        self, arguments: Sequence[str], environment: Mapping[str, str], log: Path, modules: Path
    ) -> int:
        """Start a daemon that can also import from `modules`, and return its process id."""
        daemon = {"arguments": arguments, "environment": dict(environment), "log": str(log)}
        imports = {"path": [*import_path(), str(modules)], "shadowing": shadowing_modules()}
        pid = self._ask(start=daemon | imports)
        self._exit_codes.pop(pid, None)
        return pid

    def start_relay(self) -> int:
        pid = self._ask(start_relay=True)
        self._exit_codes.pop(pid, None)
        return pid

    def order_relay(self, order: object) -> Any:
        if (answer := self._ask(order=order)) is None:
            raise OperationError("the relay has died")
        return answer["reply"]

    def exit_codes(self) -> Mapping[int, int]:
        """Of the daemons that have ended, by process id. A negative code is a signal."""
        if os.getpid() == self._owner:
            self._exit_codes.update(self._ask())
        return self._exit_codes

    def signal(self, pid: int, number: int) -> None:
        self._require_owner()
        if pid not in self._exit_codes:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def wait(self, pids: Sequence[int], *, kill_after_seconds: float) -> None:
        deadline = now() + kill_after_seconds
        while running := set(pids) - self.exit_codes().keys():
            if now() > deadline:
                for pid in running:
                    self.signal(pid, signal.SIGKILL)
            time.sleep(_POLL_SECONDS)

    def clear(self) -> None:
        """Kill whatever still runs, and leave the directory to its owner."""
        self._ask(cluster=self._arguments[:3])

    def take_on(self, parameters: Parameters, scratch: Path | None) -> bool:
        """Serve another cluster, if its daemons would be the same as those of a new launcher."""
        if self._inherited == inheritance():
            with suppress(OperationError):
                self._ask(cluster=_arguments(parameters, scratch))
                return True
        return False

    def close(self) -> None:
        """Kill whatever still runs, and return once it has gone."""
        if os.getpid() != self._owner:
            return
        with self._socket, self._replies, suppress(OSError):
            self._socket.settimeout(_LAUNCHER_EXIT_SECONDS)
            self._socket.shutdown(socket.SHUT_WR)
            self._replies.read()
        # If the launcher was killed or is stuck, its children are still in its process group.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._launcher.pid, signal.SIGKILL)
        self._launcher.wait()

    def _require_owner(self) -> None:
        if os.getpid() != self._owner:
            raise UsageError("only the process that made a cluster can control it, and this one was forked")

    def _ask(self, **request: object) -> Any:
        self._require_owner()
        with self._lock, suppress(ConnectionError):
            self._requests += 1
            line = json.dumps({"number": self._requests, **request}).encode() + b"\n"
            self._socket.sendall(line, getattr(socket, "MSG_NOSIGNAL", 0))
            for line in self._replies:
                number, answer = json.loads(line)
                if number == self._requests:
                    return answer
                if isinstance(answer, list):
                    # The reply to a request that Ctrl-C interrupted.
                    self._exit_codes.update(answer)
        raise OperationError("the process that starts the daemons has died")


class SpareLauncher:
    """Keeps one launcher between clusters, since its imports are most of the cost of a small test."""

    def __init__(self) -> None:
        self._idle: list[Processes] = []

    @contextmanager
    def lend(self, parameters: Parameters, scratch: Path | None) -> Iterator[Processes]:
        if not (self._idle and self._idle[-1].take_on(parameters, scratch)):
            self.close()
        processes = self._idle.pop() if self._idle else Processes(parameters, scratch)
        try:
            yield processes
        finally:
            self._idle.append(processes)
            try:
                processes.clear()
            except OperationError:
                self.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


def _arguments(parameters: Parameters, scratch: Path | None) -> list[str]:
    shape = parameters.nodes, parameters.hull_dim, parameters.faults
    return [*map(str, shape), *([str(scratch)] if scratch else [])]
