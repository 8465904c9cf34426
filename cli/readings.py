"""A sensor's output: one reading on each line, read as it comes."""

import codecs
import io
import json
import re
from collections.abc import Iterator

from ..protocol import InvalidInput
from ..protocol.parameters import MAX_DIM

# A coordinate and its separator take at most 26.
MAX_LINE_CHARACTERS = max(1 << 20, 32 * MAX_DIM)

_READ_BYTES = 1 << 16
_LINE_END = re.compile(r"\r\n?|\n")
_SEPARATOR = re.compile(r"\s*,\s*|\s+")
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def batches(stream: io.BufferedReader) -> Iterator[list[tuple[int, str]]]:
    """The lines that have come together, with their numbers. Blank ones are left out."""
    data = stream.read1(_READ_BYTES)
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8-sig")
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    begun, count, after_return = io.StringIO(), 0, False
    while True:
        if text := decoder.decode(data, final=not data):
            # A carriage return ends its line at once, since the next byte may be long in coming.
            text, after_return = text.removeprefix("\n" * after_return), text.endswith("\r")
        first, *others = _LINE_END.split(text + "\n" * (not data))
        if begun.tell() <= MAX_LINE_CHARACTERS:
            begun.write(first)
        if others:
            lines, begun = [begun.getvalue(), *others[:-1]], io.StringIO()
            begun.write(others[-1])
            yield [(number, line) for number, line in enumerate(lines, count + 1) if line.strip()]
            count += len(lines)
        if not data:
            return
        data = stream.read1(_READ_BYTES)


def parse_reading(line: str) -> list[float]:
    """The length and the range are left to `check_input`."""
    if len(line) > MAX_LINE_CHARACTERS:
        raise InvalidInput(f"it is longer than {MAX_LINE_CHARACTERS:,} characters")
    line = line.strip()
    try:
        if not line.startswith("["):
            return [float(word) for word in _SEPARATOR.split(line)]
        listed = json.loads(line, parse_int=float)
        if all(type(each) is float for each in listed):
            return listed
    except (ValueError, RecursionError):
        pass
    raise InvalidInput(f"{line!r:.80} is not a reading: write numbers as 21.5 40 or as [21.5, 40]")
