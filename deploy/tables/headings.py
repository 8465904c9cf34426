"""The columns' names, and finding a column by its name."""

import re
from collections.abc import Container, Iterable, Sequence

from .grid import Grid, listed, quoted, tidy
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
            self.names = [_heading(header.cell(index)) for index in range(max(width, header.extent))]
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

    def besides(self, used: Container[int | None]) -> list[str]:
        """The other columns, but for those with neither a heading nor a cell."""
        others = (index for index in range(len(self)) if index not in used)
        return self.shown(index for index in others if self.names[index] or any(self._grid.columns[index]))

    def option(self, index: int) -> str:
        """What an option calls this column."""
        return self.names[index] or str(index + 1)

    def find(self, wanted: str) -> int | None:
        wanted = " ".join(tidy(wanted).split())
        found = (self._exact.get(wanted) or self._folded.get(wanted.casefold(), [])) if wanted else []
        if len(found) > 1:
            raise self.repeated(*found[:2])
        return found[0] if found else None

    def require(self, wanted: str, option: str) -> int:
        """Also "Output Type" for output_type. A column that has no heading goes by its place, from 1."""
        if (index := self.find(wanted)) is not None:
            return index
        alike = [
            index for index, name in enumerate(self.names) if name and words_of(name) == words_of(wanted)
        ]
        if len(alike) == 1 and re.fullmatch(r"[^\W\d][\w ]*", wanted + self.names[alike[0]]):
            return alike[0]
        if (place := wanted.strip()) in {str(index + 1) for index in self._exact.get("", ())}:
            return int(place) - 1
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
        indexes: dict[int, None] = {}
        for name in names:
            if (index := self.require(name, option)) in indexes:
                raise TableError(f"{option} names {name!r} twice")
            indexes[index] = None
        return list(indexes)

    def repeated(self, first: int, second: int) -> TableError:
        return TableError(
            f"{self._grid.source}: {self._grid.column_word}s {first + 1} and {second + 1} are both called "
            f"{quoted(self.names[second])}. Rename one"
        )


def words_of(heading: str) -> list[str]:
    """Of sensor_id, sensorId and "Sensor ID" alike."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def _heading(cell: str) -> str:
    # numpy.savetxt starts its header with "# ".
    return "" if cell == _UNNAMED else " ".join(cell.removeprefix("# ").split())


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
