"""JSON and JSON Lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

from .grid import Caution, Grid, Row, TypedNumber, first_repeat, listed_names, quoted, tidy
from .limits import check_cells
from .table import TableError

KEYS_AS_NODES = "read as nodes the keys"
_SPACE = re.compile(r"[\s\ufeff]*")
_SHAPES = 'Give a list of rows, such as [{"node": "a", "x": 1, "y": 2}, ...] or [[1, 2], ...]'
_WRAPPERS = frozenset({"data", "rows", "records", "items", "points", "inputs", "nodes", "results", "values"})

_Numbered = list[tuple[int, Any]]


def read_documents(text: str, grid: Grid, *, alone: bool) -> None:
    grid.may_have_header = False
    try:
        documents = list(_documents(text, grid))
        grid.row_word = "record" if len(documents) == 1 else "line"
        for _, document in documents if len(documents) == 1 else ():
            # Where each file is a node, an object of plain values is that node's row.
            flat = isinstance(document, dict) and {dict, list}.isdisjoint(map(type, document.values()))
            documents = list(enumerate([document] if flat and not alone else _records(document, grid), 1))
        if any(isinstance(record, dict) for _, record in documents):
            _add_objects(documents, grid)
        else:
            _add(grid, [(number, [cell for _, cell in _flattened("", row)]) for number, row in documents])
    except RecursionError:
        raise TableError(f"{grid.source}: the JSON is nested too deeply to be a table. {_SHAPES}") from None


def _documents(text: str, grid: Grid) -> Iterator[tuple[int, Any]]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := {tidy(key): value for key, value in pairs}) < len(pairs):
            key = next(pairs[again][0] for _, again in first_repeat(tidy(key) for key, _ in pairs))
            place = f"{grid.source}, in the JSON from line {line}"
            raise TableError(f"{place}: an object has the key {quoted(key)} twice. Remove or rename one")
        return members

    decoder = json.JSONDecoder(
        parse_float=TypedNumber, parse_int=TypedNumber, parse_constant=str, object_pairs_hook=unique
    )
    line, start, end = 1, 0, 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        line += text.count("\n", start, space.end())
        start = space.end()
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            place = f"{grid.source}, line {error.lineno}, column {error.colno}"
            raise TableError(f"{place}: this is not JSON ({_slip(error)})") from None
        yield line, document


def _slip(error: json.JSONDecodeError) -> str:
    """The parser says only what it expected. People's usual slips can be named."""
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if re.match(r"[]}]" if before.endswith(",") else r",\s*[]}]", rest):
        return "remove the comma before the closing bracket"
    if rest.startswith(("//", "/*", "#")):
        return "remove the comment"
    if rest.startswith("```"):
        return "remove the Markdown fence"
    return "use double quotes" if rest.startswith("'") else error.msg


def _records(document: Any, grid: Grid) -> list[Any]:
    """The rows of a file that is one JSON value."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        raise TableError(f"{grid.source}: this JSON is not a table. {_SHAPES}")
    for key, value in document.items():
        if key.casefold() in _WRAPPERS and _holds_rows(value):
            return _unwrapped(document, key, grid)
    if document.keys() == {"name", "index", "data"} and isinstance(document["data"], list):
        # A Series of pandas, split as a table is.
        table = {"columns": [document["name"] or "x"], "data": [[value] for value in document["data"]]}
        return _unwrapped(table | {"index": document["index"]}, "data", grid)
    labels = next((value for key, value in document.items() if key.casefold() == "node"), None)
    if isinstance(labels, list | dict):
        return _transposed(document, grid)
    if labels is not None:
        return [document]
    if document and all(map(_holds_rows, document.values())):
        grid.notes.append(f"read the keys {listed_names(list(document))} as instances")
        return [
            _labelled("instance", name, row, grid)
            for name, rows in document.items()
            for row in (rows if isinstance(rows, list) else _by_node(rows, grid))
        ]
    grid.notes.append(_keys_as_nodes(document))
    return _by_node(document, grid)


def _keys_as_nodes(document: dict[str, Any]) -> str:
    """By default pandas writes a key for each column, and nothing in the file says so."""
    note = f"{KEYS_AS_NODES} {listed_names(document)}"
    inner = next(iter(document.values()), None)
    if not isinstance(inner, dict | list):
        return note
    note += "; if they are the coordinates, as pandas writes them, give --transpose"
    numbered = isinstance(inner, dict) and all(map(str.isdigit, inner))
    return Caution(note) if numbered or len(inner) >= len(document) else note


def _holds_rows(value: Any) -> bool:
    members = list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []
    return any(members) and all(isinstance(member, list | dict | None) for member in members)


def _unwrapped(document: dict[str, Any], key: str, grid: Grid) -> list[Any]:
    records = _records(document[key], grid)
    used = {key}
    if isinstance(document.get("columns"), list) and all(isinstance(row, list) for row in records):
        grid.header = Row(0, tuple(tidy(cell) for _, cell in _flattened("", document["columns"])))
        used.add("columns")
        # An index of several levels names the instances and the nodes.
        levels = document["index"] if isinstance(document.get("index"), list) else []
        depths = {isinstance(names, list) and len(names) for names in levels}
        if len(levels) == len(records) and len(depths) == 1 and all(depths):
            grid.header = Row(0, ("",) * len(levels[0]) + grid.header.cells)
            records = [[*names, *row] for names, row in zip(levels, records, strict=True)]
            used.add("index")
    if isinstance(schema := document.get("schema"), dict) and "pandas_version" in schema:
        index = schema.get("primaryKey")
        grid.index_headings = list(map(str, index)) if isinstance(index, list) else []
        used.add("schema")
    if others := [other for other in document if other not in used]:
        note = f"read the rows under {quoted(key)}, and skipped {listed_names(others)}"
        rivals = any(_holds_rows(document[other]) for other in others)
        grid.notes.append(Caution(f"{note}. If those are rows too, rename {quoted(key)}") if rivals else note)
    return records


def _transposed(document: dict[str, Any], grid: Grid) -> list[Any]:
    records: dict[object, dict[str, Any]] = {}
    for name, column in document.items():
        if not isinstance(column, list | dict):
            raise TableError(f"{grid.source}: {quoted(name)} is not a column, as 'node' is. {_SHAPES}")
        for index, value in column.items() if isinstance(column, dict) else enumerate(column):
            records.setdefault(index, {})[name] = value
    return list(records.values())


def _by_node(vectors: dict[str, Any], grid: Grid) -> list[Any]:
    return [_labelled("node", name, vector, grid) for name, vector in vectors.items()]


def _labelled(role: str, name: str, record: Any, grid: Grid) -> dict[str, Any]:
    if not isinstance(record, dict):
        return {role: name} if record is None else {role: name, "x": record}
    if record.get(role, name) != name:
        raise TableError(f"{grid.source}: the entry {quoted(name)} names another {role}. {_SHAPES}")
    return {role: name, **record}


def _add_objects(records: _Numbered, grid: Grid) -> None:
    columns: dict[str, str] = {}
    rows: list[tuple[int, dict[str, str]]] = []
    for number, record in records:
        if not isinstance(record, dict):
            raise grid.error(number, "this is not an object, as the other rows are")
        cells: dict[str, str] = {}
        pairs = list(_flattened("", record))
        spelled = {name for name, _ in pairs}
        for name, cell in pairs:
            # Rows may spell a key in different cases, unless one row uses both spellings.
            known = columns.setdefault(name.casefold(), name)
            column = name if known in spelled else known
            if column in cells:
                raise grid.error(number, "two keys give this column. Rename one", column)
            cells[column] = cell
        rows.append((number, cells))
    names = tuple(dict.fromkeys(name for _, cells in rows for name in cells))
    grid.header = Row(0, names)
    check_cells(grid.source, len(rows) * len(names))
    _add(grid, [(number, [cells.get(name, "") for name in names]) for number, cells in rows])


def _add(grid: Grid, rows: list[tuple[int, list[str]]]) -> None:
    for number, cells in rows:
        if not any(map(tidy, cells)):
            grid.notes.append(f"skipped {grid.row_word} {number}, which is empty")
    grid.extend([number for number, _ in rows], [cells for _, cells in rows])


def _flattened(name: str, value: Any) -> Iterator[tuple[str, str]]:
    """A list called x gives the columns x1, x2, and so on; an object called p gives p.x, p.y."""
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _flattened(f"{name}.{key}" if name else key, member)
    elif isinstance(value, list):
        for index, member in enumerate(value, start=1):
            if isinstance(member, list) and name:
                yield f"{name}{index}", "[a list inside a list]"
            else:
                yield from _flattened(f"{name}{index}", member)
    else:
        yield name, "" if value is None else value if isinstance(value, str) else json.dumps(value)
