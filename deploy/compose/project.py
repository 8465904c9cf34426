"""The containers of the Compose file in one directory."""

from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ...protocol import OperationError
from ..logs import log_ends
from .engine import Engine, uninterrupted
from .file import COMPOSE_FILE

# Each look at the containers is a process.
POLL_SECONDS = 0.25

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
        """By service. Compose is slow to answer, so it is asked once after each `up`."""
        return {service: container.id for service, container in self.containers().items()}

    def up(self, *services: str) -> None:
        """Start these, or all, making anew the containers whose description has changed."""
        with uninterrupted():
            vars(self).pop("ids", None)
            self.compose("up", "--detach", "--no-build", *services)

    def ended(self, services: Iterable[str]) -> list[str]:
        found = self._inspect([self.ids[service] for service in services])
        return [service for service, container in found.items() if not container.alive]

    def check(self, services: Iterable[str]) -> None:
        """Raise OperationError, with the end of its log, if one of these has ended."""
        if ended := self.ended(services):
            raise OperationError(f"{ended[0]} has ended{log_ends(self.log(ended[0]))}")

    def log(self, service: str) -> str:
        return self._engine.logs(self.ids[service]) if service in self.ids else ""

    def down(self, *options: str) -> None:
        """Remove the containers and their network. A node has no need to be stopped gently."""
        with uninterrupted():
            self.compose("down", "--timeout", "0", *options)

    def _inspect(self, ids: Collection[str]) -> dict[str, Container]:
        text = self._engine.docker("inspect", "--format", _FIELDS, *ids) if ids else ""
        rows = map(str.split, text.splitlines())
        return {service: Container(*rest) for one_off, service, *rest in rows if one_off != "True"}
