"""Tables with a row for each instance, and a column for each node and coordinate."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from .entries import Entries, Shaped, row_entries
from .grid import Grid, first_repeat, listed_names, quoted
from .headings import Headings
from .options import Options
from .roles import check_apart
from .table import TableError

GAPS = ("", ".", "_", " ", "-", ":", "/")
ONLY_COORDINATE = "value"


def from_wide(grid: Grid, headings: Headings, options: Options, *, alone: bool) -> Shaped:
    nodes = [node.strip() for node in options.nodes_in_columns or ()]
    coordinates = [name.strip() for name in options.columns or _shared_coordinates(grid, headings, nodes)]
    columns = [[_column(grid, headings, node, name) for node in nodes] for name in coordinates]
    keys, used = headings.instance_keys(options.instance_column), list(chain(*columns))
    check_apart(headings, {"instances": keys, "coordinates": used})
    for _, again in first_repeat(used):
        raise TableError(f"--nodes-in-columns and --columns name {quoted(headings[used[again]])} twice")
    rows = row_entries(grid, headings, (keys, None, used), options.time_bucket)
    if not keys:
        file = "" if alone else f"{Path(grid.source).name}/"
        rows.instances = [f"{file}{grid.row_word}{number}" for number in grid.numbers]
        rows.instance_headings = [grid.row_word]
    rows.coordinates = [name or ONLY_COORDINATE for name in coordinates]
    return spread(rows, headings, nodes, columns)


def spread(rows: Entries, headings: Headings, nodes: list[str], columns: list[list[int]]) -> Shaped:
    """An entry for each row and node. `columns` has a list for each coordinate, with each node's column."""
    grid, count = rows.grid, len(nodes)
    entries = replace(rows.take([at // count for at in range(count * len(grid))]), nodes=nodes * len(grid))
    cells = [list(chain(*zip(*(grid.columns[at] for at in each), strict=True))) for each in columns]
    return entries, cells, lambda at, axis: (entries.numbers[at], headings[columns[axis][at % count]])


def _matches(headings: Headings, node: str, coordinate: str) -> list[int]:
    pairs = ((node, coordinate), (coordinate, node))
    spellings = [gap.join(pair) for gap in GAPS for pair in pairs] if coordinate else [node]
    found = sorted({index for name in spellings if (index := headings.find(name)) is not None})
    return [index for index in found if headings[index] in spellings] or found


def _column(grid: Grid, headings: Headings, node: str, coordinate: str) -> int:
    found = _matches(headings, node, coordinate)
    if len(found) == 1:
        return found[0]
    what = f"the node {quoted(node)} and the coordinate {quoted(coordinate)}"
    if found:
        raise TableError(f"{grid.source}: {listed_names(headings.shown(found))} all fit {what}. Rename one")
    near = [name for name in headings.names if node.casefold() in name.casefold()] or headings.names
    raise TableError(
        f"--nodes-in-columns: {grid.source} has no column for {what}, such as {quoted(node + coordinate)} "
        f"or {quoted(f'{coordinate}.{node}')}. It has {listed_names(near)}"
    )


def _shared_coordinates(grid: Grid, headings: Headings, nodes: Sequence[str]) -> list[str]:
    """Whatever stands beside every node's name in a heading, or nothing if the nodes are the headings."""
    if all(headings.find(node) is not None for node in nodes):
        return [""]
    first, rests = nodes[0].casefold(), []
    for name in headings.names:
        if name.casefold().startswith(first):
            rests.append(name[len(first) :].lstrip("".join(GAPS)))
        elif name.casefold().endswith(first):
            rests.append(name[: -len(first)].rstrip("".join(GAPS)))
    own = [rest for rest in dict.fromkeys(rests) if rest]
    shared = [rest for rest in own if all(_matches(headings, node, rest) for node in nodes)]
    if not shared and not own:
        raise TableError(
            f"--nodes-in-columns: no heading in {grid.source} starts or ends with {quoted(nodes[0])}, or "
            f"another node has none. It has {listed_names(headings.names)}"
        )
    # If there is none, looking for the first node's coordinates shows which node lacks them.
    return shared or own
