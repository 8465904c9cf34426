"""Columns that a program added, and that are not data: row numbers, indexes, ids and times."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .grid import Grid
from .headings import Headings, words_of
from .numerals import is_missing, is_worded, plain_values
from .times import is_time, is_unix_time, spelled_date

# What pandas, R, polars, Spark, SAS and GIS programs call an index, and nobody calls a measurement.
_INDEX = re.compile(
    r"row[ ._]?(names?|id|nr|no\.?|num|number|index)|unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__"
    r"|_n_?|objectid|ogc_fid"
)
# These may also head a measurement, such as a price index, so the cells have to agree.
_PERHAPS_INDEX = re.compile(r"#|index|idx|level_\d|row|rn|obs|fid|no\.|nr\.|s\.? ?no\.?")
# What a reader calls a first column without a heading, and the neighbours that show it to be a coordinate.
_MADE_UP = {"X": "y z", "X.1": "x.2 y.1", "X1": "x2 y1", "V1": "v2", "Column1": "column2"}
_ID = re.compile(
    r"(.* )?(id|uuid|guid)|id .*|serial( no| number)?"
    r"|(mote|sensor|device|station|node|user|record|run|unit|site|sample|subject)id"
)
_TIME_WORDS = frozenset({"time", "timestamp", "date", "datetime", "epoch", "unixtime"})
_TIME_HINTS = _TIME_WORDS | {"t", "ts", "utc", "unix", "stamp", "millis", "when", "created", "updated"}
_DURATION_WORDS = frozenset({"elapsed", "duration", "latency", "response", "cpu", "total", "mean"})
COORDINATE_HEADING = re.compile(
    r"output_type_id|quantile|variable|var|coordinate|coord|axis|dim|dimension|component|parameter|quantity"
    r"|metric|measure|_?field|feature|key|category|outcome|name"
)
_LEAST_COUNTED = 3


class Extra(NamedTuple):
    what: str
    """What the column holds."""
    certain: bool
    """If not, it may be a coordinate after all."""


def heads_times(heading: str) -> bool:
    words = words_of(heading)
    return (words[-1:] == ["at"] or not _TIME_HINTS.isdisjoint(words)) and _DURATION_WORDS.isdisjoint(words)


def find_extras(grid: Grid, headings: Headings) -> dict[int, Extra]:
    extras: dict[int, Extra] = {}
    leading = True
    for index, column in enumerate(grid.columns):
        name = headings[index]
        cells = [c for c in column if not is_missing(c)] if "" in column or "NA" in column else column
        if cells and (extra := _as_index(grid, headings, index, cells, leading) or _other(name, cells)):
            extras[index] = extra
        elif COORDINATE_HEADING.fullmatch(name.casefold()) and "value" in map(str.casefold, headings.names):
            extras[index] = Extra("the names of coordinates, for --coordinate-column", False)
        leading = leading and (not cells or (index in extras and extras[index].certain))
    return extras


def _as_index(grid: Grid, headings: Headings, index: int, cells: list[str], leading: bool) -> Extra | None:
    name = headings[index]
    if name in grid.index_headings and (name == "index" or name.startswith("level_") or _whole(cells)):
        return Extra("the table's index", True)
    if not (values := _whole(cells)):
        return None
    if _INDEX.fullmatch((grid.header.cell(index) if grid.header else name).casefold()):
        return Extra("row numbers", True)
    rising = all(before < after for before, after in pairwise(values))
    if not name:
        return Extra("row numbers", True) if leading and (index == 0 or rising or _counts(values)) else None
    if _PERHAPS_INDEX.fullmatch(name.casefold()):
        shuffled = sorted(values) in (list(range(len(values))), list(range(1, len(values) + 1)))
        counted = _counts(values) and values[0] in (0, 1)
        # Filtering leaves gaps in an index, and sorting shuffles it.
        return Extra("row numbers", counted or (leading and (rising or shuffled)))
    if name in _MADE_UP and leading and rising and (_counts(values) or index > 0):
        alone = set(_MADE_UP[name].split()).isdisjoint(map(str.casefold, headings.names))
        return Extra("row numbers", alone or name.lower() in headings.names)
    return None


def _other(name: str, cells: list[str]) -> Extra | None:
    words = words_of(name)
    if _ID.fullmatch(" ".join(words)) and (_whole(cells) or is_worded(cells)):
        return Extra("ids", True)
    timed = heads_times(name)
    if timed and all(map(is_time, set(cells))):
        return Extra("times", True)
    first = plain_values(cells[:1])
    values = plain_values(cells) if first and (timed or is_unix_time(first[0])) else None
    stamps = (bool(is_unix_time(value) or spelled_date(repr(value))) for value in values or ())
    if values and timed and 2 * sum(stamps) > len(values):
        return Extra("times", True)
    if values and is_unix_time(min(values)) and max(values) < 1.05 * min(values):
        return Extra("Unix times", False)
    if all(map(spelled_date, cells)):
        return Extra("dates", False)
    if len(cells) >= _LEAST_COUNTED and _counts(_whole(cells) or ()):
        return Extra("row numbers", False)
    return Extra("times", False) if words and words[0] in _TIME_WORDS and timed else None


def _whole(cells: Sequence[str]) -> list[float] | None:
    values = plain_values(cells) if len(cells) <= 3 or _whole(cells[:3]) else None
    return values if values and all(map(float.is_integer, values)) else None


def _counts(values: Sequence[float]) -> bool:
    """Whether they go up by one, perhaps starting again, as in tables that were joined end to end."""
    steps = list(pairwise(values))
    ones = sum(after == before + 1 for before, after in steps)
    again = sum(after == values[0] != before + 1 for before, after in steps)
    return bool(values) and ones + again == len(steps) and ones >= 2 * again
