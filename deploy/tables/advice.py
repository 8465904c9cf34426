"""Options that would read a table that was refused. They are proposed only if they then draw no warning."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from statistics import median
from typing import Any

from .extras import COORDINATE_HEADING, heads_times
from .grid import Grid
from .headings import Headings
from .layout import split_header
from .numerals import is_missing, is_number, is_whole, is_worded
from .options import Options, command_line
from .roles import heads_nodes, key_columns
from .selection import select_rows
from .table import ShapeError, Table, TableError
from .times import is_time

_Changes = dict[str, Any]

_VALUE = re.compile(r"_?(value|val|reading|measurement|result|probability|prob|price)")
# Each trial may read all the files.
_MAX_TRIALS, _MAX_FIXES, _MAX_KEYS = 12, 3, 12


def advise(error: ShapeError, grids: list[Grid], options: Options, read: Callable[[Options], Table]) -> str:
    """The error's message, ending in options with which `read` succeeds. `grids` are of some of the files."""
    for changes in chain([error.fix], islice(_shapes(grids, options), _MAX_TRIALS)):
        if not changes or not (table := _tried(tried := dict(changes), options, read)):
            continue
        # Enough columns tell any rows apart, but then hardly an instance has more than one node.
        if changes is error.fix or median(map(len, table.instances.values())) >= max(2, len(table.nodes) / 3):
            counts = {"instance": table.instances, "coordinate": table.columns, "node": table.nodes}
            sizes = (f"{len(each):,} {noun}{'s' * (len(each) != 1)}" for noun, each in counts.items())
            return "{}. To read {} of {} on {}, give {}".format(error.cause, *sizes, command_line(tried))
    return str(error)


def _tried(changes: _Changes, options: Options, read: Callable[[Options], Table]) -> Table | None:
    """Adds to `changes` the fixes that further errors name."""
    with suppress(TableError):
        for _ in range(_MAX_FIXES):
            where = changes.get("where", [])
            try:
                table = read(replace(options, **changes | {"where": [*options.where, *where]}))
                return None if table.warnings else table
            except ShapeError as error:
                if not error.fix:
                    break
                changes |= error.fix | {"where": [*where, *error.fix.get("where", ())]}
    return None


def _shapes(grids: list[Grid], options: Options) -> Iterator[_Changes]:
    """A column may vary only between the files, so they are surveyed as one, with a number for each."""
    alike: list[tuple[Grid, Headings]] = []
    for grid in grids if not options.transpose else ():
        with suppress(TableError):
            split_header(grid, options)
            select_rows(grid, headings := Headings(grid), options.where)
            alike += [(grid, headings)] if not alike or headings.names == alike[0][1].names else []
    for whole, headings in alike[:1]:
        whole.columns = [list(chain(*cells)) for cells in zip(*(g.columns for g, _ in alike), strict=True)]
        whole.numbers = [number for number, (grid, _) in enumerate(alike) for _ in grid.numbers]
        with suppress(TableError):
            yield from _Survey(whole, headings, options, alone=len(grids) == 1).shapes()


class _Survey:
    def __init__(self, grid: Grid, headings: Headings, options: Options, alone: bool) -> None:
        self._grid, self._headings, self._options, self._alone = grid, headings, options, alone
        self._instance, self._node = key_columns(headings, options)
        self._value = self._given_or_headed(options.value_column, _VALUE)
        self._name = self._given_or_headed(options.coordinate_column, COORDINATE_HEADING)
        taken = {self._value, *self._instance, *map(headings.find, options.columns or ())}
        self._keys = [at for at in range(len(headings)) if at not in taken and self._is_key(at)][:_MAX_KEYS]

    def shapes(self) -> Iterator[_Changes]:
        options, grid = self._options, self._grid
        if options.nodes_in_columns:
            yield from self._keyed(None, [], grid)
            return
        if options.coordinate_column is None and self._node is None and options.columns is None:
            yield from (wide | keys for wide in self._wide() for keys in self._keyed(None, [], grid))
        # A heading may say which column names the nodes, and an index has it last. None stands for the files.
        keys = [at for at in reversed(self._keys) if not self._is_time(at)]
        keys.sort(key=lambda at: (not heads_nodes(self._headings[at]), not is_worded(grid.columns[at])))
        nodes = [None] * (not self._alone) + keys[:3] if self._node is None else [self._node]
        for node in sorted(nodes, key=lambda node: node is not None and node == self._name)[:2]:
            yield from self._long(node)
        if options.coordinate_column is None:
            yield from chain.from_iterable(self._keyed(node, [], grid) for node in nodes)
            # A header of its own shows which way round a table is, unless JSON's keys made it.
            if grid.header is None or grid.header.number == 0 or "node" in grid.columns[0]:
                yield {"transpose": True}

    def _given_or_headed(self, given: str | None, pattern: re.Pattern[str]) -> int | None:
        headed = (at for at, name in enumerate(self._headings.names) if pattern.fullmatch(name.casefold()))
        return next(headed, None) if given is None else self._headings.find(given)

    def _is_time(self, index: int) -> bool:
        return heads_times(self._headings[index]) or is_time(self._grid.columns[index][0])

    def _is_key(self, index: int) -> bool:
        """Whether the column may name something, and does not measure it."""
        distinct = set(cells := self._grid.columns[index])
        if len(distinct) == 1 or "" in distinct:
            return False
        if self._is_time(index) or is_worded(cells) or heads_nodes(self._headings[index]):
            return True
        # Codes repeat, and may be numbers, such as a horizon of -1 or the locations 01, 02 and US.
        coded = all(is_whole([c.lstrip("-")]) or not (is_number(c) or is_missing(c)) for c in distinct)
        # Without a column of values, whole numbers are more likely the measurements.
        return coded and (3 if self._value is None and self._alone else 2) * len(distinct) <= len(cells)

    def _long(self, node: int | None) -> Iterator[_Changes]:
        headings, grid, value, name = self._headings, self._grid, self._value, self._name
        if value is None and name is not None:
            rest = set(range(len(headings))) - {name, node, *self._instance, *self._keys}
            numeric = [at for at in rest if is_number(grid.columns[at][0]) and headings[at]]
            value = numeric[0] if len(numeric) == 1 else None
        if name in (None, node, *self._instance):
            worded = (at for at in self._keys if at != node and is_worded(grid.columns[at]))
            name = max((at for at in worded if not self._is_time(at)), default=None)
        if name is None or value is None:
            return
        shape = {"coordinate_column": headings.option(name), "value_column": headings.option(value)}
        shape = {option: column for option, column in shape.items() if getattr(self._options, option) is None}
        if all(map(is_missing, set(grid.columns[name]))):
            shape = {"columns": [headings.option(value)]}
        for index, cell in islice(self._kinds(name, node), 2):
            (subset := grid.copy()).keep([other == cell for other in grid.columns[index]])
            where = {"where": [(headings.option(index), cell)]}
            yield from (keys | shape | where for keys in self._keyed(node, [name], subset))
        yield from (keys | shape for keys in self._keyed(node, [name], grid))

    def _kinds(self, name: int, node: int | None) -> Iterator[tuple[int, str]]:
        """A hub's file holds several kinds of forecast, each with its own coordinates."""
        settled = {name, node, *(self._headings.find(column) for column, _ in self._options.where)}
        for index in sorted(set(self._keys) - settled):
            cells, kinds = self._grid.columns[index], defaultdict(set)
            for cell, coordinate in zip(cells, self._grid.columns[name], strict=True):
                kinds[cell].add(coordinate)
            sized = sorted(kinds, key=lambda cell: (len(kinds[cell]) == 1, len(kinds[cell])))
            # A stray row is no kind of its own.
            own, rows = kinds[sized[0]], Counter(cells)
            if any(own.isdisjoint(kinds[cell]) and rows[cell] > 1 for cell in kinds) and len(own) > 1:
                yield from ((index, cell) for cell in sized[:2])

    def _keyed(self, node: int | None, also: Sequence[int], grid: Grid) -> Iterator[_Changes]:
        """The node's column, and as few more instance columns as tell the rows apart."""
        more, option = [at for at in self._keys if at not in (node, *also)], self._headings.option
        named = node is not None and node != self._node and (more or also or not self._alone)
        fixed = [grid.columns[at] for at in (*also, *self._instance)]
        # Of two columns that say the same, the one that stays is the earlier, but never a measurement.
        numeric = {at for at in more if is_number(grid.columns[at][0]) and not self._is_time(at)}
        order = sorted(more, key=lambda at: (at not in numeric or self._value is not None or at == 0, -at))
        # In a long table, a column that differs only between the nodes may yet tell their questions apart.
        for given in [fixed] * bool(also) + [[*fixed, grid.numbers if node is None else grid.columns[node]]]:
            kept = {at: grid.columns[at] for at in more}
            most = len(set(zip(*given, *kept.values(), strict=True)))
            for index in order:
                fewer = {at: cells for at, cells in kept.items() if at != index}
                kept = fewer if len(set(zip(*given, *fewer.values(), strict=True))) == most else kept
            keys = {"instance_column": list(map(option, [*self._instance, *kept]))} if kept else {}
            yield keys | ({"node_column": option(node or 0)} if named else {})

    def _wide(self) -> Iterator[_Changes]:
        """Headings such as AlH, AlD, BoH and BoD are each a node and a coordinate."""
        columns = zip(self._headings.names, self._grid.columns, strict=True)
        names = [name for name, cells in columns if not is_worded(cells) and any(cells)]
        for pattern in (r"(.+)[._ :/-](.+)", r"(.+)([A-Z][a-z]*)", r"(\D+)(\d+)"):
            endings: dict[str, list[str]] = {}
            for match in filter(None, (re.fullmatch(pattern, name) for name in names)):
                endings.setdefault(match[1], []).append(match[2])
            for ends, _ in Counter(tuple(each) for each in endings.values() if len(each) > 1).most_common(1):
                starts = [start for start, each in endings.items() if tuple(each) == ends]
                # There have to be more nodes than coordinates.
                coordinates, nodes = sorted([list(ends), starts], key=len)
                if len(coordinates) > 1 and len(nodes) > 2:
                    yield {"nodes_in_columns": nodes, "columns": coordinates}
