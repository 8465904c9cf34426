"""Running Docker's commands."""

import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...protocol import OperationError

# A build may have to download everything.
_BUILD_SECONDS = 3600.0
_COMMAND_SECONDS = 600.0
_ERROR_LINES = 15


class Engine:
    """Making one raises OperationError unless Docker and Compose are both ready for use."""

    def __init__(self) -> None:
        if not shutil.which("docker"):
            raise OperationError("Docker is not installed: there is no docker command on the PATH")
        _run(["docker", "version"], "no Docker engine answers")
        try:
            self.compose_command = ["docker", "compose"]
            _run([*self.compose_command, "version"], "Docker has no compose plugin")
        except OperationError:
            self.compose_command = ["docker-compose"]
            if not shutil.which("docker-compose"):
                raise OperationError(
                    "Docker Compose is not installed: neither docker compose nor docker-compose runs"
                ) from None

    def docker(self, *arguments: str) -> str:
        return _run(["docker", *arguments], f"docker {arguments[0]} failed")

    def compose(self, directory: Path, *arguments: str) -> str:
        return _run([*self.compose_command, *arguments], f"Compose's {arguments[0]} failed", directory)

    def logs(self, container: str) -> str:
        return _run(["docker", "logs", container], "docker logs failed", errors_to=subprocess.STDOUT)


def _run(
    command: Sequence[str], failure: str, directory: Path | None = None, errors_to: int = subprocess.PIPE
) -> str:
    # These would turn a command, even `down`, on some other project.
    foreign = ("COMPOSE_FILE", "COMPOSE_PROJECT_NAME", "COMPOSE_ENV_FILES", "COMPOSE_DISABLE_ENV_FILE")
    try:
        done = subprocess.run(
            command,
            cwd=directory,
            env={name: value for name, value in os.environ.items() if name not in foreign},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=errors_to,
            text=True,
            errors="replace",
            timeout=_BUILD_SECONDS if "build" in command else _COMMAND_SECONDS,
            # Ctrl-C then reaches only us, and cannot cut short a clean-up.
            start_new_session=True,
        )
    except subprocess.TimeoutExpired as error:
        raise OperationError(f"{failure}: it had not ended after {error.timeout:g} s") from None
    if done.returncode:
        # The builder explains itself on standard output.
        said = (done.stdout if "build" in command or not done.stderr else "") + (done.stderr or "")
        lines = [line for line in said.splitlines() if line.strip()][-_ERROR_LINES:]
        raise OperationError("\n  ".join([f"{failure}:", *lines]))
    return done.stdout


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back signals until the block ends. The engine carries on with what a killed client asked for."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received)) for number in numbers
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
