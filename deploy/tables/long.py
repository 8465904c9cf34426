"""Tables with a row for each coordinate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NoReturn

from .entries import Entries, Origin, instance_names, names_in
from .extras import find_extras
from .grid import Grid, listed_names, quoted, tidy
from .headings import Headings
from .numerals import is_missing, is_number, is_worded, spelling_aside
from .options import Options
from .roles import check_apart, headed_nodes, note_nodes
from .selection import NothingLeft
from .table import ShapeError, TableError
from .times import Time, is_time
from .wide import ONLY_COORDINATE, each_repeated, row_by_row

# The index of each entry's first value; and for each coordinate, the index of each entry's value.
_Layout = tuple[Sequence[int], Sequence[Sequence[int]]]


@dataclass(frozen=True)
class _Values:
    """The lists go together, with one item for each value."""

    cells: list[str]
    instances: list[str]
    nodes: list[str] | None
    coordinates: list[str]
    times: list[Time] | None
    numbers: list[int]
    heading: Callable[[int], str]


def from_long(grid: Grid, headings: Headings, options: Options, *, alone: bool) -> Entries:
    """One column holds all the values."""
    name = headings.require(options.coordinate_column or "", "--coordinate-column")
    value = headings.key("value", options.value_column)
    if value is None:
        raise ShapeError(
            f"{grid.source} has no column 'value'", "Name the values' column with --value-column"
        )
    keys, node = headings.instance_keys(options.instance_column), headings.key("node", options.node_column)
    check_apart(headings, {"nodes": [node], "instances": keys, "coordinates": [name], "values": [value]})
    picked = _pick(grid, name, options.columns)
    if node is None:
        free = [index for index in range(len(headings)) if index not in (name, value, *keys)]
        node = headed_nodes(grid, headings, free)
        if node is None and alone and len(text := [i for i in free if _may_name(grid.columns[i])]) == 1:
            node = text[0]
        if node is not None:
            note_nodes(grid, headings, node)
    coordinates, size = names_in(grid, headings, name, "coordinate"), len(picked)
    ordered = options.time_bucket is None and _is_in_order(grid, name, picked, [*keys, node])
    named = grid.every(size) if ordered else grid
    instances, times = instance_names(named, headings, keys, options.time_bucket)
    nodes = None if node is None else names_in(named, headings, node, "node")
    if nodes is None and alone:
        nodes = ["node0"] * len(named)
    instance_headings, left_out = headings.shown(keys), headings.besides({name, value, node, *keys})
    if ordered:
        return Entries(
            instances=instances,
            nodes=nodes,
            times=None,
            numbers=named.numbers,
            coordinates=picked,
            cells=[grid.columns[value][axis::size] for axis in range(size)],
            origin=lambda entry, axis: Origin(grid.numbers[entry * size + axis], headings[value]),
            instance_headings=instance_headings,
            left_out=left_out,
        )
    values = _Values(
        grid.columns[value], instances, nodes, coordinates, times, grid.numbers, lambda _: headings[value]
    )
    return _gathered(grid, values, picked, instance_headings, left_out)


def _is_in_order(grid: Grid, name: int, picked: list[str], keys: Sequence[int | None]) -> bool:
    """Programs write each entry's rows together and in one order, which leaves nothing to look for."""
    size, columns = len(picked), [grid.columns[index] for index in keys if index is not None]
    return (
        len(grid) % size == 0
        and grid.columns[name] == picked * (len(grid) // size)
        and all(cells[axis::size] == cells[::size] for cells in columns for axis in range(1, size))
    )


def from_node_columns(grid: Grid, headings: Headings, options: Options) -> Entries:
    """Each node has a column of values, and other columns name the instance and the coordinate."""
    keys = headings.instance_keys(options.instance_column)
    extras = find_extras(grid, headings)
    taken = {*keys, *(headings.find(column) for column, _ in options.where)}
    free = [index for index in range(len(headings)) if index not in taken and any(grid.columns[index])]
    free = [index for index in free if index not in extras or not extras[index].certain]
    name = headings.key("coordinate", options.coordinate_column)
    if name is None and (name := next((i for i in free if _may_name(grid.columns[i])), None)) is not None:
        grid.notes.append(f"took the coordinates' names from {quoted(headings.shown([name])[0])}")
    check_apart(headings, {"instances": keys, "coordinates": [name]})
    columns = [index for index in free if index != name and not is_worded(grid.columns[index])]
    if not columns or not all(headings[index] for index in columns):
        raise TableError(f"--transpose: each node needs a column of numbers with a heading in {grid.source}")
    picked = None if name is None else _pick(grid, name, options.columns)
    instances, times = instance_names(grid, headings, keys, options.time_bucket)
    if name is not None:
        coordinates = names_in(grid, headings, name, "coordinate")
    elif options.columns is None:
        coordinates = [ONLY_COORDINATE] * len(grid)
    else:
        raise TableError(
            "--columns picks coordinates: name the column that holds them with --coordinate-column"
        )
    nodes = headings.shown(columns)
    values = _Values(
        row_by_row(grid, columns),
        each_repeated(instances, len(nodes)),
        nodes * len(grid),
        each_repeated(coordinates, len(nodes)),
        times and each_repeated(times, len(nodes)),
        each_repeated(grid.numbers, len(nodes)),
        lambda index: nodes[index % len(nodes)],
    )
    return _gathered(grid, values, picked, headings.shown(keys), headings.besides({name, *keys, *columns}))


def _may_name(cells: list[str]) -> bool:
    return is_worded(cells) and len(set(cells)) > 1 and not is_time(cells[0])


def coordinate_key(name: str) -> str | float:
    """Teams write the same quantile as 0.1 and as 0.100, and the same category in either case."""
    return spelling_aside(name) if is_number(name) else name.casefold()


def _pick(grid: Grid, column: int, wanted: Sequence[str] | None) -> list[str]:
    """Keep the rows of the coordinates wanted, each under one spelling. Returns those, in order."""
    cells = grid.columns[column]
    present = dict.fromkeys(map(str, cells) if grid.delimiter is None else cells)
    if wanted is None:
        first: dict[str | float, str] = {}
        spelling = {name: first.setdefault(spelling_aside(name), name) for name in present}
        picked = list(first.values())
    else:
        picked = [tidy(name) for name in wanted]
        if len(set(picked)) < len(picked):
            raise TableError("--columns names a coordinate twice")
        loose = {coordinate_key(name): name for name in picked if name not in present or is_number(name)}
        spelling = {name: name for name in present if name in picked}
        spelling |= {name: loose[key] for name in present if (key := coordinate_key(name)) in loose}
        if not spelling:
            raise NothingLeft(
                f"--columns: {grid.source} has no coordinate {quoted(picked[0])}. "
                f"It has {listed_names(present)}"
            )
        if others := [name for name in present if name not in spelling]:
            grid.notes.append(f"left out the coordinates {listed_names(others)}")
            grid.keep(list(map(spelling.__contains__, cells)))
    if any(name != chosen for name, chosen in spelling.items()):
        respelled = [spelling[cell] for cell in grid.columns[column]]
        grid.columns = [*grid.columns[:column], respelled, *grid.columns[column + 1 :]]
    return picked


def _gathered(
    grid: Grid, values: _Values, picked: list[str] | None, instance_headings: list[str], left_out: list[str]
) -> Entries:
    coordinates = picked or [ONLY_COORDINATE]
    entries, sources = _searched(grid, values, coordinates)
    return Entries(
        instances=list(map(values.instances.__getitem__, entries)),
        nodes=values.nodes and list(map(values.nodes.__getitem__, entries)),
        times=values.times and [max(values.times[i] for i in each) for each in zip(*sources, strict=True)],
        numbers=list(map(values.numbers.__getitem__, entries)),
        coordinates=coordinates,
        cells=[list(map(values.cells.__getitem__, indexes)) for indexes in sources],
        origin=lambda entry, axis: Origin(
            values.numbers[sources[axis][entry]], values.heading(sources[axis][entry])
        ),
        instance_headings=instance_headings,
        left_out=left_out,
    )


def _searched(grid: Grid, values: _Values, coordinates: list[str]) -> _Layout:
    firsts: dict[object, int] = {}
    keys = values.instances if values.nodes is None else zip(values.instances, values.nodes, strict=True)
    owners = list(map(firsts.setdefault, keys, count()))
    slots: dict[str, dict[int, int]] = {name: {} for name in coordinates}
    for index in _oldest_first(values):
        slots[values.coordinates[index]][owners[index]] = index
    if values.times is None and sum(map(len, slots.values())) < len(owners):
        _refuse_repeat(grid, values, owners)
    entries = list(firsts.values())
    for name, slot in slots.items():
        if len(slot) < len(entries):
            _refuse_gap(grid, values, next(entry for entry in entries if entry not in slot), name, slots)
    return entries, [list(map(slot.__getitem__, entries)) for slot in slots.values()]


def _oldest_first(values: _Values) -> Sequence[int]:
    """So that the last reading takes the place of the others. An empty cell is no reading."""
    indexes, times = range(len(values.cells)), values.times
    if times is None:
        return indexes
    return sorted(indexes, key=lambda index: (not is_missing(values.cells[index]), times[index]))


def _whose(values: _Values, index: int) -> str:
    node = "the file" if values.nodes is None else f"the node {quoted(values.nodes[index])}"
    return f"in the instance {quoted(values.instances[index])}, {node}"


def _refuse_repeat(grid: Grid, values: _Values, owners: list[int]) -> None:
    seen: dict[tuple[int, str], int] = {}
    for index, key in enumerate(zip(owners, values.coordinates, strict=True)):
        if (earlier := seen.setdefault(key, index)) != index:
            raise ShapeError(
                f"{grid.place(values.numbers[index])}: {_whose(values, index)} already has a value for "
                f"{quoted(key[1])} in {grid.row_word} {values.numbers[earlier]}",
                "Remove one, or tell them apart with --instance-column or --node-column",
            )


def _refuse_gap(
    grid: Grid, values: _Values, entry: int, name: str, slots: dict[str, dict[int, int]]
) -> NoReturn:
    # A name that is misspelled once leaves two gaps, or a coordinate too many.
    stray = next((other for other in slots[name] if other not in slots[values.coordinates[entry]]), None)
    hint = f"The coordinates are {listed_names(slots)}"
    if stray is not None:
        hint += f", and {_whose(values, stray)} has a gap too, in {grid.row_word} {values.numbers[stray]}"
    raise ShapeError(
        f"{grid.place(values.numbers[entry])}: {_whose(values, entry)} has "
        f"{quoted(values.coordinates[entry])} but no {grid.row_word} for {quoted(name)}",
        f"{hint}. Correct the name, add the {grid.row_word}, or pick with --columns or --where",
    )
