"""CSV and its relatives."""

import csv
import io
import re
from itertools import islice

from .grid import Grid
from .numerals import COMMA, is_number
from .table import TableError

# A comma is also a decimal mark and a space is also part of names, so the others are believed first.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20


def read_delimited(text: str, grid: Grid, delimiter: str | None, decimal: str | None) -> None:
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    grid.delimiter = _checked(delimiter) if delimiter else _detect(text, grid, decimal)
    if grid.delimiter != " ":
        # The strict reader catches a quote that is never closed, but would also refuse padding after one.
        text = re.sub(rf'(?<=[^"]") +(?={re.escape(grid.delimiter)}|$)', "", text, flags=re.MULTILINE)
    else:
        text = re.sub(r" +$", "", text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=grid.delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if grid.delimiter == " " and cells[:1] == ["#"]:
                cells[:2] = [" ".join(cells[:2])]
            grid.add(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        raise TableError(
            f"{grid.source}, row {number}: a quoted cell does not end where it should ({error}). "
            'Close the quote, and write a quote inside a cell as ""'
        ) from None


def _checked(delimiter: str) -> str:
    delimiter = _DELIMITER_NAMES.get(delimiter.casefold(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise TableError(f"--delimiter takes one character, or tab or space, not {delimiter!r}")
    return delimiter


def _detect(text: str, grid: Grid, decimal: str | None) -> str:
    lines = list(islice((line.strip(" ") for line in text.split("\n") if line.strip()), _SAMPLE_ROWS))
    if _is_one_column(lines, grid, decimal):
        return ";"
    counts = {delimiter: sum(_splits(line, delimiter) for line in lines) for delimiter in _DELIMITERS}
    if 2 * counts[" "] < len(lines):
        counts[" "] = 0
    if most := max(counts.values()):
        return next(delimiter for delimiter in _DELIMITERS if 2 * counts[delimiter] >= most)
    return max((",", ";", "\t"), key=text.count)


def _splits(line: str, delimiter: str) -> bool:
    """Whether the line falls into several cells, with a number among them."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return False
    ends = cells[:_SAMPLE_CELLS] + cells[-_SAMPLE_CELLS:]
    return len(cells) > 1 and any(is_number(cell.strip()) for cell in ends)


def _is_one_column(lines: list[str], grid: Grid, decimal: str | None) -> bool:
    """Lines such as 18,5 are one number each or two."""
    start = next((index for index, line in enumerate(lines) if is_number(line)), len(lines))
    above, body = lines[:start], lines[start:]
    example = next((line for line in body if COMMA in line), None)
    if example is None or not all(map(is_number, body)) or (above and COMMA in above[-1]):
        return False
    if decimal is None and above:
        raise TableError(
            f"{grid.source}: under the one heading {above[-1]!r}, {example!r} may be one number or two. "
            "Give --decimal comma for one, or --delimiter comma for two"
        )
    return decimal == COMMA
