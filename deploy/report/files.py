"""Writing the page, or one picture from it."""

import os
from collections.abc import Sequence
from pathlib import Path

from ...protocol import OperationError
from ..results import InstanceResult
from .page import page
from .poster import poster


def write_report(
    path: str | os.PathLike[str],
    results: Sequence[InstanceResult],
    columns: Sequence[str],
    *,
    title: str = "",
    notes: Sequence[str] = (),
) -> None:
    """An HTML page with no script, which loads nothing. `columns` names the coordinates.

    A path that ends in .svg gets the first instance's picture instead.
    """
    if Path(path).suffix.casefold() != ".svg":
        _write(path, page(results, columns, title, notes))
    elif results:
        write_picture(path, results[0], columns)
    else:
        raise OperationError(f"there is no instance to draw in {path}")


def write_picture(path: str | os.PathLike[str], result: InstanceResult, columns: Sequence[str]) -> None:
    """An instance's main picture and its legend, as SVG with a background of its own."""
    _write(path, poster(result, columns))


def _write(path: str | os.PathLike[str], text: str) -> None:
    try:
        Path(path).write_text(text + "\n", encoding="utf-8")
    except OSError as error:
        raise OperationError(f"cannot write {path}: {error.strerror}") from None
