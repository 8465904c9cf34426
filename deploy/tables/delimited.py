"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import accumulate, islice

from .grid import Grid
from .limits import MAX_CELLS, check_cells
from .numerals import COMMA, is_number
from .table import TableError

# A comma is also a decimal mark and a space is also part of names, so the others are believed first.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_QUOTED_STARTS = re.compile(r'".*\n+"')
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20
# Few enough to stay in the processor's cache, and not to wake the garbage collector.
_BATCH_ROWS, _BATCH_CHARACTERS = 500, 50_000


def read_delimited(text: str, grid: Grid, delimiter: str | None, decimal: str | None) -> None:
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    grid.delimiter = _checked(delimiter) if delimiter else _detect(text, grid, decimal)
    grid.quotes_names = bool(_QUOTED_STARTS.match(text))
    if grid.delimiter == " ":
        text = re.sub(r"(?<! ) +$", "", text, flags=re.MULTILINE)
    elif '" ' in text:
        # The strict reader catches a quote that is never closed, but would also refuse padding after one.
        text = re.sub(rf'(?<=[^"]") +(?={re.escape(grid.delimiter)}|$)', "", text, flags=re.MULTILINE)
    if grid.delimiter != " " and len(text) > MAX_CELLS:
        check_cells(grid.source, text.count(grid.delimiter) + text.count("\n"))
    rest, skipped = (text, 0) if grid.delimiter == " " else _split_plain(text, grid, grid.delimiter)
    _split(rest, skipped, grid, grid.delimiter)


def _split_plain(text: str, grid: Grid, delimiter: str) -> tuple[str, int]:
    """Twice as quick as `csv`, up to a quote or an uneven row. Returns the rest, and the lines before it."""
    start = lines = 0
    while end := text.rfind("\n", start, start + _BATCH_CHARACTERS) + 1:
        if '"' in (batch := text[start:end]):
            break
        count, width = batch.count("\n"), batch.count(delimiter, 0, batch.index("\n")) + 1
        # Each line end becomes a cell, so that even rows can be told by where those fall.
        cells = batch.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        cells.pop()
        if len(cells) != count * (width + 1) or cells[width :: width + 1].count("\n") != count:
            break
        columns = [cells[index :: width + 1] for index in range(width)]
        grid.extend_columns(range(lines + 1, lines + count + 1), columns, [width] * count)
        start, lines = end, lines + count
    return text[start:], lines


def _split(text: str, skipped: int, grid: Grid, delimiter: str) -> None:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        first, rows = skipped + reader.line_num + 1, []
        try:
            rows.extend(islice(reader, _BATCH_ROWS))
        except csv.Error as error:
            raise TableError(
                f"{grid.source}, row {_starts(first, rows)[-1]}: a quoted cell does not end where it should "
                f'({error}). Close the quote, and write a quote inside a cell as ""'
            ) from None
        if not rows:
            return
        lines = range(first, skipped + reader.line_num + 1)
        numbers = lines if len(lines) == len(rows) else _starts(first, rows)[:-1]
        if delimiter == " ":
            rows = [[" ".join(cells[:2]), *cells[2:]] if cells[:1] == ["#"] else cells for cells in rows]
        grid.extend(numbers, rows)


def _lines(text: str) -> Iterator[str]:
    # StringIO would hold four bytes for each character.
    return io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")


def _starts(first: int, rows: list[list[str]]) -> list[int]:
    """The line on which each row starts, and then the next row's. A quoted cell may hold line ends."""
    return list(accumulate((1 + "".join(cells).count("\n") for cells in rows), initial=first))


def _checked(delimiter: str) -> str:
    delimiter = _DELIMITER_NAMES.get(delimiter.casefold(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise TableError(f"--delimiter takes one character, or tab or space, not {delimiter!r}")
    return delimiter


def _detect(text: str, grid: Grid, decimal: str | None) -> str:
    lines = list(
        islice((line[0].strip(" ") for line in re.finditer(".+", text) if line[0].strip()), _SAMPLE_ROWS)
    )
    if _is_one_column(lines, grid, decimal):
        return ";"
    counts = dict.fromkeys(_DELIMITERS, 0)
    for delimiter in _DELIMITERS:
        first = not any(counts.values())
        for line in lines:
            if delimiter in line and _splits(line, delimiter):
                counts[delimiter] += 1
                if first and 2 * counts[delimiter] >= len(lines):
                    return delimiter  # None that is believed less could outdo it.
    if 2 * counts[" "] < len(lines):
        counts[" "] = 0
    if most := max(counts.values()):
        return next(delimiter for delimiter in _DELIMITERS if 2 * counts[delimiter] >= most)
    return max((",", ";", "\t"), key=text.count)


def _splits(line: str, delimiter: str) -> bool:
    """Whether the line falls into several cells, with a number among them."""
    try:
        plain = '"' not in line and delimiter != " "
        cells = (
            line.split(delimiter)
            if plain
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error:
        return False
    ends = cells[:_SAMPLE_CELLS] + cells[-_SAMPLE_CELLS:]
    return len(cells) > 1 and any(map(is_number, map(str.strip, ends)))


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
