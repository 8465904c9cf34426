"""What a file of inputs holds."""

from dataclasses import dataclass, field

from ...protocol import UsageError


class TableError(UsageError):
    """The file cannot be read with certainty. The message gives the place, the cause and the fix."""


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    """The names of the coordinates."""
    nodes: tuple[str, ...]
    """In order of first appearance."""
    instances: dict[str, dict[str, tuple[float, ...]]]
    """Each instance's vectors, by node. A node with no input there is absent."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the reader skipped or assumed. Show these to the user."""
    places: dict[tuple[str, str], str] = field(default_factory=dict, compare=False, repr=False)

    def where(self, instance: str, node: str) -> str:
        """The source of an input, such as "readings.csv, row 7", to start an error message with."""
        return self.places.get((instance, node), f"instance {instance!r}, node {node!r}")
