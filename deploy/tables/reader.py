"""From files to a table: bytes, then cells, then entries of one shape, then vectors."""

import gc
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path

from .advice import advise
from .entries import Entries
from .grid import Grid, listed
from .joining import join
from .naming import name_nodes
from .options import Options, Where
from .reshape import reshape
from .selection import NothingLeft, Unmatched
from .sources import find_files, read_grid
from .table import ShapeError, Table, TableError
from .vectors import read_vectors

_Path = str | os.PathLike[str]
_SURVEYED_FILES = 8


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
    nodes_in_files: bool = False,
    absent: str | None = None,
    skip_incomplete: bool = False,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a file, a directory or several of them, or raise TableError.

    The formats are CSV, TSV, JSON, JSON Lines, xlsx, Parquet, npy and npz, and the arguments are the options
    of `bvc run`. `columns` picks and orders the coordinates. `where` maps each column to a value or a list of
    values, or lists "COLUMN=VALUE" and "COLUMN!=VALUE". `header_row` counts from 1, with 0 for no header.
    `decimal` is "point" or "comma", and `absent` may be "zero".
    """
    options = Options.from_arguments(locals())
    paths = [path] if isinstance(path, str | os.PathLike) else path
    files, notes = find_files(list(map(Path, paths)))
    load = partial(read_grid, options=options, alone=len(files) == 1)
    # Advice is tried on the grid that is already there, which also serves a pipe.
    load = cache(load) if len(files) == 1 else load
    with suppress(MemoryError):
        try:
            return _read(files, load, notes, options)
        except ShapeError as error:
            some = dict.fromkeys([*(file for file in files if error.cause.startswith(str(file))), *files])
            grids = [load(file).copy() for file in list(some)[:_SURVEYED_FILES]]
            raise TableError(advise(error, grids, options, partial(_read, files, load, []))) from None
    what = files[0] if len(files) == 1 else f"these {len(files):,} files"
    raise TableError(f"there is not enough memory to read {what}. Free some, or split the table by instance")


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
def _read(files: list[Path], load: Callable[[Path], Grid], notes: list[str], options: Options) -> Table:
    parts: dict[Path, Entries] = {}
    emptied: dict[str, str] = {}
    noted: dict[str, dict[str, None]] = {}
    for file in files:
        grid = load(file).copy()
        try:
            parts[file] = read_vectors(reshape(grid, options, alone=len(files) == 1), options)
        except NothingLeft as error:
            emptied[str(file)] = str(error)
        # Only one file's cells are held at a time.
        grid.columns = []
        for note in grid.notes:
            if file in parts or isinstance(note, Unmatched):
                noted.setdefault(note, {})[grid.source] = None
    if not parts:
        raise TableError(emptied[str(files[0])])
    notes = notes + [f"no row is left of {listed(emptied, len(emptied))}"] * bool(emptied)
    for note, sources in noted.items():
        if len(sources) == len(files if isinstance(note, Unmatched) else parts):
            notes.append(note)
        elif not isinstance(note, Unmatched):
            notes.append(type(note)(f"{listed(sources, len(sources))}: {note}"))
    notes += name_nodes(parts, files, by_file=options.nodes_in_files)
    return join(list(parts.values()), files, notes, options)
