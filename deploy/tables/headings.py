"""The columns' names, and finding a column by its name."""

import re
from collections.abc import Iterable, Sequence

from .grid import Grid, first_repeat, listed, quoted, tidy
from .numerals import is_worded
from .options import split_names
from .table import TableError

# What pandas calls a first column that had no name.
_UNNAMED = "Unnamed: 0"
_MAX_SHOWN = 30


class Headings:
    """One for each column of the grid, up to the last that is used. A column without one has ""."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        width = next(at for at in range(len(grid.columns), 0, -1) if any(grid.columns[at - 1]))
        if header := grid.header:
            cells = map(header.cell, range(max(width, header.extent)))
            self.names = ["" if cell == _UNNAMED else " ".join(cell.split()) for cell in cells]
        else:
            self.names = _invented_names(grid, width)
        spare = len(self.names) - len(grid.columns)
        grid.columns = [*grid.columns, *[[""] * len(grid)] * spare][: len(self.names)]
        self._exact: dict[str, list[int]] = {}
        self._folded: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            self._exact.setdefault(name, []).append(index)
            self._folded.setdefault(name.casefold(), []).append(index)

    def __getitem__(self, index: int) -> str:
        return self.names[index]

    def __len__(self) -> int:
        return len(self.names)

    def shown(self, indexes: Iterable[int]) -> list[str]:
        return [self.names[index] or f"column {index + 1}" for index in indexes]

    def constants(self, indexes: Iterable[int]) -> dict[str, str]:
        """Those that have a heading or a cell, each with its cell if all rows have the same."""
        columns = {at: cells for at in indexes if any(cells := self._grid.columns[at]) or self.names[at]}
        same = (cells[0] if cells.count(cells[0]) == len(cells) else "" for cells in columns.values())
        return dict(zip(self.shown(columns), same, strict=True))

    def option(self, index: int) -> str:
        """What an option calls this column."""
        return self.names[index] or str(index + 1)

    def find(self, wanted: str) -> int | None:
        wanted = " ".join(tidy(wanted).split())
        found = (self._exact.get(wanted) or self._folded.get(wanted.casefold(), [])) if wanted else []
        if len(found) > 1:
            places = f"{self._grid.source}: {self._grid.column_word}s {found[0] + 1} and {found[1] + 1}"
            raise TableError(f"{places} are both called {quoted(self.names[found[1]])}. Rename one")
        return found[0] if found else None

    def require(self, wanted: str, option: str) -> int:
        """Also "Output Type" for output_type. A column that has no heading goes by its place, from 1."""
        if (index := self.find(wanted)) is not None:
            return index
        alike = [at for at, name in enumerate(self.names) if name and words_of(name) == words_of(wanted)]
        if len(alike) == 1 and re.fullmatch(r"[^\W\d][\w ]*", wanted + self.names[alike[0]]):
            return alike[0]
        for index, name in enumerate(self.names):
            if wanted.strip() == str(index + 1) and not (name and self._grid.header):
                # The option outweighs the role that was guessed for a column with no heading.
                if name in ("instance", "node"):
                    self._exact[name] = self._folded[name] = []
                return index
        known = [quoted(name) for name in self.names if name]
        shown = ", ".join(known) if len(known) <= _MAX_SHOWN else listed(known, len(known))
        raise TableError(f"{option}: {self._grid.source} has no column {wanted!r}. It has {shown}")

    def key(self, role: str, given: str | None) -> int | None:
        """The column that an option gives this role, or else the one that is named after it."""
        return self.find(role) if given is None else self.require(given, f"--{role}-column")

    def instance_keys(self, given: str | Sequence[str] | None) -> list[int]:
        if given is None or (isinstance(given, str) and self.find(given) is not None):
            return [index for index in [self.key("instance", given)] if index is not None]
        names = split_names(given, "--instance-column") if isinstance(given, str) else given
        return self.each_once(names, "--instance-column")

    def each_once(self, names: Sequence[str], option: str) -> list[int]:
        indexes = [self.require(name, option) for name in names]
        for _, again in first_repeat(indexes):
            raise TableError(f"{option} names {names[again]!r} twice")
        return indexes


def words_of(heading: str) -> list[str]:
    """Of sensor_id, sensorId and "Sensor ID" alike."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def _invented_names(grid: Grid, width: int) -> list[str]:
    used = [index for index in range(width) if any(grid.columns[index])]
    labels = 0
    while labels < min(2, len(used) - 1) and is_worded(grid.columns[used[labels]]):
        labels += 1
    keys = ["instance", "node"][2 - labels :]
    if keys:
        grid.notes.append(f"read the first cells of each {grid.row_word} as: {', '.join(keys)}")
    names = dict(zip(used, [*keys, *(f"x{count}" for count in range(1, width + 1))], strict=False))
    return [names.get(index, "") for index in range(width)]
