"""Which columns hold the instance, the node and the coordinates, where a row is a node's input."""

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile

from .extras import Extra
from .grid import Grid, first_repeat, listed_names, quoted
from .headers import LABEL_HEADINGS
from .headings import Headings, words_of
from .numerals import NOT_FINITE, is_missing, is_whole, is_worded, is_words
from .options import Options, command_line
from .table import ShapeError, TableError
from .times import is_time

_NODE_WORDS = LABEL_HEADINGS - {"name", "id", "label"} | {"node", "device", "mote", "member", "forecaster"}
_MAX_ADVISED_COLUMNS = 60
# A column with a digit or a spreadsheet's error may be a coordinate gone wrong, so it is never prose.
_NUMERIC = re.compile(rf"\d|^(#[A-Z]+[!?]|##+|{NOT_FINITE.pattern})$", re.IGNORECASE)


def assign_roles(
    grid: Grid, headings: Headings, extras: Mapping[int, Extra], options: Options, *, alone: bool
) -> tuple[list[int], int | None, list[int]]:
    """In that order. Unless the file is `alone`, only a clear heading overrides its name as its node's."""
    instance, node = key_columns(headings, options)
    check_apart(headings, {"nodes": [node], "instances": instance})
    chosen = None if options.columns is None else headings.each_once(options.columns, "--columns")
    for index in set(chosen or ()) & {*instance, node}:
        raise TableError(f"--columns: {quoted(headings[index])} holds names, so it cannot be a coordinate")
    taken = {*instance, node, *(chosen or ())}
    empty = [index for index, cells in enumerate(grid.columns) if index not in taken and not any(cells)]
    free = sorted(set(range(len(headings))) - taken - set(empty))
    leading = free and all(free[0] < index for index in taken if index is not None)
    if not instance and node is None and (levels := _index_levels(grid, headings, free)):
        grid.notes.append(f"read the first {len(levels)} columns as the instance and the node")
        *instance, node = levels
        del free[: len(levels)]
    elif leading and _numbers_rows(grid, headings, free[0], instance, named=node is not None or not alone):
        grid.notes.append("skipped the unnamed first column, which only numbers the rows")
        del free[0]
    if node is None and not options.nodes_in_files:
        if alone:
            node = _label_column(grid, headings, free, chosen, extras)
            # Other words that --columns leaves out are meant to be.
            rivals = [at for at in free if not chosen or at < min(chosen) or heads_nodes(headings[at])]
            _check_votes(grid, headings, rivals, node, instance)
        else:
            node = headed_nodes(grid, headings, free, unnamed=True)
        if node is not None:
            free.remove(node)
            note_nodes(grid, headings, node)
    return instance, node, chosen or _coordinates(grid, headings, extras, free, empty)


def key_columns(headings: Headings, options: Options) -> tuple[list[int], int | None]:
    instance = headings.instance_keys(options.instance_column)
    return instance, None if options.nodes_in_files else headings.key("node", options.node_column)


def check_apart(headings: Headings, roles: Mapping[str, Sequence[int | None]]) -> None:
    used = [(role, at) for role, indexes in roles.items() for at in dict.fromkeys(indexes) if at is not None]
    for first, second in first_repeat(at for _, at in used):
        (role, at), other = used[first], used[second][0]
        raise TableError(f"the column {quoted(headings[at])} cannot give both the {role} and the {other}")


def note_nodes(grid: Grid, headings: Headings, node: int) -> None:
    column = f"{grid.column_word} {quoted(headings[node])}" if headings[node] else "first cells"
    grid.notes.append(f"took the nodes' names from the {column}")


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


def _index_levels(grid: Grid, headings: Headings, free: list[int]) -> list[int]:
    """The columns in which pandas writes an index of several levels that have no names."""
    if not free or any(headings.names[: free[0]]):
        return []
    worded = is_worded(grid.columns[free[0]])
    numbered = [n for n in headings.names if re.fullmatch(r"level_\d", n)]
    numbered = [name for name in numbered if worded or name in grid.index_headings]
    levels = list(takewhile(lambda at: headings[at] in {"", f"Unnamed: {at}", *numbered}, free))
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
    if label is not None or chosen is not None:
        return label
    ids = [index for index in free if index in extras and extras[index].certain]
    # Names may also follow a numbering that has a heading.
    data = [(index, grid.columns[index]) for index in free if index not in ids][:1]
    named = (at for at, cells in data if is_worded(cells) and all(cells) and len(set(cells)) == len(cells))
    return next(named, None) if (label := headed_nodes(grid, headings, ids)) is None else label


def _holds_labels(grid: Grid, headings: Headings, index: int) -> bool:
    cells, heading = grid.columns[index], headings[index].casefold()
    named = heading in LABEL_HEADINGS or re.search(r"(^node[ _-]|[ _-]id$)", heading)
    first = not any(headings.names[: index + 1])
    return is_worded(cells) or bool((named or first) and (is_whole(cells) or any(map(is_words, cells))))


def _check_votes(grid: Grid, headings: Headings, free: list[int], node: int | None, keys: list[int]) -> None:
    """The nodes are a guess. Another column may name the sources, and one of those have several rows."""
    # Row numbers and times tell rows apart, but name nobody.
    name = "0" if node is None else grid.columns[node][0]
    fix = "Say what the nodes are with --node-column, and the instances with --instance-column"
    for index in free if node is None or not heads_nodes(headings[node]) else ():
        cells, headed = grid.columns[index], headed_nodes(grid, headings, [index]) is not None
        worded = (name.isdigit() or is_time(name)) and is_worded(cells) and not is_time(cells[0])
        rival = index != node and (headed or worded) and all(cells) and len(set(cells)) > 1
        repeats = rival and any(first_repeat(zip(cells, *(grid.columns[at] for at in keys), strict=True)))
        cause = f"each row was taken for a node, but {quoted(headings.option(index))} may name the nodes"
        if repeats and headed and is_time(name) and ":" in name and len(grid) >= 2 * len(set(cells)) > 4:
            raise ShapeError(f"{grid.source}: {cause}", fix)
        if repeats or (node is None and index == len(keys) and any(map(is_words, cells))):
            grid.warn(f"{cause}. {fix}")


def _coordinates(
    grid: Grid, headings: Headings, extras: Mapping[int, Extra], free: list[int], empty: list[int]
) -> list[int]:
    numeric = [index for index in free if any(map(_NUMERIC.search, grid.columns[index]))]
    added = [index for index in numeric if index in extras and extras[index].certain]
    # Where there are only clocks, say, those are what the nodes have to agree on.
    added = added if len(added) < len(numeric) else []
    coordinates = [index for index in numeric if index not in added]
    _check_coordinates(grid, headings, coordinates)
    prose = sorted(set(free) - set(numeric))
    if skipped := headings.shown(prose + [index for index in empty if headings[index]]):
        grid.notes.append(f"skipped columns that hold no number: {listed_names(skipped)}")
    for index, name in zip(added, headings.shown(added), strict=True):
        grid.notes.append(f"left out {quoted(name)}, which holds {extras[index].what}; --columns can name it")
    if doubtful := [index for index in coordinates if index in extras]:
        what = " or ".join(dict.fromkeys(extras[index].what for index in doubtful))
        kept = headings.shown([index for index in coordinates if index not in extras] or coordinates)
        fix = command_line({"columns": kept}) if len(kept) <= _MAX_ADVISED_COLUMNS else "--columns"
        names = listed_names(headings.shown(doubtful))
        grid.warn(f"{names} went into the coordinates, but may hold {what}. To settle it, give {fix}")
    return coordinates


def _check_coordinates(grid: Grid, headings: Headings, coordinates: list[int]) -> None:
    if not coordinates:
        raise TableError(f"{grid.source}: no column holds numbers. Give one for each coordinate")
    for index in coordinates:
        name, cells = headings[index], grid.columns[index]
        row = next((row for row, cell in enumerate(cells) if not is_missing(cell)), 0)
        place, cell, column = grid.place(grid.numbers[row], name), quoted(cells[row]), grid.column_word
        if not name:
            cause = f"{place}: {column} {index + 1} holds {cell} but has no heading"
            raise ShapeError(cause, "Give it one, or pick the coordinates with --columns")
        headings.find(name)  # It refuses a heading that stands twice.
        if is_words(cells[row]) and is_worded(cells):
            numeric = [headings[other] for other in coordinates if not is_worded(grid.columns[other])]
            fix = {"columns": numeric} if 0 < len(numeric) <= _MAX_ADVISED_COLUMNS else None
            cause = f"{place}: {cell} is not a number, nor is anything else in this {column}"
            raise ShapeError(cause, "Pick the coordinates with --columns", fix)
