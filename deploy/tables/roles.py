"""Which columns hold the instance, the node and the coordinates, where a row is a node's input."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .extras import Extra
from .grid import Caution, Grid, listed_names, quoted
from .headers import LABEL_HEADINGS
from .headings import Headings, words_of
from .numerals import is_missing, is_not_finite, is_whole, is_worded, is_words
from .options import Options, command_line
from .table import ShapeError, TableError
from .times import is_time

_NODE_WORDS = LABEL_HEADINGS - {"name", "id", "label"} | {"node", "device", "mote", "member", "forecaster"}
_MAX_ADVISED_COLUMNS = 60


@dataclass(frozen=True)
class Roles:
    instance: list[int]
    node: int | None
    coordinates: list[int]


def assign_roles(
    grid: Grid, headings: Headings, extras: Mapping[int, Extra], options: Options, *, alone: bool
) -> Roles:
    """Unless the file is `alone`, its name can name its node, and only a clear heading overrides that."""
    instance, node = (
        headings.instance_keys(options.instance_column),
        headings.key("node", options.node_column),
    )
    check_apart(headings, {"nodes": [node], "instances": instance})
    chosen = None if options.columns is None else _chosen(headings, options.columns, [*instance, node])
    taken = {*instance, node, *(chosen or ())}
    empty = [index for index, cells in enumerate(grid.columns) if index not in taken and not any(cells)]
    free = sorted(set(range(len(headings))) - taken - set(empty))
    if not instance and node is None and (levels := _index_levels(grid, headings, free)):
        grid.notes.append(f"read the first {len(levels)} columns as the instance and the node")
        *instance, node = levels
        del free[: len(levels)]
    elif (
        free
        and all(free[0] < index for index in taken if index is not None)
        and _numbers_rows(grid, headings, free[0], instance, named=node is not None or not alone)
    ):
        grid.notes.append("skipped the unnamed first column, which only numbers the rows")
        del free[0]
    if node is None:
        if alone:
            node = _label_column(grid, headings, free, chosen, extras)
        else:
            node = headed_nodes(grid, headings, free, unnamed=True)
        if node is not None:
            free.remove(node)
            note_nodes(grid, headings, node)
    if chosen is None:
        chosen = _coordinates(grid, headings, extras, free, empty)
    return Roles(instance, node, chosen)


def check_apart(headings: Headings, roles: Mapping[str, Sequence[int | None]]) -> None:
    seen: dict[int, str] = {}
    for role, indexes in roles.items():
        for index in indexes:
            if index is not None and (other := seen.setdefault(index, role)) != role:
                raise TableError(
                    f"the column {quoted(headings[index])} cannot give both the {other} and the {role}"
                )


def note_nodes(grid: Grid, headings: Headings, node: int) -> None:
    column = f"the {grid.column_word} {quoted(headings[node])}"
    grid.notes.append(
        f"took the nodes' names from {column if headings[node] else f'the unnamed first {grid.column_word}'}"
    )


def heads_nodes(heading: str) -> bool:
    """Such as sensor, model_id or "Team name"."""
    words = words_of(heading)
    return bool(words) and words[0] in _NODE_WORDS and words[1:] in ([], ["id"], ["name"], ["abbr"])


def headed_nodes(grid: Grid, headings: Headings, free: Sequence[int], *, unnamed: bool = False) -> int | None:
    """The column whose heading says that it names the nodes."""
    for index in free:
        name, cells = headings[index].casefold(), grid.columns[index]
        if heads_nodes(headings[index]) and (is_worded(cells) or (name.endswith("id") and is_whole(cells))):
            return index
    for index in free:
        name, cells = headings[index].casefold(), grid.columns[index]
        if (name in LABEL_HEADINGS or (unnamed and not name)) and is_worded(cells) and not is_time(cells[0]):
            return index
    return None


def _chosen(headings: Headings, columns: Sequence[str], keys: Sequence[int | None]) -> list[int]:
    chosen = headings.each_once(columns, "--columns")
    for column, index in zip(columns, chosen, strict=True):
        if index in keys:
            raise TableError(f"--columns: {column!r} holds names, so it cannot be a coordinate")
    return chosen


def _index_levels(grid: Grid, headings: Headings, free: list[int]) -> list[int]:
    """The columns in which pandas writes an index of several levels that have no names."""
    levels: list[int] = []
    for index in free:
        name = headings[index]
        numbered = re.fullmatch(r"level_\d", name) and (
            name in grid.index_headings or is_worded(grid.columns[free[0]])
        )
        if (name and not numbered and name != f"Unnamed: {index}") or any(headings.names[: free[0]]):
            break
        levels.append(index)
    # Where the first level tells the rows apart, it names the nodes.
    return levels if len(levels) > 1 and len(set(grid.columns[levels[0]])) < len(grid) else []


def _numbers_rows(grid: Grid, headings: Headings, index: int, instance: list[int], *, named: bool) -> bool:
    """Whether this is the index that pandas and R write before each row, and the nodes can do without it."""
    if headings[index] or not is_whole(grid.columns[index]):
        return False
    distinct = len(set(grid.columns[index])) == len(grid)
    labels_follow = index + 1 not in (len(headings), *instance) and is_worded(grid.columns[index + 1])
    return named or labels_follow or (bool(instance) and distinct)


def _label_column(
    grid: Grid, headings: Headings, free: list[int], chosen: list[int] | None, extras: Mapping[int, Extra]
) -> int | None:
    """The first column, or any whose heading says that it holds names."""
    leading = [index for index in free[:1] if chosen is None or index < min(chosen)]
    headed = [index for index in free if headings[index].casefold() in LABEL_HEADINGS]
    label = next((index for index in leading + headed if _holds_labels(grid, headings, index)), None)
    if label is not None:
        _refuse_log(grid, headings, label, free)
    elif chosen is None:
        ids = [index for index in free if index in extras and extras[index].certain]
        if (label := headed_nodes(grid, headings, ids)) is not None:
            return label
        # Names may also follow a numbering that has a heading.
        data = [index for index in free if index not in extras or not extras[index].certain]
        names = grid.columns[data[0]] if data else []
        if is_worded(names) and all(names) and len(set(names)) == len(names):
            return data[0]
    return label


def _holds_labels(grid: Grid, headings: Headings, index: int) -> bool:
    cells = grid.columns[index]
    if is_worded(cells):
        return True
    heading = headings[index].casefold()
    if heading and heading not in LABEL_HEADINGS and not re.search(r"(^node[ _-]|[ _-]id$)", heading):
        return False
    if not heading and any(headings.names[:index]):
        return False
    return is_whole(cells) or any(map(is_words, cells))


def _refuse_log(grid: Grid, headings: Headings, label: int, free: list[int]) -> None:
    """In a log of a few sensors, the times tell the rows apart, but they are not the nodes."""
    first = grid.columns[label][0]
    if ":" in first and is_time(first) and (node := headed_nodes(grid, headings, free)) not in (None, label):
        assert node is not None
        readings = Counter(grid.columns[node])
        if len(readings) > 2 and len(grid) >= 2 * len(readings):
            raise ShapeError(
                f"{grid.source}: each {quoted(headings[node])} has rows at several times",
                "Say what the nodes are with --node-column, and the instances with --instance-column",
            )


def _coordinates(
    grid: Grid, headings: Headings, extras: Mapping[int, Extra], free: list[int], empty: list[int]
) -> list[int]:
    # A column with a digit anywhere may be a coordinate that was written badly, so it is never prose.
    numeric = [index for index in free if any(map(_has_digits, grid.columns[index]))]
    added = [index for index in numeric if index in extras and extras[index].certain]
    if len(added) == len(numeric):
        # Clocks, say, are what the nodes have to agree on.
        added = []
    coordinates = [index for index in numeric if index not in added]
    _check_coordinates(grid, headings, coordinates)
    prose = sorted(set(free) - set(numeric))
    if skipped := headings.shown(prose + [index for index in empty if headings[index]]):
        grid.notes.append(f"skipped columns that hold no number: {listed_names(skipped)}")
    for index, name in zip(added, headings.shown(added), strict=True):
        grid.notes.append(f"left out {quoted(name)}, which holds {extras[index].what}; --columns can name it")
    if doubtful := [index for index in coordinates if index in extras]:
        _warn_of(grid, headings, {index: extras[index] for index in doubtful}, coordinates)
    return coordinates


def _warn_of(grid: Grid, headings: Headings, doubtful: Mapping[int, Extra], coordinates: list[int]) -> None:
    names, one = listed_names(headings.shown(doubtful)), len(doubtful) == 1
    what = " or ".join(dict.fromkeys(extra.what for extra in doubtful.values()))
    others = [headings[index] for index in coordinates if index not in doubtful]
    if len(coordinates) > _MAX_ADVISED_COLUMNS:
        fix = "To settle it, name the coordinates with --columns"
    elif others:
        fix = f"To leave {'it' if one else 'them'} out, give {command_line({'columns': others})}"
    else:
        fix = f"If that is meant, give {command_line({'columns': headings.shown(coordinates)})}"
    counted = "counts as a coordinate, but looks" if one else "count as coordinates, but look"
    grid.notes.append(Caution(f"{names} {counted} like {what}. {fix}"))


def _has_digits(cell: str) -> bool:
    return any(map(str.isdigit, cell)) or is_not_finite(cell)


def _check_coordinates(grid: Grid, headings: Headings, coordinates: list[int]) -> None:
    if not coordinates:
        raise TableError(f"{grid.source}: no column holds numbers. Give one for each coordinate")
    seen: dict[str, int] = {}
    for index in coordinates:
        name, cells = headings[index], grid.columns[index]
        row = next((row for row, cell in enumerate(cells) if not is_missing(cell)), 0)
        if not name:
            raise ShapeError(
                f"{grid.place(grid.numbers[row])}: {grid.column_word} {index + 1} holds {quoted(cells[row])} "
                "but has no heading",
                "Give it one, or pick the coordinates with --columns",
            )
        if seen.setdefault(name, index) != index:
            raise headings.repeated(seen[name], index)
        if is_words(cells[row]) and is_worded(cells):
            numeric = [headings[other] for other in coordinates if not is_worded(grid.columns[other])]
            raise ShapeError(
                f"{grid.place(grid.numbers[row], name)}: {quoted(cells[row])} is not a number, "
                f"nor is anything else in this {grid.column_word}",
                "Pick the coordinates with --columns",
                {"columns": numeric} if 0 < len(numeric) <= _MAX_ADVISED_COLUMNS else None,
            )
