"""The containers of the Compose file in one directory."""

from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ...protocol import OperationError
from .engine import Engine, uninterrupted
from .file import COMPOSE_FILE

_LOG_LINES = 20
_FIELDS = (
    '{{index .Config.Labels "com.docker.compose.oneoff"}} '
    '{{index .Config.Labels "com.docker.compose.service"}} {{.Id}} {{.State.Status}}'
)


class Container(NamedTuple):
    id: str
    state: str

    @property
    def alive(self) -> bool:
        return self.state in ("running", "paused")


class Project:
    def __init__(self, engine: Engine, directory: Path) -> None:
        self._engine, self._directory = engine, directory

    def compose(self, *arguments: str) -> str:
        return self._engine.compose(self._directory, *arguments)

    def containers(self) -> dict[str, Container]:
        """By service, as they are now."""
        # Compose would otherwise look for a file in the directories above.
        if not (self._directory / COMPOSE_FILE).exists():
            return {}
        return self._inspect(self.compose("ps", "--all", "--quiet").split())

    @cached_property
    def ids(self) -> dict[str, str]:
        """By service. Compose is slow to answer, so it is asked once, after the containers are created."""
        return {service: container.id for service, container in self.containers().items()}

    def check(self, services: Iterable[str]) -> None:
        """Raise OperationError, with the end of its log, if one of these has ended."""
        for service, container in self._inspect([self.ids[service] for service in services]).items():
            if not container.alive:
                raise OperationError(f"{service} has ended{self.log_tail(service)}")

    def log_tail(self, service: str) -> str:
        lines = self._engine.logs(self.ids[service]).splitlines()[-_LOG_LINES:]
        return "\n  ".join([". Its log ends:", *lines])

    def down(self, *options: str) -> None:
        """Remove the containers and their network. A node has no need to be stopped gently."""
        with uninterrupted():
            self.compose("down", "--timeout", "0", *options)

    def _inspect(self, ids: Collection[str]) -> dict[str, Container]:
        text = self._engine.docker("inspect", "--format", _FIELDS, *ids) if ids else ""
        rows = map(str.split, text.splitlines())
        return {service: Container(*rest) for one_off, service, *rest in rows if one_off != "True"}
