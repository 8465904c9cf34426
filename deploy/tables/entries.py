"""The one shape that every table is brought into: an entry for each instance and node."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from .grid import Grid, first_repeat, quoted
from .headings import Headings
from .periods import into_periods
from .table import ShapeError
from .times import Time

ONLY_INSTANCE = "default"

Vector = tuple[float, ...]


@dataclass
class Entries:
    """What one file gives to a table. The lists up to `numbers` go together, with an item for each entry."""

    instances: list[str]
    nodes: list[str]
    """Empty if the file does not name them."""
    times: list[Time]
    """Only under --time-bucket, where the latest of a node's entries in an instance counts."""
    numbers: list[int]
    """Of the row in which each starts."""
    grid: Grid
    instance_headings: list[str]
    left_out: dict[str, str]
    """The other columns, each with its cell if that is the same in all rows."""
    coordinates: list[str] = field(default_factory=list)
    vectors: list[Vector | None] = field(default_factory=list)
    incomplete: list[int] = field(default_factory=list)
    """The entries that --skip-incomplete makes no input."""

    def take(self, indexes: Sequence[int]) -> "Entries":
        lists = {name: getattr(self, name) for name in ("instances", "nodes", "times", "numbers")}
        return replace(self, **{name: each and [each[at] for at in indexes] for name, each in lists.items()})

    def place(self, entry: int) -> str:
        return self.grid.place(self.numbers[entry])


# The row and the heading of an entry's cell for a coordinate.
Origin = Callable[[int, int], tuple[int, str]]
# Entries that have no vectors yet; each coordinate's cells; and where those stand.
Shaped = tuple[Entries, list[list[str]], Origin]
# The columns of the instance, the node and the values.
Roles = tuple[list[int], int | None, Collection[int | None]]


def row_entries(grid: Grid, headings: Headings, roles: Roles, period: float | None) -> Entries:
    """One for each row."""
    keys, node, used = roles
    parts, times = [names_in(grid, headings, index, "instance") for index in keys], []
    if period is not None:
        times = into_periods(grid, parts, [headings[index] for index in keys], period)
    instances = parts[0] if parts else [ONLY_INSTANCE] * len(grid)
    if len(parts) > 1:
        # The rows of an instance share one string.
        instances = list(map(joined := cache("/".join), zip(*parts, strict=True)))
        if len(set(instances)) < joined.cache_info().currsize:
            names = list(map(joined, dict.fromkeys(zip(*parts, strict=True))))
            name = next(names[later] for _, later in first_repeat(names))
            cause = f"two instances would both be called {quoted(name)}. Replace a / in one"
            raise grid.error(grid.numbers[instances.index(name)], cause)
    nodes = [] if node is None else names_in(grid, headings, node, "node")
    left_out = headings.constants(sorted(set(range(len(headings))) - {node, *keys, *used}))
    return Entries(instances, nodes, times, grid.numbers, grid, headings.shown(keys), left_out)


def names_in(grid: Grid, headings: Headings, index: int, role: str) -> list[str]:
    cells = grid.columns[index]
    grid.check_computed(cells)
    if not all(cells):
        place = grid.place(grid.numbers[cells.index("")], headings[index])
        raise ShapeError(f"{place}: the {role} has no name", f"Give one in every {grid.row_word}")
    return cells if grid.delimiter else list(map(str, cells))
