"""Tables with a row for each coordinate."""

from dataclasses import replace
from itertools import count

from .entries import Shaped, names_in, row_entries
from .extras import find_extras
from .grid import Grid, first_repeat, listed_names, quoted, tidy
from .headings import Headings
from .limits import check_cells
from .numerals import is_missing, is_number, is_worded, spelling_aside
from .options import Options
from .roles import check_apart, headed_nodes, key_columns, note_nodes
from .selection import NothingLeft, Unmatched
from .table import ShapeError, TableError
from .times import is_time
from .wide import ONLY_COORDINATE, spread

IF_ABSENT = " (--absent zero would take that for 0, and --skip-incomplete for no input)"


def from_long(grid: Grid, headings: Headings, options: Options, *, alone: bool) -> Shaped:
    """One column holds all the values."""
    name = headings.require(options.coordinate_column or "", "--coordinate-column")
    if (value := headings.key("value", options.value_column)) is None:
        raise ShapeError(f"{grid.source} has no column 'value'", "Name it with --value-column")
    keys, node = key_columns(headings, options)
    check_apart(headings, {"nodes": [node], "instances": keys, "coordinates": [name], "values": [value]})
    picked = _pick(grid, name, options)
    if node is None and not options.nodes_in_files:
        free = [index for index in range(len(headings)) if index not in (name, value, *keys)]
        node = headed_nodes(grid, headings, free)
        if node is None and alone and len(text := [i for i in free if _may_name(grid.columns[i])]) == 1:
            node = text[0]
        if node is not None:
            note_nodes(grid, headings, node)
    names, cells, numbers = names_in(grid, headings, name, "coordinate"), grid.columns[value], grid.numbers
    # Programs write each entry's rows together and in one order, which leaves nothing to look for.
    size, named = len(picked), [grid.columns[at] for at in (*keys, node) if at is not None]
    ordered = options.time_bucket is None and names == picked * (len(grid) // size)
    if ordered := ordered and all(each[at::size] == each[::size] for each in named for at in range(1, size)):
        grid.sliced(0, size)
    rows = row_entries(grid, headings, (keys, node, [name, value]), options.time_bucket)
    rows.nodes, rows.coordinates = rows.nodes or ["node0"] * (len(grid) * alone), picked
    if ordered:
        cells = [cells[axis::size] for axis in range(size)]
        return rows, cells, lambda at, axis: (numbers[at * size + axis], headings[value])
    return _gathered((rows, [cells], lambda at, _: (numbers[at], headings[value])), names, options)


def from_node_columns(grid: Grid, headings: Headings, options: Options) -> Shaped:
    """Each node has a column of values, and other columns name the instance and the coordinate."""
    keys = headings.instance_keys(options.instance_column)
    extras = find_extras(grid, headings)
    taken = {*keys, *(headings.find(column.rstrip("!")) for column, _ in options.where)}
    free = [index for index in range(len(headings)) if index not in taken and any(grid.columns[index])]
    free = [index for index in free if index not in extras or not extras[index].certain]
    name = headings.key("coordinate", options.coordinate_column)
    if name is None and (name := next((i for i in free if _may_name(grid.columns[i])), None)) is not None:
        grid.notes.append(f"took the coordinates' names from {quoted(headings.shown([name])[0])}")
    check_apart(headings, {"instances": keys, "coordinates": [name]})
    columns = [index for index in free if index != name and not is_worded(grid.columns[index])]
    if not columns or not all(headings[index] for index in columns):
        raise TableError(f"--transpose: each node needs a column of numbers with a heading in {grid.source}")
    if name is None and options.columns is not None:
        raise TableError("--columns picks coordinates: name their column with --coordinate-column")
    picked = [ONLY_COORDINATE] if name is None else _pick(grid, name, options)
    names = picked * len(grid) if name is None else names_in(grid, headings, name, "coordinate")
    rows = row_entries(grid, headings, (keys, None, [name, *columns]), options.time_bucket)
    values = spread(replace(rows, coordinates=picked), headings, headings.shown(columns), [columns])
    return _gathered(values, [name for name in names for _ in columns], options)


def _may_name(cells: list[str]) -> bool:
    return is_worded(cells) and len(set(cells)) > 1 and not is_time(cells[0])


def coordinate_key(name: str) -> str | float:
    """Teams write the same quantile as 0.1 and as 0.100, and the same category in either case."""
    return spelling_aside(name) if is_number(name) else name.casefold()


def _pick(grid: Grid, column: int, options: Options) -> list[str]:
    """Keep the rows of the coordinates wanted, each under one spelling. Returns those, in order."""
    cells = grid.columns[column]
    present = dict.fromkeys(map(str, cells) if grid.delimiter is None else cells)
    if options.columns is None:
        first: dict[str | float, str] = {}
        spelling = {name: first.setdefault(spelling_aside(name), name) for name in present}
        picked = list(first.values())
    else:
        picked = [tidy(name) for name in options.columns]
        if len(set(picked)) < len(picked):
            raise TableError("--columns names a coordinate twice")
        loose = {coordinate_key(name): name for name in picked if name not in present or is_number(name)}
        spelling = {name: name for name in present if name in picked}
        spelling |= {name: loose[key] for name in present if (key := coordinate_key(name)) in loose}
        if not spelling and not options.absent:
            cause = f"--columns: {grid.source} has no coordinate {quoted(picked[0])}"
            raise NothingLeft(f"{cause}. It has {listed_names(present)}")
        if others := [name for name in present if name not in spelling]:
            grid.notes.append(f"left out the coordinates {listed_names(others)}")
            # A node that has only other coordinates has an input of zeros.
            grid.keep([bool(options.absent) or cell in spelling for cell in cells])
        for name in sorted(set(picked) - set(spelling.values())):
            grid.notes.append(Unmatched(f"--columns: no row has the coordinate {quoted(name)}"))
    if any(name != chosen for name, chosen in spelling.items()):
        respelled = [spelling.get(cell, cell) for cell in grid.columns[column]]
        grid.columns = [*grid.columns[:column], respelled, *grid.columns[column + 1 :]]
    return picked


def _gathered(shaped: Shaped, names: list[str], options: Options) -> Shaped:
    """From an entry for each value, whose coordinate is in `names`, to one for each instance and node."""
    values, [cells], origin = shaped
    firsts: dict[object, int] = {}
    keys = zip(values.instances, values.nodes, strict=True) if values.nodes else values.instances
    owners = list(map(firsts.setdefault, keys, count()))
    starts, picked, word = list(firsts.values()), values.coordinates, values.grid.row_word
    check_cells(values.grid.source, len(starts) * len(picked))

    def whose(at: int) -> str:
        node = f"the node {quoted(values.nodes[at])}" if values.nodes else "the file"
        return f"{values.place(at)}: in the instance {quoted(values.instances[at])}, {node}"

    for earlier, at in () if values.times else first_repeat(zip(owners, names, strict=True)):
        raise ShapeError(
            f"{whose(at)} already has a value for {quoted(names[at])} in {word} {values.numbers[earlier]}",
            "Remove one, or tell them apart with --instance-column or --node-column",
        )
    # For each coordinate, the place of each entry's value. That is its last reading, which no empty cell is.
    slots: dict[str, dict[int, int]] = {name: {} for name in [*picked, *dict.fromkeys(names)]}
    order = range(len(cells))
    if values.times:
        order = sorted(order, key=lambda at: (not is_missing(cells[at]), values.times[at]))
    for at in order:
        slots[names[at]][owners[at]] = at
    gaps = ((at, name) for name in picked for at in starts if at not in slots[name])
    for at, name in () if options.absent or options.skip_incomplete else gaps:
        raise ShapeError(
            f"{whose(at)} has {quoted(names[at])} but no {word} for {quoted(name)}{IF_ABSENT}",
            f"The coordinates are {listed_names(slots)}. Correct the name, or pick with --columns or --where",
        )
    # A node whose every value is missing has no input, rather than some zeros.
    zeros = {owners[at] for at in order if not is_missing(cells[at])} if options.absent else ()
    found, entries = [slots[name] for name in picked], values.take(starts)
    entries.times = values.times and [max(values.times[slot.get(at, at)] for slot in found) for at in starts]
    columns = [[cells[slot[at]] if at in slot else "0" * (at in zeros) for at in starts] for slot in found]
    return entries, columns, lambda at, axis: origin(found[axis].get(starts[at], starts[at]), 0)
