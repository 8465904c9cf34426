"""Daemon processes on this machine that cannot outlive their owner. See `launcher` for the other side."""

import json
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...protocol import OperationError, Parameters

_POLL_SECONDS = 0.005
# Only killing and reaping remain by then, so this is reached only if the launcher is itself stuck.
_LAUNCHER_EXIT_SECONDS = 30.0
# A process with threads cannot be forked safely, and many daemons share few cores.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "VECLIB_MAXIMUM_THREADS": "1"}


def describe_exit(code: int) -> str:
    return f"exited with code {code}" if code >= 0 else f"died of signal {-code} ({signal.strsignal(-code)})"


class Processes:
    """`scratch` is a directory to remove once the daemons have gone."""

    def __init__(self, parameters: Parameters, scratch: Path | None) -> None:
        self._inherited, self._arguments = _inheritance(), _arguments(parameters, scratch)
        self._launcher = subprocess.Popen(
            [sys.executable, "-P", "-m", "bvc.deploy.launcher", *self._arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(),
            # Ctrl-C then reaches the owner alone, which stops the daemons in its own time.
            start_new_session=True,
        )
        self._lock = threading.Lock()
        self._requests = 0
        self._exit_codes: dict[int, int] = {}

    def start(
        self, arguments: Sequence[str], environment: Mapping[str, str], log: Path, modules: Path
    ) -> int:
        """Start a daemon that can also import from `modules`, and return its process id."""
        daemon = {"arguments": arguments, "environment": dict(environment), "log": str(log)}
        pid = self._ask(start=daemon | {"modules": str(modules)})
        self._exit_codes.pop(pid, None)
        return pid

    def exit_codes(self) -> Mapping[int, int]:
        """Of the daemons that have ended, by process id. A negative code is a signal."""
        self._exit_codes.update(self._ask())
        return self._exit_codes

    def signal(self, pid: int, number: int) -> None:
        if pid not in self._exit_codes:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def wait(self, pids: Sequence[int], *, kill_after_seconds: float) -> None:
        deadline = time.monotonic() + kill_after_seconds
        while running := set(pids) - self.exit_codes().keys():
            if time.monotonic() > deadline:
                for pid in running:
                    self.signal(pid, signal.SIGKILL)
            time.sleep(_POLL_SECONDS)

    def clear(self) -> None:
        """Kill whatever still runs, and leave the directory to its owner."""
        self._ask(cluster=self._arguments[:3])

    def take_on(self, parameters: Parameters, scratch: Path | None) -> bool:
        """Serve another cluster, if its daemons would be the same as those of a new launcher."""
        if self._inherited == _inheritance():
            with suppress(OperationError):
                self._ask(cluster=_arguments(parameters, scratch))
                return True
        return False

    def close(self) -> None:
        """Kill whatever still runs, and return once it has gone."""
        with suppress(subprocess.TimeoutExpired):
            self._launcher.communicate(timeout=_LAUNCHER_EXIT_SECONDS)
        if self._launcher.returncode != 0:
            # The launcher was killed or is stuck. Its children are still in its process group.
            with suppress(ProcessLookupError):
                os.killpg(self._launcher.pid, signal.SIGKILL)
            self._launcher.wait()

    def _ask(self, **request: object) -> Any:
        requests, replies = self._launcher.stdin, self._launcher.stdout
        with self._lock, suppress(BrokenPipeError):
            if requests and replies:
                self._requests += 1
                os.write(
                    requests.fileno(), json.dumps({"number": self._requests, **request}).encode() + b"\n"
                )
                for line in replies:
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


def _environment() -> dict[str, str]:
    # The same import path, so that a daemon finds a behaviour that its owner defined.
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return {**os.environ, **_ONE_THREAD, "PYTHONPATH": path, "PYTHONUNBUFFERED": "1"}


def _inheritance() -> object:
    """What a launcher takes from its owner when it starts, less the name of the test that is running."""
    limits = [resource.getrlimit(kind) for name, kind in vars(resource).items() if name.startswith("RLIMIT_")]
    return _environment() | {"PYTEST_CURRENT_TEST": ""}, os.getcwd(), limits
