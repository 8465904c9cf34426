"""From bytes to text."""

import codecs
import re

from .grid import Grid, quoted
from .table import TableError

# UTF-32's marks come first, since one of them starts with one of UTF-16's.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# Western European text has an accent here and there. Other scripts read as Windows-1252 give long runs
# of them, or symbols inside words, and so does UTF-8 with a damaged byte.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7f]|[£¥¹³¿¯¾¼±¶¡¦][^\W\d]|[a-z][ŒŸ]|\ufffd")
_LINE_END = re.compile(r"\r*\n|[\r\x85\u2028\u2029]")
_CONTROLS = "".join(map(chr, range(9)))


def decode(data: bytes, encoding: str | None, grid: Grid) -> str:
    """The text, with every line ending in a line feed."""
    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise TableError(f"--encoding: {encoding!r} is unknown. Try utf-8, cp1252 or cp1251") from None
    except UnicodeError as error:
        if encoding:
            before = data[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            row = len(_LINE_END.findall(before.decode(encoding, errors="ignore"))) + 1
            raise TableError(
                f"{grid.source}, row {row}: this is not {encoding} text. Save the file again as UTF-8"
            ) from None
        text = _western(data, grid)
    _refuse_binary(text, grid)
    # Old Windows programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    return _LINE_END.sub("\n", text) if _holds_any(text, "\r\x85\u2028\u2029") else text


def _holds_any(text: str, characters: str) -> bool:
    """Many times quicker than a pattern that finds nothing."""
    return any(character in text for character in characters)


def _wide_encoding(data: bytes) -> str | None:
    """Digits and delimiters in UTF-16 have a zero in every other byte."""
    if b"\0" not in data:
        return None
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) < len(data) / 8 or min(even, odd) > len(data) / 16:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _western(data: bytes, grid: Grid) -> str:
    text = data.decode("cp1252", errors="replace")
    _refuse_binary(text, grid)
    if doubt := _NOT_WESTERN.search(text):
        row, word = _word_at(text, doubt.start())
        raise TableError(
            f"{grid.source}, row {row}: the file is not UTF-8, and Windows-1252 gives {word}. Name its "
            "code page, such as --encoding cp1250, cp1251, cp1252 or shift_jis, or save it as UTF-8"
        )
    row, word = _word_at(text, next(index for index, letter in enumerate(text) if not letter.isascii()))
    grid.notes.append(
        f"the file is not UTF-8, so it was read as Windows-1252: if {word} in row {row} is wrong, "
        "give --encoding"
    )
    return text


def _word_at(text: str, index: int) -> tuple[int, str]:
    start = max(text.rfind(boundary, 0, index) for boundary in ",;\t\r\n") + 1
    word = re.split(r"[,;\t\r\n]", text[start:], maxsplit=1)[0]
    return len(_LINE_END.findall(text[:index])) + 1, quoted(word)


def _refuse_binary(text: str, grid: Grid) -> None:
    if _holds_any(text, _CONTROLS) and (control := re.search(f"[{_CONTROLS}]", text)):
        row, _ = _word_at(text, control.start())
        raise TableError(
            f"{grid.source}, row {row}: this is not text (it holds the byte {ord(control[0]):#04x}). "
            "Give a CSV, TSV, JSON, JSON Lines, xlsx, Parquet or npy file"
        )
