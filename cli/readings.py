"""A sensor's output: one reading on each line, read as it comes, with how long each may have waited."""

import codecs
import io
import json
import os
import re
import select
import stat
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ..node.times import elapsed
from ..protocol import InvalidInput
from ..protocol.parameters import MAX_DIM

# A coordinate and its separator take at most 26.
MAX_LINE_CHARACTERS = max(1 << 20, 32 * MAX_DIM)

# At least what a pipe holds, so that a read empties it.
_READ_BYTES = 1 << 20
# How long one wait for input lasts. One that took twice as long shows that this process was held up.
_LOOK_SECONDS = 0.1
# Several lines that come in a block this large are a backlog, or come from a sensor that buffers its output.
_BLOCK_BYTES = 4096
# The writer of a backlog may pause for this long without being taken to have reached its end.
_PAUSE_SECONDS = 0.25
# A backlog that goes on for this long is a sensor that never pauses.
_BACKLOG_SECONDS = 5.0
# Of a backlog, only the end is looked at.
_KEPT_LINES = 10_000
_SILENCE_SECONDS = 10.0
_BUFFERING = (
    "If the sensor buffers its output, its readings come late: "
    "make it flush each line, as stdbuf -oL and python -u do"
)

_LINE_END = re.compile(r"\r\n?|\n")
_SEPARATOR = re.compile(r"\s*,\s*|\s+")
# Beside one of these, a comma is likely a decimal mark, and so it separates nothing.
_OTHER_SEPARATOR = re.compile(r"\s*[;|]\s*")
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


class Line(NamedTuple):
    number: int
    text: str
    at: float
    """On the `elapsed` clock, the earliest that it can have begun to arrive."""
    cut: bool = False
    """The input ended within it, though earlier lines had their newlines."""


class Splitter:
    """From bytes to numbered lines. Blank ones are left out."""

    def __init__(self) -> None:
        self._decoder: codecs.IncrementalDecoder | None = None
        self._begun, self._begun_at = io.StringIO(), 0.0
        self._count, self._after_return, self._any = 0, False, False

    def split(self, data: bytes, at: float) -> list[Line]:
        """No data is the end of the input."""
        if self._decoder is None:
            encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8-sig")
            self._decoder = codecs.getincrementaldecoder(encoding)("replace")
        if text := self._decoder.decode(data, final=not data):
            # A carriage return ends its line at once, since the next byte may be long in coming.
            text, self._after_return = text.removeprefix("\n" * self._after_return), text.endswith("\r")
        first, *others = _LINE_END.split(text + "\n" * (not data))
        if not self._begun.tell():
            self._begun_at = at
        if self._begun.tell() <= MAX_LINE_CHARACTERS:
            self._begun.write(first)
        if not others:
            return []
        lines = [Line(self._count + 1, self._begun.getvalue(), self._begun_at, not data and self._any)]
        lines += [Line(number, each, at) for number, each in enumerate(others[:-1], self._count + 2)]
        self._begun, self._begun_at, self._count = io.StringIO(), at, self._count + len(lines)
        self._begun.write(others[-1])
        lines = [line for line in lines if line.text.strip()]
        self._any |= bool(lines)
        return lines


def batches(descriptor: int, warn: Callable[[str], None], started: float) -> Iterator[list[Line]]:
    """The lines that have queued up together, or none if the input has been silent for a moment.

    A line dates from when the input was last seen empty. So it keeps its age if this process was held up.
    What is there at first dates from `started`.
    """
    splitter, is_file = Splitter(), stat.S_ISREG(os.fstat(descriptor).st_mode)
    empty_at = started
    hinted, has_spoken, patience = False, False, _BACKLOG_SECONDS
    while True:
        held, size = deque[Line](), 0
        looked_at = elapsed()
        if not (readable := _is_readable(descriptor, 0)):
            readable = _is_readable(descriptor, _LOOK_SECONDS)
            empty_at = now if (now := elapsed()) - looked_at < 2 * _LOOK_SECONDS else looked_at
        if not readable:
            patience = _BACKLOG_SECONDS
            if not (has_spoken or hinted) and looked_at - started > _SILENCE_SECONDS:
                hinted = True
                warn(f"no line has come in {_SILENCE_SECONDS:g} s. {_BUFFERING}")
            yield []
            continue
        began = quiet_at = elapsed()
        while True:
            read_at, data = elapsed(), os.read(descriptor, _READ_BYTES)
            lines = splitter.split(data, empty_at)
            held += lines
            size += sum(len(line.text) for line in lines)
            while len(held) > _KEPT_LINES or (len(held) > 2 and size > 2 * MAX_LINE_CHARACTERS):
                size -= len(held.popleft().text)
            if not data:
                yield list(held)
                return
            if len(data) >= _BLOCK_BYTES and len(lines) > 1:
                quiet_at = elapsed() + _PAUSE_SECONDS
                if not hinted and empty_at > started and lines[-1].number == len(lines):
                    hinted = True
                    warn(f"the first {len(lines):,} lines came at once. {_BUFFERING}")
            if not _is_readable(descriptor, max(0.0, quiet_at - elapsed())):
                break
            if not is_file and elapsed() - began > patience:
                patience = _LOOK_SECONDS
                break
        empty_at, has_spoken = read_at, has_spoken or bool(held)
        yield list(held)


def parse_reading(line: str, columns: Sequence[str] = ()) -> list[float]:
    """The length and the range are left to `check_input`."""
    if len(line) > MAX_LINE_CHARACTERS:
        raise InvalidInput(f"it is longer than {MAX_LINE_CHARACTERS:,} characters")
    line = line.strip()
    try:
        found = _parse(line)
    except (ValueError, RecursionError):
        found = None
    if isinstance(found, tuple) and columns:
        return [_column(found, name) for name in columns]
    if isinstance(found, list) and all(type(each) is float for each in found):
        return found
    advice = "write numbers as 21.5 40 or as [21.5, 40], or name the keys of a JSON object with --columns"
    raise InvalidInput(f"{line!r:.80} is not a reading: {advice}")


def _parse(line: str) -> Any:
    """An object comes as a tuple of its pairs, so that a repeated key shows."""
    if line.startswith(("[", "{")):
        return json.loads(line, parse_int=float, object_pairs_hook=tuple)
    words = (_OTHER_SEPARATOR if ";" in line or "|" in line else _SEPARATOR).split(line)
    # float would take 1_0 for 10.
    return None if "_" in line else [float(word) for word in (words if words[-1] else words[:-1])]


def _column(pairs: tuple[tuple[str, object], ...], name: str) -> float:
    match [value for key, value in pairs if key == name]:
        case [float(number)]:
            return number
        case []:
            raise InvalidInput(f"it has no key {name!r:.80}")
        case [_]:
            raise InvalidInput(f"the value of {name!r:.80} is not a number")
        case _:
            raise InvalidInput(f"it has the key {name!r:.80} twice")


def _is_readable(descriptor: int, seconds: float) -> bool:
    return bool(select.select([descriptor], [], [], seconds)[0])
