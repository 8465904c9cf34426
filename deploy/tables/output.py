"""Decisions as CSV."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...protocol import OperationError
from ..results import InstanceResult

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_decisions(
    path: str | os.PathLike[str], results: Iterable[InstanceResult], columns: Sequence[str]
) -> None:
    """One row for each instance and honest node. Reading a number back gives the same double.

    A node that did not decide has empty coordinates. The last column says whether the instance passed
    its check, so that a bad decision never looks like a good one.
    """
    verdict = "check"
    while verdict in map(str.casefold, columns):
        verdict += "_"
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["instance", "node", *map(_as_text, columns), verdict])
    for result in results:
        outcome = "; ".join(result.problems) or "ok"
        if result.ok and result.weakened:
            outcome += f", tolerated {result.tolerated} of {result.parameters.faults}"
        for node in result.statuses:
            numbers = map(repr, result.decisions[node]) if node in result.decisions else [""] * len(columns)
            writer.writerow([_as_text(result.instance), _as_text(node), *numbers, outcome])
    # Excel takes a file without a byte-order mark for a legacy code page, and plain ASCII needs none.
    content = text.getvalue()
    try:
        Path(path).write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))
    except OSError as error:
        raise OperationError(f"cannot write {path}: {error.strerror}") from None


def _as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name
