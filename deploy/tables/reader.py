"""From a file to a table: bytes, then cells, then their roles, then vectors."""

import math
import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from .decoding import decode
from .delimited import read_delimited
from .documents import read_documents
from .grid import Grid, Row, listed, quoted
from .layout import split_header
from .numerals import MARK_NAMES
from .roles import Roles, assign_roles
from .table import Table, TableError
from .vectors import read_vectors
from .workbook import read_workbook

ONLY_INSTANCE = "default"

_ZIP = b"PK\x03\x04"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain xlsx or as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"PAR1\x15": "a Parquet file. Save it as CSV",
    b"%PDF-": "a PDF. Save the table as CSV",
}
_TOTALS = frozenset({"total", "totals", "sum", "grand total"})
_SUMMARIES = _TOTALS | {"average", "mean", "median"}

_Vector = tuple[float, ...]


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    node_column: str | None = None,
    instance_column: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read CSV, TSV, JSON, JSON Lines or xlsx, or raise TableError.

    `columns` picks and orders the coordinates. The other arguments settle what a file leaves open:
    `header_row` counts from 1, with 0 for no header, and `decimal` is "point" or "comma".
    """
    mark = _decimal_mark(decimal)
    grid = _read_grid(Path(path), delimiter, mark, encoding, sheet)
    key_headings = [(node_column or "node").casefold(), (instance_column or "instance").casefold()]
    split_header(grid, header_row, key_headings)
    roles = assign_roles(grid, columns, node_column, instance_column)
    vectors = read_vectors(grid, roles, mark)
    _drop_total(grid, roles, vectors)
    return _assemble(grid, roles, vectors)


def _decimal_mark(decimal: str | None) -> str | None:
    for mark, name in MARK_NAMES.items():
        if decimal in (mark, name):
            return mark
    if decimal is not None:
        raise TableError(f"--decimal takes point or comma, not {decimal!r}")
    return None


def _read_grid(
    path: Path, delimiter: str | None, mark: str | None, encoding: str | None, sheet: str | None
) -> Grid:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}") from None
    grid = Grid(str(path))
    for signature, description in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise TableError(f"{path} is {description}")
    if data.startswith(_ZIP):
        read_workbook(data, grid, sheet)
        return grid
    if sheet is not None:
        raise TableError(f"--sheet: {path} is not a workbook")
    text = decode(data, encoding, grid)
    if _is_json(path, text):
        read_documents(text, grid)
    else:
        read_delimited(text, grid, delimiter, mark)
    return grid


def _is_json(path: Path, text: str) -> bool:
    if path.suffix.casefold() in (".json", ".jsonl", ".ndjson"):
        return True
    # A CSV file may well start with a title in brackets, but it does not end with one too.
    return text.lstrip().startswith(("[", "{")) and text.rstrip().endswith(("]", "}"))


def _drop_total(grid: Grid, roles: Roles, vectors: list[_Vector | None]) -> None:
    """A spreadsheet's last row often sums the others, and must not get a vote."""
    last, vector = grid.rows[-1], vectors[-1]
    keys = [index for index in (roles.instance, roles.node) if index is not None]
    for index in keys:
        label = last[index].casefold().rstrip(":")
        if (
            label not in _SUMMARIES
            or vector is None
            or sum(row[index] == last[index] for row in grid.rows) > 1
        ):
            continue
        sums = [math.fsum(column) for column in zip(*filter(None, vectors[:-1]), strict=True)]
        if label in _TOTALS and sums and all(map(_nearly_equal, sums, vector)):
            grid.skip([grid.rows.pop()], "the total of the other rows")
            vectors.pop()
        else:
            grid.notes.append(
                f"{grid.row_word} {last.number} ({quoted(last[index])}) counts as an input; "
                "delete it if it only sums up the others"
            )
        return


def _nearly_equal(computed: float, shown: float) -> bool:
    # A spreadsheet adds the values that it holds, and exports the rounded ones that it shows.
    return math.isclose(computed, shown, rel_tol=0.01, abs_tol=1e-9)


def _assemble(grid: Grid, roles: Roles, vectors: list[_Vector | None]) -> Table:
    instances: dict[str, dict[str, _Vector]] = {}
    rows: dict[tuple[str, str], Row] = {}
    sizes: Counter[str] = Counter()
    for row, vector in zip(grid.rows, vectors, strict=True):
        instance = _name(grid, roles, row, roles.instance, "instance") or ONLY_INSTANCE
        node = _name(grid, roles, row, roles.node, "node") or f"node{sizes[instance]}"
        sizes[instance] += 1
        if (earlier := rows.setdefault((instance, node), row)) is not row:
            fix = "Remove one"
            if roles.instance is None:
                fix += ", or name the column that tells them apart with --instance-column"
            raise grid.error(
                row,
                f"the node {quoted(node)} already has an input in {grid.row_word} {earlier.number}. {fix}",
            )
        inputs = instances.setdefault(instance, {})
        if vector is not None:
            inputs[node] = vector
    if not any(instances.values()):
        raise TableError(f"{grid.source}: no row holds numbers")
    nodes = tuple(dict.fromkeys(node for _, node in rows))
    if roles.node is None and len(set(sizes.values())) > 1:
        grid.notes.append("there is no node column, so a shorter instance is taken to lack the last nodes")
    _note_lookalikes(grid, "nodes", nodes)
    _note_lookalikes(grid, "instances", tuple(instances))
    _note_absent(grid, nodes, instances, named=roles.instance is not None)
    columns = tuple(roles.names[index] for index in roles.coordinates)
    places = {key: grid.place(row) for key, row in rows.items()}
    return Table(columns, nodes, instances, tuple(grid.notes), places)


def _name(grid: Grid, roles: Roles, row: Row, index: int | None, role: str) -> str | None:
    if index is None:
        return None
    if not row[index]:
        raise grid.error(row, f"the {role} has no name. Give one in every row", roles.names[index])
    return str(row[index])


def _note_lookalikes(grid: Grid, what: str, names: Sequence[str]) -> None:
    spellings: dict[str, str] = {}
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".,;:")
        if (first := spellings.setdefault(plain, name)) != name:
            grid.notes.append(
                f"{quoted(first)} and {quoted(name)} are spelled differently, so they are two {what}"
            )
            return


def _note_absent(
    grid: Grid, nodes: Sequence[str], instances: dict[str, dict[str, _Vector]], *, named: bool
) -> None:
    if count := sum(len(nodes) - len(inputs) for inputs in instances.values()):
        absent = (
            quoted(node) + (f" in {quoted(instance)}" if named else "")
            for instance, inputs in instances.items()
            for node in nodes
            if node not in inputs
        )
        grid.notes.append(f"no input from {listed(absent, count)}")
