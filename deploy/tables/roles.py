"""Which columns hold the instance, the node and the coordinates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from .grid import Grid, listed_names, quoted
from .layout import LABEL_HEADINGS
from .numerals import is_missing, is_not_finite, is_number, is_words
from .table import TableError

# What pandas calls a first column that had no name.
_UNNAMED = "Unnamed: 0"


@dataclass(frozen=True)
class Roles:
    names: list[str]
    """Of every column."""
    instance: int | None
    node: int | None
    coordinates: list[int]


def assign_roles(
    grid: Grid,
    columns: Sequence[str] | None,
    node_column: str | None,
    instance_column: str | None,
) -> Roles:
    header = grid.header
    width = max(row.extent for row in [*grid.rows, *([header] if header else [])])
    if header is None:
        names = _invented_names(grid, width)
    else:
        names = [_heading(header[index]) for index in range(width)]
    instance = _key_column(grid, names, "instance", instance_column)
    node = _key_column(grid, names, "node", node_column)
    if node is not None and node == instance:
        raise TableError(f"the column {quoted(names[node])} cannot name both the nodes and the instances")
    chosen = None if columns is None else _chosen(grid, names, columns, (instance, node))
    free = [index for index in range(width) if index not in (instance, node, *(chosen or ()))]
    empty = [index for index in free if not any(row[index] for row in grid.rows)]
    free = sorted(set(free) - set(empty))
    first_used = min([*free, *(chosen or ()), *(key for key in (instance, node) if key is not None)])
    if free[:1] == [first_used] and _numbers_rows(grid, names, first_used, instance, node):
        grid.notes.append("skipped the unnamed first column, which only numbers the rows")
        del free[0]
    if node is None and (node := _label_column(grid, names, free, chosen)) is not None:
        free.remove(node)
        column = f"the column {quoted(names[node])}" if names[node] else "the unnamed first column"
        grid.notes.append(f"took the nodes' names from {column}")
    if chosen is None:
        # A column with a digit anywhere may be a coordinate that was written badly, so it is never skipped.
        prose = [index for index in free if not any(_has_digits(row[index]) for row in grid.rows)]
        chosen = sorted(set(free) - set(prose))
        _check_coordinates(grid, names, chosen)
        skipped = [names[index] or f"column {index + 1}" for index in prose]
        if skipped := skipped + [names[index] for index in empty if names[index]]:
            grid.notes.append(f"skipped columns that hold no number: {listed_names(skipped)}")
    return Roles(names, instance, node, chosen)


def _heading(cell: str) -> str:
    # numpy.savetxt starts its header with "# ".
    return "" if cell == _UNNAMED else " ".join(cell.removeprefix("# ").split())


def _invented_names(grid: Grid, width: int) -> list[str]:
    used = [index for index in range(width) if any(row[index] for row in grid.rows)]
    labels = 0
    while labels < min(2, len(used) - 1) and _is_worded(grid, used[labels]):
        labels += 1
    keys = ["instance", "node"][2 - labels :]
    if keys:
        grid.notes.append(f"read the first cells of each row as: {', '.join(keys)}")
    names = dict(zip(used, [*keys, *(f"x{count}" for count in range(1, width + 1))], strict=False))
    return [names.get(index, "") for index in range(width)]


def _is_worded(grid: Grid, index: int) -> bool:
    cells = [row[index] for row in grid.rows]
    return any(map(is_words, cells)) and not any(map(is_number, cells))


def _find(grid: Grid, names: list[str], wanted: str) -> int | None:
    wanted = " ".join(wanted.split())
    found = [index for index, name in enumerate(names) if name == wanted] or [
        index for index, name in enumerate(names) if name.casefold() == wanted.casefold()
    ]
    if len(found) > 1:
        raise _repeated(grid, wanted, found[0], found[1])
    return found[0] if found else None


def _repeated(grid: Grid, name: str, first: int, second: int) -> TableError:
    return TableError(
        f"{grid.source}: columns {first + 1} and {second + 1} are both called {quoted(name)}. Rename one"
    )


def _required(grid: Grid, names: list[str], wanted: str, option: str) -> int:
    index = _find(grid, names, wanted) if wanted.strip() else None
    if index is None:
        known = listed_names([name for name in names if name])
        raise TableError(f"{option}: {grid.source} has no column {wanted!r}. It has {known}")
    return index


def _key_column(grid: Grid, names: list[str], role: str, given: str | None) -> int | None:
    return _find(grid, names, role) if given is None else _required(grid, names, given, f"--{role}-column")


def _chosen(grid: Grid, names: list[str], columns: Sequence[str], keys: tuple[int | None, ...]) -> list[int]:
    chosen: dict[int, None] = {}
    for column in columns:
        index = _required(grid, names, column, "--columns")
        if index in keys:
            raise TableError(f"--columns: {column!r} holds names, so it cannot be a coordinate")
        if index in chosen:
            raise TableError(f"--columns names {column!r} twice")
        chosen[index] = None
    if not chosen:
        raise TableError("--columns names no column")
    return list(chosen)


def _has_digits(cell: str) -> bool:
    return is_not_finite(cell) or any(map(str.isdigit, cell))


def _is_whole(grid: Grid, index: int) -> bool:
    return all(re.fullmatch(r"[0-9]+", row[index]) for row in grid.rows)


def _numbers_rows(grid: Grid, names: list[str], index: int, instance: int | None, node: int | None) -> bool:
    """Whether this is the index that pandas and R write before each row."""
    if names[index] or not _is_whole(grid, index):
        return False
    distinct = len({row[index] for row in grid.rows}) == len(grid.rows)
    labels_follow = index + 1 not in (len(names), instance) and _is_worded(grid, index + 1)
    return node is not None or labels_follow or (instance is not None and distinct)


def _label_column(grid: Grid, names: list[str], free: list[int], chosen: list[int] | None) -> int | None:
    """The first column, or any whose heading says that it holds names."""
    leading = [index for index in free[:1] if chosen is None or index < min(chosen)]
    headed = [index for index in free if names[index].casefold() in LABEL_HEADINGS]
    return next((index for index in leading + headed if _holds_labels(grid, names, index)), None)


def _holds_labels(grid: Grid, names: list[str], index: int) -> bool:
    if _is_worded(grid, index):
        return True
    heading = names[index].casefold()
    if heading and heading not in LABEL_HEADINGS and not re.search(r"(^node[ _-]|[ _-]id$)", heading):
        return False
    if not heading and any(names[:index]):
        return False
    return _is_whole(grid, index) or any(is_words(row[index]) for row in grid.rows)


def _check_coordinates(grid: Grid, names: list[str], coordinates: list[int]) -> None:
    if not coordinates:
        raise TableError(f"{grid.source}: no column holds numbers. Give one for each coordinate")
    seen: dict[str, int] = {}
    for index in coordinates:
        row = next((row for row in grid.rows if not is_missing(row[index])), grid.rows[0])
        if not names[index]:
            raise grid.error(
                row,
                f"column {index + 1} holds {quoted(row[index])} but has no heading. "
                "Give it one, or pick the coordinates with --columns",
            )
        if seen.setdefault(names[index], index) != index:
            raise _repeated(grid, names[index], seen[names[index]], index)
        if is_words(row[index]) and _is_worded(grid, index):
            numeric = [names[other] for other in coordinates if not _is_worded(grid, other)]
            example = f", such as --columns {quoted(','.join(numeric))}" if 0 < len(numeric) <= 6 else ""
            raise grid.error(
                row,
                f"{quoted(row[index])} is not a number, nor is anything else in this column. "
                f"Pick the coordinates with --columns{example}",
                names[index],
            )
