"""The arrays that numpy saves."""

import io
import zipfile
from typing import Any

from .grid import Grid, Row, TypedNumber, listed_names, quoted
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
    try:
        data = archive.read(f"{name}.npy")
    except Exception as error:  # A damaged archive surfaces as any of several unrelated classes.
        raise TableError(f"{grid.source}: this archive is damaged ({error}). Save it again") from None
    read_array(data, grid)


def read_array(data: bytes, grid: Grid) -> None:
    """The axes are the node; the node and the coordinate; or the instance, the node and the coordinate."""
    array = _load(data, grid)
    fields = array.dtype.names
    if not array.size or not 1 <= array.ndim <= (1 if fields else 3):
        raise TableError(
            f"{grid.source}: an array of shape {array.shape} is no table. Give a row for each node"
        )
    if array.dtype.kind in "bcm":
        raise TableError(f"{grid.source}: the array holds {array.dtype}, not real numbers. Convert it")
    check_cells(grid.source, array.size * len(fields or [None]))
    if fields:
        if any(array[name].ndim > 1 or array[name].dtype.names for name in fields):
            raise TableError(f"{grid.source}: a field holds more than one value. Give each its own field")
        grid.header = Row(0, fields)
        rows = list(zip(*(_cells(array[name]) for name in fields), strict=True))
    else:
        cells, width = _cells(array.ravel()), array.shape[-1] if array.ndim > 1 else 1
        rows = [cells[start : start + width] for start in range(0, len(cells), width)]
        if array.ndim == 3:
            grid.notes.append("read the array's three axes as: instance, node, coordinate")
            grid.header = Row(0, ("instance", *(f"x{count + 1}" for count in range(width))))
            rows = [[str(index // array.shape[1]), *row] for index, row in enumerate(rows)]
    grid.extend(range(1, len(rows) + 1), rows)


def _load(data: bytes, grid: Grid) -> Any:
    from ...geometry.floats import np

    try:
        # Unpickling would run whatever code the file's author chose.
        return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # A damaged header surfaces as any of several unrelated classes.
        if "allow_pickle" in str(error):
            raise TableError(
                f"{grid.source}: the array holds Python objects as a pickle, which is never loaded, since it "
                "can run code. Save array.astype(float), or write CSV"
            ) from None
        raise TableError(f"{grid.source}: this array cannot be read ({error}). Save it again") from None


def _cells(values: Any) -> list[str]:
    kind = values.dtype.kind
    if kind in "iu":
        return [TypedNumber(value) for value in values.tolist()]
    if kind == "f":
        texts = (repr(value).removesuffix(".0") for value in values.astype(float).tolist())
        return [TypedNumber(text) if text[-1].isdigit() else text for text in texts]
    if kind in "SV":
        return [value.decode(errors="replace") for value in values.tolist()]
    return values.astype(str).tolist()
