"""CSV and its relatives."""

import csv
import io
import re
from itertools import accumulate, islice

from .grid import SAMPLE_ROWS, Grid
from .limits import MAX_CELLS, check_cells
from .numerals import COMMA, is_number
from .table import TableError

# A comma is also a decimal mark and a space is also part of names, so of equals the others are believed.
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_DELIMITER_NAMES = {"\\t": "\t"} | {name: each for each, name in _DELIMITERS.items()}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_QUOTED_STARTS = re.compile(r'".*\n+"')
_PADDED = re.compile(r'(?:[^"]|"[^"]*")*?([\t;|,] | [\t;|])')
_SAMPLE_CELLS = 20
# Few enough to stay in the processor's cache, and not to wake the garbage collector.
_BATCH_ROWS, _BATCH_CHARACTERS = 500, 50_000


def read_delimited(text: str, grid: Grid, delimiter: str | None, decimal: str | None) -> None:
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    delimiter = _DELIMITER_NAMES.get(delimiter.casefold(), delimiter) if delimiter else None
    if delimiter and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise TableError(f"--delimiter takes one character, or tab or space, not {delimiter!r}")
    grid.delimiter = delimiter or _detect(text, grid, decimal)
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
    # StringIO would hold four bytes for each character.
    file = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=True)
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
        grid.extend(numbers, rows)


def _starts(first: int, rows: list[list[str]]) -> list[int]:
    """The line on which each row starts, and then the next row's. A quoted cell may hold line ends."""
    return list(accumulate((1 + "".join(cells).count("\n") for cells in rows), initial=first))


def _detect(text: str, grid: Grid, decimal: str | None) -> str:
    """The delimiter that explains the file: a header has its width, and no number is left inside a cell."""
    lines = (line[0].strip(" ") for line in re.finditer(".+", text) if line[0].strip())
    # Comments are written as their author likes. Only where there is nothing else do they have a say.
    lines = list(islice((line for line in lines if line[0] not in "#%"), SAMPLE_ROWS))
    if _is_one_column(lines, grid, decimal):
        return ";"
    if not any(is_number(line) or _numbers_in(line, each) for line in lines for each in _DELIMITERS):
        lines = list(filter(None, text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]))
    rows = {each: [line for line in lines if _numbers_in(line, each)] for each in _DELIMITERS}
    # A space also pads other delimiters, and stands in names.
    if 2 * len(rows[" "]) < len(lines) or all(map(_PADDED.match, rows[" "])):
        rows[" "] = []
    most = max(map(len, rows.values()))
    rivals = [each for each in _DELIMITERS if 2 * len(rows[each]) >= most > 0]
    if len(rivals) < 2:
        return rivals[0] if rivals else max((",", ";", "\t"), key=text.count)
    merits = {each: _merits(lines, rows[each], each, rivals) for each in rivals}
    best, *others = sorted(rivals, key=merits.__getitem__, reverse=True)
    # A rival that is as clean, or has a header to make up for it, is another reading.
    if rival := next((each for each in others if sum(merits[each][:2]) >= sum(merits[best][:2])), None):
        names = [_DELIMITERS[each] for each in (best, rival)]
        grid.warn(f"read the cells as with --delimiter {names[0]}, but --delimiter {names[1]} may be meant")
    return best


def _merits(lines: list[str], rows: list[str], delimiter: str, rivals: list[str]) -> tuple[int, ...]:
    """Whether no cell holds a rival's numbers, a header fits, and it is no space; and how much is numbers."""
    cells = [cell for line in rows for cell in _cells(line, delimiter)[:_SAMPLE_CELLS]]
    # Quotes show that a cell is meant to hold a delimiter.
    text = "".join(rows)
    words = {cell for cell in cells if not is_number(cell) and f'"{cell}"' not in text}
    # A name may end in a number, as "room 1" does.
    suspects = {" ": [cell for cell in words if any(map(is_number, cell.split()[:-1]))]}
    clean = not any(_numbers_in(cell, rival) for rival in rivals for cell in suspects.get(rival, words))
    widths = {len(_cells(line, delimiter)) for line in rows}
    above = (line for line in lines[: lines.index(rows[0])] if '"' in line or delimiter in line)
    headed = any(len(_cells(line, delimiter)) in widths for line in above)
    return clean, headed, delimiter != " ", sum(len(cell) for cell in cells if is_number(cell))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def _numbers_in(line: str, delimiter: str) -> bool:
    """Whether the line falls into several cells, with a number among them."""
    cells = _cells(line, delimiter) if delimiter in line else []
    return len(cells) > 1 and any(map(is_number, cells[-_SAMPLE_CELLS:][::-1] + cells[:_SAMPLE_CELLS]))


def _is_one_column(lines: list[str], grid: Grid, decimal: str | None) -> bool:
    """Lines such as 18,5 are one number each or two."""
    start = next((index for index, line in enumerate(lines) if is_number(line)), len(lines))
    above, body = lines[:start], lines[start:]
    example = next((line for line in body if COMMA in line), None)
    if example is None or not all(map(is_number, body)) or (above and COMMA in above[-1]):
        return False
    doubt = f"{example!r} may be one number or two. Give --decimal comma or else --delimiter comma"
    if decimal is None and above:
        raise TableError(f"{grid.source}: under the one heading {above[-1]!r}, {doubt}")
    if decimal is None:
        grid.warn(f"read two columns, but {doubt}")
    return decimal == COMMA
