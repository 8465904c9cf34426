"""Numbers as people write them, with either decimal mark."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from .grid import Row, TypedNumber

POINT, COMMA = ".", ","
MARK_NAMES = {POINT: "point", COMMA: "comma"}

_MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "-", "–", "—"})
_PLAIN_FORMS = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．，－＋％", "--   '0123456789.,-+%")
_CURRENCY = "[$€£¥₹]"
NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity|∞)", re.IGNORECASE)
_LETTER = re.compile("[a-df-zA-DF-Z]")
_WITH_UNIT = re.compile(r"[-+−<>~≈]?\d[\d.,]* ?[^\d\s]{1,4}")


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{grouping} '])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(
        rf"(?P<sign>[-+]?)(?:(?P<before>{_CURRENCY}) ?(?P<late_sign>-?))?(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|{grouped})(?:[{mark}](?P<fraction>\d*))?(?:[eE](?P<exponent>[-+]?\d{{1,9}}))?"
        rf"(?: ?(?P<after>%|{_CURRENCY}))?",
        re.ASCII,
    )


_PATTERNS = {POINT: _pattern(POINT, COMMA), COMMA: _pattern(COMMA, POINT)}


class Numeral(NamedTuple):
    value: float
    unit: str = ""


def parse(cell: str, mark: str) -> Numeral | None:
    """The double nearest to what is written, or None if that is no number under this decimal mark."""
    if isinstance(cell, TypedNumber):
        return Numeral(float(cell) + 0.0)
    text = cell if cell.isascii() else cell.translate(_PLAIN_FORMS)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    match = _PATTERNS[mark].fullmatch(text)
    if not match or (match["sign"] and match["late_sign"]) or (match["before"] and match["after"]):
        return None
    whole = match["whole"].replace(match["gap"], "") if match["gap"] else match["whole"]
    # Shifting the exponent rounds once; dividing by 100 would round twice.
    exponent = int(match["exponent"] or 0) - (2 if match["after"] == "%" else 0)
    value = float(f"{match['late_sign'] or match['sign']}0{whole}.{match['fraction'] or 0}e{exponent}")
    return Numeral(value + 0.0, match["before"] or match["after"] or "")


def plain_values(cells: Sequence[str]) -> list[float] | None:
    """What `parse` gives with a decimal point, but quickly. None unless all are as programs write them."""
    text = "".join(cells)
    if not text.isascii() or text.encode().translate(None, b"0123456789.eE+-"):
        return None
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    return [value + 0.0 for value in values] if "-" in text else values


@lru_cache(maxsize=1024, typed=True)
def is_number(cell: str) -> bool:
    if _LETTER.search(cell):
        return bool(NOT_FINITE.fullmatch(cell))
    return bool(cell and (parse(cell, POINT) or parse(cell, COMMA) or NOT_FINITE.fullmatch(cell)))


def has_number(row: Row) -> bool:
    return any(map(is_number, row.cells))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_words(cell: str) -> bool:
    """Neither a number nor an attempt at one, such as "18.5 °C"."""
    return not (is_missing(cell) or is_number(cell) or _WITH_UNIT.fullmatch(cell))


def is_worded(cells: Sequence[str]) -> bool:
    """Whether a column holds words, and no number."""
    if any(map(is_number, cells[:3])):
        return False
    distinct = set(cells)
    return any(map(is_words, distinct)) and not any(map(is_number, distinct))


def is_whole(cells: Sequence[str]) -> bool:
    """Whether a column holds nothing but digits."""
    return all(map(str.isdigit, cells)) and all(map(str.isascii, cells))


def spelling_aside(cell: str) -> str | float:
    """The same for 0.5, 0.50 and 0,5."""
    numeral = is_number(cell) and (parse(cell, POINT) or parse(cell, COMMA))
    return numeral.value if numeral else cell
