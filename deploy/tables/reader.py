"""From files to a table: bytes, then cells, then entries of one shape, then vectors."""

import gc
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

from .advice import advise
from .grid import Grid, listed
from .joining import join
from .options import Options, Where, conditions, decimal_mark, split_names
from .parts import Part, read_part
from .selection import NothingLeft
from .sources import find_files, read_grid
from .table import ShapeError, Table, TableError

_Path = str | os.PathLike[str]


def read_table(
    path: _Path | Iterable[_Path],
    columns: Sequence[str] | None = None,
    *,
    node_column: str | None = None,
    instance_column: str | Sequence[str] | None = None,
    coordinate_column: str | None = None,
    value_column: str | None = None,
    where: Where | None = None,
    nodes_in_columns: str | Sequence[str] | None = None,
    time_bucket: float | None = None,
    transpose: bool = False,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a file, a directory or several of them, or raise TableError.

    The formats are CSV, TSV, JSON, JSON Lines, xlsx, npy and npz, and the arguments are the options of
    `bvc run`. `columns` picks and orders the coordinates. `where` maps each column to a value or a list of
    values, or lists "COLUMN=VALUE". `header_row` counts from 1, with 0 for no header, and `decimal` is
    "point" or "comma".
    """
    if isinstance(nodes_in_columns, str):
        nodes_in_columns = split_names(nodes_in_columns, "--nodes-in-columns")
    options = Options(
        columns=None if columns is None else list(columns),
        node_column=node_column,
        instance_column=instance_column,
        coordinate_column=coordinate_column,
        value_column=value_column,
        where=conditions(where),
        nodes_in_columns=nodes_in_columns,
        time_bucket=time_bucket,
        transpose=transpose,
        header_row=header_row,
        delimiter=delimiter,
        decimal=decimal_mark(decimal),
        encoding=encoding,
        sheet=sheet,
    )
    notes: list[str] = []
    files = find_files(
        [Path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)], notes
    )
    load = partial(read_grid, options=options, alone=len(files) == 1)
    # Advice is tried on the grid that is already there, which also serves a pipe.
    load = cache(load) if len(files) == 1 else load
    read = partial(_read, files, load, notes)
    try:
        return read(options)
    except ShapeError as error:
        grid = load(error.file or files[0]).copy()
        raise TableError(advise(error, grid, options, read, alone=len(files) == 1)) from None


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Reading makes no cycles, and each collection would walk every cell: the time would outgrow the rows."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_collector_paused()
def _read(
    files: Sequence[Path], load: Callable[[Path], Grid], notes: Sequence[str], options: Options
) -> Table:
    parts: list[Part] = []
    emptied: dict[str, str] = {}
    for file in files:
        try:
            parts.append(read_part(file, load(file).copy(), options, alone=len(files) == 1))
        except NothingLeft as error:
            emptied[str(file)] = str(error)
        except ShapeError as error:
            error.file = file
            raise
    if not parts:
        raise TableError(emptied[str(files[0])])
    if emptied:
        notes = [*notes, f"no row is left of {listed(emptied, len(emptied))}"]
    return join(parts, files, notes)
