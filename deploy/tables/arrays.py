"""The arrays that numpy saves."""

import math
import zipfile
from typing import IO, Any

from .grid import Grid, Row, listed_names, quoted, typed
from .limits import check_cells
from .table import TableError


def read_archive(archive: zipfile.ZipFile, grid: Grid, name: str | None) -> None:
    """An npz file holds named arrays, as a workbook holds sheets."""
    names = [member.removesuffix(".npy") for member in archive.namelist()]
    if name is None and len(names) > 1:
        raise TableError(f"{grid.source} holds the arrays {listed_names(names)}. Choose one with --sheet")
    if name is not None and name not in names:
        raise TableError(f"--sheet: {grid.source} has no array {name!r}, only {listed_names(names)}")
    name = names[0] if name is None else name
    if len(names) > 1:
        grid.source += f", array {quoted(name)}"
    read_array(archive.open(f"{name}.npy"), grid)


def read_array(file: IO[bytes], grid: Grid) -> None:
    """The axes are the node; the node and the coordinate; or the instance, the node and the coordinate."""
    import numpy as np

    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise TableError(
            f"{grid.source}: the array holds Python objects as a pickle, which is never loaded, since it "
            "can run code. Save array.astype(float), or write CSV"
        )
    if not all(shape) or not 1 <= len(shape) <= (1 if dtype.names else 3):
        raise TableError(f"{grid.source}: an array of shape {shape} is no table. Give a row for each node")
    if dtype.kind in "bcm":
        raise TableError(f"{grid.source}: the array holds {dtype}, not real numbers. Convert it")
    check_cells(grid.source, math.prod(shape) * len(dtype.names or [None]))
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    fields, grid.may_have_header = array.dtype.names, False
    if fields:
        if any(array[name].ndim > 1 or array[name].dtype.names for name in fields):
            raise TableError(f"{grid.source}: a field holds more than one value. Give each its own field")
        grid.header = Row(0, fields)
        columns = [_cells(array[name]) for name in fields]
    else:
        width = array.shape[-1] if array.ndim > 1 else 1
        cells, count = _cells(array.reshape(-1, width).T.ravel()), array.size // width
        columns = [cells[start : start + count] for start in range(0, len(cells), count)]
        if array.ndim == 3:
            grid.notes.append("read the array's three axes as: instance, node, coordinate")
            grid.header = Row(0, ("instance", *(f"x{axis + 1}" for axis in range(width))))
            columns.insert(0, [name for name in map(str, range(len(array))) for _ in range(array.shape[1])])
    count = len(columns[0])
    grid.extend_columns(range(1, count + 1), columns, [len(columns)] * count)


def _cells(values: Any) -> list[str]:
    kind = values.dtype.kind
    if kind in "iuf":
        return [typed(repr(value)) for value in (values.astype(float) if kind == "f" else values).tolist()]
    if kind in "SV":
        return [value.decode(errors="replace") for value in values.tolist()]
    return values.astype(str).tolist()
