"""Options that would read a table that was refused. They are only ever proposed, and first tried."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from .extras import find_extras, heads_times
from .grid import Grid
from .headings import Headings
from .layout import split_header
from .numerals import is_missing, is_number, is_whole, is_worded
from .options import Options, command_line
from .roles import heads_nodes
from .selection import select_rows
from .table import ShapeError, Table, TableError
from .times import is_time

_Changes = dict[str, Any]

_VALUE = re.compile(r"_?(value|val|reading|measurement|result|probability|prob|price)")
_COORDINATE = re.compile(
    r"output_type_id|quantile|variable|var|coordinate|coord|axis|dim|dimension|component|parameter|quantity"
    r"|metric|measure|_?field|feature|key|category|outcome|name"
)
# Each trial may read all the files.
_MAX_TRIALS = 8
_MAX_KEYS = 12
_MAX_FURTHER_FIXES = 2


def advise(
    error: ShapeError, grid: Grid, options: Options, read: Callable[[Options], Table], *, alone: bool
) -> str:
    """The error's message, ending in options with which `read` succeeds, if there are any."""
    for changes in islice(_shapes(grid, options, alone), _MAX_TRIALS):
        if (found := _tried(changes, options, read)) and _is_plausible(found[1]):
            return _message(error, *found)
    found = _tried(dict(error.fix), options, read) if error.fix else None
    return _message(error, *found) if found else str(error)


def _message(error: ShapeError, changes: _Changes, table: Table) -> str:
    counts = {"instance": len(table.instances), "node": len(table.nodes), "coordinate": len(table.columns)}
    instances, nodes, coordinates = (f"{n:,} {noun}{'s' * (n != 1)}" for noun, n in counts.items())
    return f"{error.cause}. To read {instances} of {coordinates} on {nodes}, give {command_line(changes)}"


def _tried(
    changes: _Changes, options: Options, read: Callable[[Options], Table]
) -> tuple[_Changes, Table] | None:
    for _ in range(1 + _MAX_FURTHER_FIXES):
        try:
            where = [*options.where, *changes.get("where", ())]
            return changes, read(replace(options, **changes | {"where": where}))
        except ShapeError as error:
            if not error.fix:
                break
            changes = {**changes, **error.fix}
        except TableError:
            break
    return None


def _is_plausible(table: Table) -> bool:
    """Enough columns tell any rows apart, but then hardly an instance has more than one node."""
    inputs = sum(map(len, table.instances.values()))
    return inputs >= len(table.instances) * max(2, len(table.nodes) / 3)


def _shapes(grid: Grid, options: Options, alone: bool) -> Iterator[_Changes]:
    if options.transpose:
        return
    try:
        split_header(grid, options)
        headings = Headings(grid)
        select_rows(grid, headings, options.where)
        survey = _Survey(grid, headings, options, alone)
        yield from filter(None, survey.shapes())
    except TableError:
        return


class _Survey:
    def __init__(self, grid: Grid, headings: Headings, options: Options, alone: bool) -> None:
        self._grid, self._headings, self._options, self._alone = grid, headings, options, alone
        self._instance = headings.instance_keys(options.instance_column)
        self._node = headings.key("node", options.node_column)
        self._value = self._given_or_headed(options.value_column, _VALUE)
        self._extras = find_extras(grid, headings)
        picked = {name.casefold() for name in options.columns or ()}
        others = [
            i for i in range(len(headings)) if i != self._value and headings[i].casefold() not in picked
        ]
        self._keys = list(islice(filter(self._is_key, others), _MAX_KEYS))

    def shapes(self) -> Iterator[_Changes]:
        options, grid = self._options, self._grid
        if options.nodes_in_columns:
            yield self._keyed(None, [], grid)
            return
        if options.coordinate_column is None and self._node is None and options.columns is None:
            yield self._nodes_in_columns()
        nodes = self._nodes()
        name = self._given_or_headed(options.coordinate_column, _COORDINATE)
        for node in sorted(nodes, key=lambda node: node is not None and node == name)[:2]:
            yield from self._long(node)
        if options.coordinate_column is None:
            for node in nodes:
                yield self._keyed(node, [], grid)
            # A header of its own shows which way round a table is, unless JSON's keys made it.
            if grid.header is None or grid.header.number == 0 or "node" in grid.columns[0]:
                yield {"transpose": True}

    def _given_or_headed(self, given: str | None, pattern: re.Pattern[str]) -> int | None:
        if given is not None:
            return self._headings.find(given)
        return next(
            (i for i, name in enumerate(self._headings.names) if pattern.fullmatch(name.casefold())), None
        )

    def _is_time(self, index: int) -> bool:
        return heads_times(self._headings[index]) or is_time(self._grid.columns[index][0])

    def _is_key(self, index: int) -> bool:
        """Whether the column may name something, and does not measure it."""
        cells = self._grid.columns[index]
        distinct = set(cells)
        if len(distinct) == 1:
            return False
        if self._is_time(index) or is_worded(cells) or heads_nodes(self._headings[index]):
            return True
        # Codes repeat, and may be numbers, such as a horizon of -1 or the locations 01, 02 and US.
        coded = all(is_whole([cell.lstrip("-")]) or not is_number(cell) for cell in distinct)
        # Without a column of values, whole numbers are more likely the measurements.
        return coded and (3 if self._value is None and self._alone else 2) * len(distinct) <= len(cells)

    def _nodes(self) -> list[int | None]:
        """The likeliest first. None leaves the nodes to the files' names."""
        if self._node is not None:
            return [self._node]
        keys = [index for index in self._keys if index not in self._instance and not self._is_time(index)]
        # An index has the node last, and a heading may say which column it is.
        keys.sort(
            key=lambda i: (not heads_nodes(self._headings[i]), not is_worded(self._grid.columns[i]), -i)
        )
        return [*([] if self._alone else [None]), *keys[:3]]

    def _long(self, node: int | None) -> Iterator[_Changes]:
        headings, grid, value = self._headings, self._grid, self._value
        taken = {node, *self._instance}
        name = self._given_or_headed(self._options.coordinate_column, _COORDINATE)
        if value is None and name is not None:
            rest = [i for i in range(len(headings)) if i not in {name, *taken, *self._keys, *self._extras}]
            numeric = [index for index in rest if is_number(grid.columns[index][0])]
            value = numeric[0] if len(numeric) == 1 else None
        if value is None:
            return
        if name is None or name in taken:
            worded = (i for i in self._keys if i not in taken and is_worded(grid.columns[i]))
            if (name := max((i for i in worded if not self._is_time(i)), default=None)) is None:
                return
        shape = {"coordinate_column": headings.option(name), "value_column": headings.option(value)}
        shape = {option: column for option, column in shape.items() if getattr(self._options, option) is None}
        for index, cell in islice(self._subsets(name, node), 2):
            subset = grid.copy()
            subset.keep([other == cell for other in grid.columns[index]])
            yield self._keyed(node, [name], subset) | shape | {"where": [(headings.option(index), cell)]}
        yield self._keyed(node, [name], grid) | shape

    def _subsets(self, name: int, node: int | None) -> Iterator[tuple[int, str]]:
        """A hub's file holds several kinds of forecast, each with its own coordinates."""
        columns = self._grid.columns
        for index in self._keys:
            if index not in (name, node) and self._headings[index] not in dict(self._options.where):
                kinds: dict[str, set[str]] = {}
                for cell, coordinate in dict.fromkeys(zip(columns[index], columns[name], strict=True)):
                    kinds.setdefault(cell, set()).add(coordinate)
                sized = sorted(kinds, key=lambda cell: (len(kinds[cell]) == 1, len(kinds[cell])))
                own = kinds[sized[0]]
                # A stray row is no kind of its own.
                rows = Counter(columns[index])
                if len(own) > 1 and any(own.isdisjoint(kinds[cell]) and rows[cell] > 1 for cell in kinds):
                    yield from ((index, cell) for cell in sized[:2])

    def _keyed(self, node: int | None, also: Sequence[int], grid: Grid) -> _Changes:
        """The node's column, and as few more instance columns as tell the rows apart."""
        fixed = [*([] if node is None else [node]), *also, *self._instance]
        more = [index for index in self._keys if index not in fixed]

        def count(indexes: Sequence[int]) -> int:
            return len(set(zip(*(grid.columns[index] for index in indexes), strict=True))) or 1

        most = count(fixed + more)
        # Of two columns that say the same, the one that stays is the earlier, but never a measurement.
        numeric = {
            i for i in more if is_number(grid.columns[i][0]) and self._value is None and not self._is_time(i)
        }
        for index in sorted(more, key=lambda index: (index not in numeric, -index)):
            if count(fixed + (fewer := [other for other in more if other != index])) == most:
                more = fewer
        changes: _Changes = {}
        if more:
            changes["instance_column"] = [self._headings.option(i) for i in [*self._instance, *more]]
        if node is not None and node != self._node and (more or also or not self._alone):
            changes["node_column"] = self._headings.option(node)
        return changes

    def _nodes_in_columns(self) -> _Changes:
        """Headings such as AlH, AlD, BoH and BoD are each a node and a coordinate."""
        names = [
            name
            for name, cells in zip(self._headings.names, self._grid.columns, strict=True)
            if is_number(next((cell for cell in cells if not is_missing(cell)), ""))
        ]
        for pattern in (r"(.+)[._ :/-](.+)", r"(.+)([A-Z][a-z]*)", r"(\D+)(\d+)"):
            endings: dict[str, list[str]] = {}
            for match in filter(None, (re.fullmatch(pattern, name) for name in names)):
                endings.setdefault(match[1], []).append(match[2])
            for ends, _ in Counter(tuple(each) for each in endings.values() if len(each) > 1).most_common(1):
                starts = [start for start, each in endings.items() if tuple(each) == ends]
                # There have to be more nodes than coordinates.
                coordinates, nodes = sorted([list(ends), starts], key=len)
                if len(coordinates) > 1 and len(nodes) > 2:
                    keys = self._keyed(None, [], self._grid)
                    return {"nodes_in_columns": nodes, "columns": coordinates} | keys
        return {}
