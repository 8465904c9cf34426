"""The step between the grid and the vectors: from a table of any shape to its entries."""

import re
from dataclasses import replace

from .documents import KEYS_AS_NODES
from .entries import Entries, Shaped, row_entries
from .extras import find_extras
from .grid import Grid, Row, listed_names
from .headings import Headings
from .layout import split_header
from .long import from_long, from_node_columns
from .numerals import is_worded
from .options import Options
from .roles import assign_roles
from .selection import select_rows
from .totals import drop_total_row
from .wide import from_wide

# How pandas spells an index of two levels as a key in JSON.
_PAIR = re.compile(r"\((?:'([^']+)'|(\d+)), (?:'([^']+)'|(\d+))\)")


def reshape(grid: Grid, options: Options, *, alone: bool) -> Shaped:
    """`grid` is left as the entries' origins describe it."""
    split_header(grid, options)
    if options.transpose or options.nodes_in_columns or options.coordinate_column is not None:
        drop_total_row(grid)
    if options.transpose:
        grid.notes = [note for note in grid.notes if not note.startswith(KEYS_AS_NODES)]
    if options.transpose and not _has_instances_in_rows(grid, options):
        options = _turn(grid, options)
    headings = Headings(grid)
    plain = not options.nodes_in_columns and options.coordinate_column is None
    # A numbering is known only before rows are taken out of it.
    extras = find_extras(grid, headings) if plain and options.columns is None else {}
    select_rows(grid, headings, options.where)
    if options.transpose:
        return from_node_columns(grid, headings, options)
    if options.nodes_in_columns:
        return from_wide(grid, headings, options, alone=alone)
    if options.coordinate_column is not None:
        return from_long(grid, headings, options, alone=alone)
    keys, node, axes = assign_roles(grid, headings, extras, options, alone=alone)
    drop_total_row(grid, axes)
    entries = row_entries(grid, headings, (keys, node, axes), options.time_bucket)
    entries.coordinates = list(map(headings.option, axes))
    if grid.delimiter is None and not keys:
        _split_pairs(grid, entries)
    cells = [grid.columns[at] for at in axes]
    return entries, cells, lambda at, axis: (grid.numbers[at], headings[axes[axis]])


def _split_pairs(grid: Grid, entries: Entries) -> None:
    pairs = [match for name in entries.nodes if (match := _PAIR.fullmatch(name))]
    if len(pairs) == len(entries.instances):
        grid.notes.append("read each pair of names as the instance and the node")
        entries.instances = [pair[1] or pair[2] for pair in pairs]
        entries.nodes = [pair[3] or pair[4] for pair in pairs]
        entries.instance_headings = ["index"]


def _has_instances_in_rows(grid: Grid, options: Options) -> bool:
    """With a column for each node, the instances may be named down a column, or along a row."""
    node, *instances = options.key_headings or [""]
    if options.coordinate_column is not None:
        return True
    if grid.header is None or node in map(str.casefold, grid.columns[0]):
        return False
    given = options.instance_column
    by_place = "".join(given or ()) == "1" and not grid.header.cell(0)
    return by_place or any(cell.casefold() in instances for cell in grid.header.cells)


def _turn(grid: Grid, options: Options) -> Options:
    """Make each column a row. Returns the options that are still to be applied."""
    declared = grid.header is not None and grid.header.number == 0 and grid.header.cell(0) == "node"
    if grid.header is not None:
        headings = Headings(grid)
        early = [(name, value) for name, value in options.where if headings.find(name.rstrip("!"))]
        select_rows(grid, headings, early)
        options = replace(options, where=[pair for pair in options.where if pair not in early])
        kept = sorted(set(range(len(headings))) - {headings.find(name.rstrip("!")) for name, _ in early})
        # The first column of words names the coordinates. Any other is a remark, unless it is a node's.
        worded = [at for at in kept if is_worded(grid.columns[at])]
        prose = [at for at in worded[1:] if not any(map(str.isdigit, "".join(grid.columns[at])))]
        if remarks := prose if len(prose) < len(kept) - 1 and not declared else []:
            grid.notes.append(f"skipped columns that hold no number: {listed_names(headings.shown(remarks))}")
        order = [at for at in dict.fromkeys(([] if declared else worded[:1]) + kept) if at not in remarks]
        rows = {at + 1: [headings[at], *grid.columns[at]] for at in order}
    else:
        rows = dict(enumerate(grid.columns, start=1))
    grid.columns, grid.numbers, grid.lengths, grid.header = [], [], [], None
    grid.row_word, grid.column_word, grid.quotes_names = "column", "row", False
    grid.extend(rows, list(rows.values()))
    if declared:
        # The keys of a JSON object are names, even if they are numbers.
        grid.header = Row(0, ("", *grid.row(0).cells[1:]))
        grid.sliced(1)
    options = replace(options, transpose=False, header_row=None)
    split_header(grid, options)
    return options
