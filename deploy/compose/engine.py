"""Running Docker's commands."""

import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ...protocol import OperationError

# A build may have to download everything.
_BUILD_SECONDS = 3600.0
_COMMAND_SECONDS = 600.0
_ERROR_LINES = 15
# These would turn a command, even `down`, on some other project.
_FOREIGN_VARIABLES = ("COMPOSE_FILE", "COMPOSE_PROJECT_NAME", "COMPOSE_ENV_FILES", "COMPOSE_DISABLE_ENV_FILE")


class Engine:
    """Making one raises OperationError unless Docker and Compose are both ready for use."""

    def __init__(self) -> None:
        if not shutil.which("docker"):
            raise OperationError("Docker is not installed: there is no docker command on the PATH")
        _run(["docker", "version"], "no Docker engine answers")
        self.compose_command = _find_compose()

    @property
    def can_pause(self) -> bool:
        """Pausing freezes a cgroup, and a rootless engine on cgroup v1 has none."""
        return self.docker("info", "--format", "{{.CgroupDriver}}").strip() != "none"

    def docker(self, *arguments: str) -> str:
        return _run(["docker", *arguments], f"docker {arguments[0]} failed")

    def compose(self, directory: Path, *arguments: str) -> str:
        return _run([*self.compose_command, *arguments], f"Compose's {arguments[0]} failed", directory)

    def logs(self, container: str) -> str:
        return _run(["docker", "logs", container], "docker logs failed", errors_to=subprocess.STDOUT)


def compose_spelling() -> str:
    """The command to recommend on this machine, which need not have Docker at all."""
    with suppress(OperationError):
        return " ".join(_find_compose())
    return "docker compose"


def _find_compose() -> list[str]:
    with suppress(OperationError, FileNotFoundError):
        _run(["docker", "compose", "version"], "Docker has no compose plugin")
        return ["docker", "compose"]
    if not shutil.which("docker-compose"):
        raise OperationError(
            "Docker Compose is not installed: neither docker compose nor docker-compose runs"
        )
    return ["docker-compose"]


def _run(
    command: Sequence[str], failure: str, directory: Path | None = None, errors_to: int = subprocess.PIPE
) -> str:
    building = "build" in command
    with subprocess.Popen(
        command,
        cwd=directory,
        env={name: value for name, value in os.environ.items() if name not in _FOREIGN_VARIABLES},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        # The builder explains itself on both.
        stderr=subprocess.STDOUT if building else errors_to,
        text=True,
        errors="replace",
        # Ctrl-C then reaches only us, and cannot cut short a clean-up.
        start_new_session=True,
    ) as process:
        try:
            output, errors = process.communicate(timeout=_BUILD_SECONDS if building else _COMMAND_SECONDS)
        except subprocess.TimeoutExpired as error:
            raise OperationError(f"{failure}: it had not ended after {error.timeout:g} s") from None
        finally:
            if process.poll() is None:
                # The whole group, since Compose does its work in children.
                os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        lines = [line for line in (errors or output).splitlines() if line.strip()][-_ERROR_LINES:]
        raise OperationError("\n  ".join([f"{failure}:", *lines]))
    return output


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back signals until the block ends. The engine carries on with what a killed client asked for."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    # A handler that Python did not install could not be put back.
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) is not None]
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received)) for number in numbers
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in dict.fromkeys(held):
            signal.raise_signal(number)
