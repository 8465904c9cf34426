"""What a file of inputs holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...protocol import UsageError


class TableError(UsageError):
    """The file cannot be read with certainty. The message gives the place, the cause and the fix."""


class ShapeError(TableError):
    """Other options may read the file. `read_table` tries some, and ends the message with those that do."""

    def __init__(self, cause: str, otherwise: str, fix: dict[str, Any] | None = None) -> None:
        super().__init__(f"{cause}. {otherwise}")
        self.cause = cause
        self.fix = fix or {}
        """The options that would get past this one error, if they are known."""


@dataclass(frozen=True)
class Table:
    """The inputs that a file holds."""

    columns: tuple[str, ...]
    """The names of the coordinates."""
    nodes: tuple[str, ...]
    """The nodes' names, in order of first appearance."""
    instances: dict[str, dict[str, tuple[float, ...]]]
    """Each instance's vectors, by node. A node with no input there is absent."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the reader skipped or assumed. Show these to the user."""
    places: Mapping[tuple[str, str], str] = field(default_factory=dict, compare=False, repr=False)
    """By instance and node, where each input stood."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """Those of the notes that may mean a wrong result."""
    left_out: tuple[str, ...] = field(default=(), compare=False)
    """The columns that gave neither a name nor a coordinate."""
    files: tuple[Path, ...] = field(default=(), compare=False, repr=False)
    """The files that were read."""

    def where(self, instance: str, node: str) -> str:
        """The source of an input, such as "readings.csv, row 7", to start an error message with."""
        return self.places.get((instance, node), f"instance {instance!r}, node {node!r}")
