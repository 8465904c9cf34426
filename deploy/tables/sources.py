"""From paths to files, and from a file of any format to its grid."""

import io
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from .arrays import read_archive, read_array
from .decoding import decode
from .delimited import read_delimited
from .documents import read_documents
from .grid import Caution, Grid, listed_names
from .limits import MAX_BYTES, MAX_DOCUMENT_BYTES, check_bytes
from .options import Options
from .parquet import read_parquet
from .table import TableError
from .workbook import read_workbook

_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", *_JSON_SUFFIXES)
_SUFFIXES = (*_TEXT_SUFFIXES, ".xlsx", ".xlsm", ".npy", ".npz", ".parquet")
_PAPERWORK = re.compile(r"(readme|licen[cs]e|metadata)\b|.*\.(md|ya?ml)$", re.IGNORECASE)
# A hub keeps each team's files in a directory of its own, inside one for all the teams.
_MAX_DEPTH = 2

_END_BYTES = 4096
# Spaces and byte-order marks, in any of the encodings of Unicode.
_BLANKS = b" \t\r\n\0\x1a\xef\xbb\xbf\xfe\xff"
_OPENS = re.compile(b"[%s]*[{[]" % _BLANKS)
_ZIP, _NPY, _PARQUET = b"PK\x03\x04", b"\x93NUMPY", b"PAR1\x15"
_PICKLE = "a pickle, which is never loaded, since it can run code. Save the table as CSV"
_R_DATA = "in R's own format. Save the table with write.csv"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain xlsx or as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"ARROW1\0": "an Arrow or Feather file. Save it as CSV or Parquet",
    b"\x89HDF": "an HDF5 or NetCDF file. Save the table as CSV",
    b"%PDF-": "a PDF. Save the table as CSV",
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}
_OTHER_SUFFIXES = {".pkl": _PICKLE, ".pickle": _PICKLE, ".rds": _R_DATA, ".rda": _R_DATA, ".rdata": _R_DATA}


def find_files(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """The files named, and the tables in the directories named; and notes on the other files there."""
    files: dict[tuple[int, int], Path] = {}
    size, notes = 0, []
    try:
        for path in paths:
            skipped: list[Path] = []
            found = _tables_in(path, skipped, _MAX_DEPTH) if path.is_dir() else [path]
            if not found:
                raise TableError(f"cannot read {path}: it holds no file that ends in {', '.join(_SUFFIXES)}")
            if skipped:
                names = listed_names([str(each.relative_to(path)) for each in skipped])
                note = f"did not read {names} in {path}"
                notes.append(note if all(_PAPERWORK.match(each.name) for each in skipped) else Caution(note))
            for file in found:
                status = file.stat()
                if earlier := files.get(key := (status.st_dev, status.st_ino)):
                    raise TableError(f"{earlier} and {file} are the same file. Give it once")
                files[key] = file
                size += status.st_size
    except OSError as error:
        raise TableError(f"cannot read {error.filename}: {error.strerror}") from None
    if not files:
        raise TableError("no file was given")
    check_bytes(str(paths[0]) if len(paths) == 1 else f"the whole of these {len(files):,} files", size)
    return list(files.values()), notes


def _tables_in(directory: Path, skipped: list[Path], depth: int) -> list[Path]:
    """Its own tables or, if it has none, those of the directories in it."""
    # Excel keeps a file that starts with ~$ beside each workbook that is open.
    entries = sorted((e for e in directory.iterdir() if not e.name.startswith((".", "~$"))), key=_order)
    tables = [each for each in entries if each.suffix.casefold() in _SUFFIXES and not each.is_dir()]
    tables = [each for each in tables if not _PAPERWORK.match(each.name)]
    inner = [each for each in entries if each.is_dir()] if depth and not tables else []
    taken = {*tables, *inner}
    skipped += [each for each in entries if each not in taken]
    return tables + [file for each in inner for file in _tables_in(each, skipped, depth - 1)]


def _order(path: Path) -> list[str]:
    """So that run2 comes before run10."""
    parts = re.split(r"(\d+)", path.name)
    return [*(part.zfill(20) if part.isdigit() else part for part in parts), path.name]


def read_grid(path: Path, options: Options, *, alone: bool) -> Grid:
    grid = Grid(str(path))
    try:
        with path.open("rb") as file:
            # A pipe has no size until it has been read.
            _fill(grid, file if path.is_file() else _drained(file), path.suffix.casefold(), options, alone)
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}") from None
    return grid


def _drained(pipe: IO[bytes]) -> IO[bytes]:
    file = io.BytesIO()
    while file.tell() <= MAX_BYTES and file.write(pipe.read(2**20)):
        pass
    return file


def _fill(grid: Grid, file: IO[bytes], suffix: str, options: Options, alone: bool) -> None:
    """The format and its limit are known from the two ends of the file, before the rest is loaded."""
    check_bytes(grid.source, size := file.seek(0, os.SEEK_END))
    file.seek(max(0, size - _END_BYTES))
    end = file.read()
    file.seek(0)
    start = file.read(_END_BYTES)
    file.seek(0)
    other = next((words for signature, words in _OTHER_FORMATS.items() if start.startswith(signature)), None)
    if other := _OTHER_SUFFIXES.get(suffix, other):
        raise TableError(f"{grid.source} is {other}")
    if start.startswith(_ZIP):
        with _parsing(grid, "this is not an xlsx workbook that can be read", "Save it as xlsx or CSV"):
            _read_zip(file, grid, options.sheet)
    elif options.sheet is not None:
        raise TableError(f"--sheet: {grid.source} is not a workbook")
    elif start.startswith(_NPY):
        with _parsing(grid, "this array cannot be read", "Save it again"):
            read_array(file, grid)
    elif suffix == ".parquet" or start.startswith(_PARQUET):
        with _parsing(grid, "this is not a Parquet file that can be read", "Save it again"):
            read_parquet(file, grid)
    # A CSV file may well start with a title in brackets, but it does not end with one too.
    elif suffix in _JSON_SUFFIXES or (_OPENS.match(start) and end.rstrip(_BLANKS).endswith((b"]", b"}"))):
        check_bytes(f"the JSON in {grid.source}", size, MAX_DOCUMENT_BYTES)
        read_documents(decode(file.read(), options.encoding, grid), grid, alone=alone)
    else:
        read_delimited(decode(file.read(), options.encoding, grid), grid, options.delimiter, options.decimal)


@contextmanager
def _parsing(grid: Grid, cause: str, fix: str) -> Iterator[None]:
    try:
        yield
    except (TableError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Damage surfaces as any of a dozen classes, or as a panic in Rust.
        raise TableError(f"{grid.source}: {cause} ({' '.join(str(error).split())}). {fix}") from None


def _read_zip(file: IO[bytes], grid: Grid, sheet: str | None) -> None:
    archive = zipfile.ZipFile(file)
    members = archive.infolist()
    check_bytes(f"{grid.source}, once unpacked,", sum(each.file_size for each in members), MAX_DOCUMENT_BYTES)
    if members and all(each.filename.endswith(".npy") for each in members):
        with _parsing(grid, "this array cannot be read", "Save it again"):
            read_archive(archive, grid, sheet)
    else:
        read_workbook(file, archive, grid, sheet)
