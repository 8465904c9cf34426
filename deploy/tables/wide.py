"""Tables with a row for each instance, and a column for each node and coordinate."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import TypeVar

from .entries import Entries, Origin, instance_names
from .grid import Grid, listed_names, quoted
from .headings import Headings
from .options import Options
from .roles import check_apart
from .table import TableError

GAPS = ("", ".", "_", " ", "-", ":", "/")
ONLY_COORDINATE = "value"

_Item = TypeVar("_Item")


def from_wide(grid: Grid, headings: Headings, options: Options, *, alone: bool) -> Entries:
    nodes = [node.strip() for node in options.nodes_in_columns or ()]
    coordinates = [name.strip() for name in options.columns or _shared_coordinates(grid, headings, nodes)]
    columns = [[_column(grid, headings, node, name) for name in coordinates] for node in nodes]
    keys = headings.instance_keys(options.instance_column)
    check_apart(headings, {"instances": keys, "coordinates": list(chain(*columns))})
    seen: set[int] = set()
    for index in chain(*columns):
        if index in seen:
            raise TableError(
                f"--nodes-in-columns and --columns name the column {quoted(headings[index])} twice"
            )
        seen.add(index)
    instances, times = instance_names(grid, headings, keys, options.time_bucket)
    if not keys:
        file = "" if alone else f"{Path(grid.source).name}/"
        instances = [f"{file}{grid.row_word}{number}" for number in grid.numbers]
    count = len(nodes)
    return Entries(
        instances=each_repeated(instances, count),
        nodes=nodes * len(grid),
        times=times and each_repeated(times, count),
        numbers=each_repeated(grid.numbers, count),
        coordinates=[name or ONLY_COORDINATE for name in coordinates],
        cells=[row_by_row(grid, indexes) for indexes in zip(*columns, strict=True)],
        origin=lambda entry, axis: Origin(
            grid.numbers[entry // count], headings[columns[entry % count][axis]]
        ),
        instance_headings=headings.shown(keys) or [grid.row_word],
        left_out=headings.besides({*keys, *seen}),
    )


def each_repeated(items: Sequence[_Item], count: int) -> list[_Item]:
    return [item for item in items for _ in range(count)]


def row_by_row(grid: Grid, indexes: Sequence[int]) -> list[str]:
    return list(chain.from_iterable(zip(*(grid.columns[index] for index in indexes), strict=True)))


def _spellings(node: str, coordinate: str) -> list[str]:
    if not coordinate:
        return [node]
    return [gap.join(pair) for gap in GAPS for pair in ((node, coordinate), (coordinate, node))]


def _matches(headings: Headings, node: str, coordinate: str) -> list[int]:
    spellings = _spellings(node, coordinate)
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
