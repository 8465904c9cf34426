"""What the caller says about a table, and the same as options on a command line."""

import csv
import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from .grid import tidy
from .numerals import MARK_NAMES
from .table import TableError

Where = Mapping[str, object] | Iterable[str]

_CLASHES = {
    "nodes_in_columns": ("node_column", "coordinate_column", "transpose"),
    "nodes_in_files": ("node_column", "nodes_in_columns", "transpose"),
    "transpose": ("value_column",),
}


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
    """A column's name ends in ! where the value is to be left out."""
    nodes_in_columns: Sequence[str] | None
    time_bucket: float | None
    transpose: bool
    nodes_in_files: bool
    absent: str | None
    skip_incomplete: bool
    header_row: int | None
    delimiter: str | None
    decimal: str | None
    """The mark itself."""
    encoding: str | None
    sheet: str | None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Options":
        given = {each.name: arguments[each.name] for each in fields(cls)}
        for name in ("columns", "nodes_in_columns"):
            if (names := given[name]) is not None:
                given[name] = split_names(names, _flag(name)) if isinstance(names, str) else list(names)
        return cls(**given | {"where": _conditions(given["where"]), "decimal": _mark(given["decimal"])})

    def __post_init__(self) -> None:
        if self.time_bucket is not None and not 1e-9 <= self.time_bucket < math.inf:
            raise TableError(f"--time-bucket takes a number of seconds above 0, not {self.time_bucket:g}")
        for name in ("columns", "nodes_in_columns", "instance_column"):
            if (names := getattr(self, name)) is not None and len(names) == 0:
                raise TableError(f"{_flag(name)} names no column")
        if self.absent not in (None, "zero"):
            raise TableError(f"--absent takes zero, not {self.absent!r}")
        for name in ("value_column", "absent") if self.coordinate_column is None else ():
            if getattr(self, name) is not None:
                raise TableError(f"{_flag(name)} needs --coordinate-column. For one column, use --columns")
        for shape, other in ((shape, other) for shape, others in _CLASHES.items() for other in others):
            if getattr(self, shape) and getattr(self, other):
                raise TableError(f"{_flag(shape)} and {_flag(other)} describe different shapes. Give one")

    @property
    def key_headings(self) -> list[str]:
        """Headings that tell the header from the rows around it."""
        instance = self.instance_column or "instance"
        instances = [instance, *instance.split(",")] if isinstance(instance, str) else instance
        keys = [self.node_column or "node", *instances, self.coordinate_column or ""]
        return [key.strip().casefold() for key in dict.fromkeys(keys) if key.strip()]

    def names_any(self, words: Iterable[str]) -> bool:
        columns = [*(self.columns or ()), self.value_column, *(name.rstrip("!") for name, _ in self.where)]
        named = {*self.key_headings, *(column.strip().casefold() for column in columns if column)}
        return not named.isdisjoint(map(str.casefold, words))


def _mark(decimal: str | None) -> str | None:
    mark = next((mark for mark, name in MARK_NAMES.items() if decimal in (mark, name)), None)
    if decimal is not None and mark is None:
        raise TableError(f"--decimal takes point or comma, not {decimal!r}")
    return mark


def _conditions(where: Where | None) -> list[tuple[str, str]]:
    """As pairs of a column and a value."""
    if isinstance(where, Mapping):
        lists = {key: v if isinstance(v, list | tuple | set) else [v] for key, v in where.items()}
        return [(str(column), tidy(str(value))) for column, values in lists.items() for value in values]
    pairs: list[tuple[str, str]] = []
    for condition in [where] if isinstance(where, str) else where or ():
        column, equals, value = condition.partition("=")
        if not equals or not column.strip():
            raise TableError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not {condition!r}")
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
            cells = ('"' + n.replace('"', '""') + '"' if "," in n or '"' in n else n for n in value)
            names = shlex.quote(",".join(cells))
            # This list often ends a sentence, and the quotes show where it stops.
            names = f"'{names}'" if name == "columns" and names[0] != "'" else names
            words.append(f"{_flag(name)} {names}")
    return " ".join(words)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
