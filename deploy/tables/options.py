"""What the caller says about a table, and the same as options on a command line."""

import csv
import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .grid import tidy
from .numerals import MARK_NAMES
from .table import TableError

Where = Mapping[str, object] | Iterable[str]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `read_table`, each in one form."""

    columns: Sequence[str] | None
    node_column: str | None
    instance_column: str | Sequence[str] | None
    """Text stays whole until the headings are known, since one of them may have a comma in it."""
    coordinate_column: str | None
    value_column: str | None
    where: Sequence[tuple[str, str]]
    nodes_in_columns: Sequence[str] | None
    time_bucket: float | None
    transpose: bool
    header_row: int | None
    delimiter: str | None
    decimal: str | None
    """The mark itself."""
    encoding: str | None
    sheet: str | None

    def __post_init__(self) -> None:
        if self.time_bucket is not None and not 1e-9 <= self.time_bucket < math.inf:
            raise TableError(f"--time-bucket takes a number of seconds above 0, not {self.time_bucket:g}")
        for name in ("columns", "nodes_in_columns", "instance_column"):
            if (names := getattr(self, name)) is not None and len(names) == 0:
                raise TableError(f"{_flag(name)} names no column")
        if self.value_column is not None and self.coordinate_column is None:
            raise TableError("--value-column needs --coordinate-column. For a single column, use --columns")
        for shape, others in (
            ("nodes_in_columns", ("node_column", "coordinate_column", "transpose")),
            ("transpose", ("value_column",)),
        ):
            for other in others:
                if getattr(self, shape) and getattr(self, other):
                    raise TableError(f"{_flag(shape)} and {_flag(other)} describe different shapes. Give one")

    @property
    def key_headings(self) -> list[str]:
        """Headings that tell the header from the rows around it."""
        instance = self.instance_column or "instance"
        instances = [instance, *instance.split(",")] if isinstance(instance, str) else instance
        keys = [self.node_column or "node", *instances, self.coordinate_column or ""]
        return [key.strip().casefold() for key in dict.fromkeys(keys) if key.strip()]


def decimal_mark(decimal: str | None) -> str | None:
    for mark, name in MARK_NAMES.items():
        if decimal in (mark, name):
            return mark
    if decimal is not None:
        raise TableError(f"--decimal takes point or comma, not {decimal!r}")
    return None


def conditions(where: Where | None) -> list[tuple[str, str]]:
    """As pairs of a column and a value."""
    if isinstance(where, Mapping):
        return [
            (str(column), tidy(str(value)))
            for column, values in where.items()
            for value in (values if isinstance(values, list | tuple | set) else [values])
        ]
    pairs: list[tuple[str, str]] = []
    for condition in [where] if isinstance(where, str) else where or ():
        column, equals, value = condition.partition("=")
        if not equals or not column.strip():
            raise TableError(f"--where takes COLUMN=VALUE, such as horizon=1, not {condition!r}")
        pairs.append((column, tidy(value)))
    return pairs


def split_names(text: str, option: str) -> list[str]:
    try:
        return next(csv.reader([text], skipinitialspace=True, strict=True), [])
    except csv.Error:
        raise TableError(f'{option} takes names such as x,y,"a name, with a comma", not {text!r}') from None


def command_line(options: Mapping[str, Any]) -> str:
    """Options by their names in Python, as words to paste into a shell."""
    words: list[str] = []
    for name, value in options.items():
        if name == "where":
            words += [f"--where {shlex.quote('='.join(pair))}" for pair in value]
        elif value is True:
            words.append(_flag(name))
        elif isinstance(value, str | int | float):
            words.append(f"{_flag(name)} {shlex.quote(str(value))}")
        else:
            names = shlex.quote(",".join(map(_in_list, value)))
            # This list often ends a sentence, and the quotes show where it stops.
            words.append(
                f"{_flag(name)} " + (f"'{names}'" if name == "columns" and names[0] != "'" else names)
            )
    return " ".join(words)


def _in_list(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
