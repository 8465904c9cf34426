"""From paths to files, and from a file of any format to its grid."""

import io
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

from .arrays import read_archive, read_array
from .decoding import decode
from .delimited import read_delimited
from .documents import read_documents
from .grid import Caution, Grid, listed_names
from .limits import MAX_BYTES, MAX_DOCUMENT_BYTES, check_bytes
from .options import Options
from .table import TableError
from .workbook import read_workbook

_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".npy", ".npz", *_JSON_SUFFIXES)
_PAPERWORK = re.compile(r"(readme|licen[cs]e|metadata)\b|.*\.(md|ya?ml)$", re.IGNORECASE)
# A hub keeps each team's files in a directory of its own, inside one for all the teams.
_MAX_DEPTH = 2

_ZIP, _NPY = b"PK\x03\x04", b"\x93NUMPY"
_PICKLE = "a pickle, which is never loaded, since it can run code. Save the table as CSV"
_R_DATA = "in R's own format. Save the table with write.csv"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain xlsx or as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"PAR1\x15": "a Parquet file. Save it as CSV",
    b"ARROW1\0": "an Arrow or Feather file. Save it as CSV",
    b"\x89HDF": "an HDF5 or NetCDF file. Save the table as CSV",
    b"%PDF-": "a PDF. Save the table as CSV",
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}
_OTHER_SUFFIXES = {".pkl": _PICKLE, ".pickle": _PICKLE, ".rds": _R_DATA, ".rda": _R_DATA, ".rdata": _R_DATA}


def find_files(paths: Sequence[Path], notes: list[str]) -> list[Path]:
    """The files named, and the tables in the directories named."""
    files: dict[tuple[int, int], Path] = {}
    size = 0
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
    return list(files.values())


def _tables_in(directory: Path, skipped: list[Path], depth: int) -> list[Path]:
    """Its own tables or, if it has none, those of the directories in it."""
    # Excel keeps a file that starts with ~$ beside each workbook that is open.
    entries = sorted(
        (each for each in directory.iterdir() if not each.name.startswith((".", "~$"))), key=_order
    )
    tables = [
        each
        for each in entries
        if each.suffix.casefold() in _SUFFIXES and not _PAPERWORK.match(each.name) and not each.is_dir()
    ]
    inner = [each for each in entries if each.is_dir()] if depth and not tables else []
    taken = {*tables, *inner}
    skipped += [each for each in entries if each not in taken]
    return tables + [file for each in inner for file in _tables_in(each, skipped, depth - 1)]


def _order(path: Path) -> list[str]:
    """So that run2 comes before run10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)] + [
        path.name
    ]


def distinct_names(files: Sequence[Path]) -> list[str]:
    """What is left of each file's name without the words that all of them start or end with."""
    names = [file.stem for file in files]
    if len(set(names)) < len(names):
        names = [os.path.abspath(file) for file in files]
    # Words are at the even places, and what separates them is between.
    parts = [re.split(r"([-_. /]+)", name) for name in names]
    for _ in ("start", "end"):
        while len(parts) > 1 and all(
            len(each) > 2 and each[2] and each[:2] == parts[0][:2] for each in parts
        ):
            parts = [each[2:] for each in parts]
        parts = [each[::-1] for each in parts]
    # A file's name may hold bytes that are not text.
    return ["".join(each).encode(errors="backslashreplace").decode() for each in parts]


def read_grid(path: Path, options: Options, *, alone: bool) -> Grid:
    try:
        with path.open("rb") as file:
            # A pipe has no size until it has been read.
            data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise TableError(f"cannot read {path}: {error.strerror}") from None
    check_bytes(str(path), len(data))
    other = next((words for signature, words in _OTHER_FORMATS.items() if data.startswith(signature)), None)
    if other := _OTHER_SUFFIXES.get(path.suffix.casefold(), other):
        raise TableError(f"{path} is {other}")
    grid = Grid(str(path))
    if data.startswith(_ZIP):
        _read_zip(data, grid, options.sheet)
    elif options.sheet is not None:
        raise TableError(f"--sheet: {path} is not a workbook")
    elif data.startswith(_NPY):
        read_array(data, grid)
    elif _is_json(path, text := decode(data, options.encoding, grid)):
        check_bytes(f"the JSON in {path}", len(data), MAX_DOCUMENT_BYTES)
        read_documents(text, grid, transpose=options.transpose, alone=alone)
    else:
        del data
        read_delimited(text, grid, options.delimiter, options.decimal)
    return grid


def _read_zip(data: bytes, grid: Grid, sheet: str | None) -> None:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise TableError(
            f"{grid.source}: this is not an xlsx workbook that can be read ({error}). Save it as xlsx or CSV"
        ) from None
    members = archive.infolist()
    check_bytes(f"{grid.source}, once unpacked,", sum(each.file_size for each in members), MAX_DOCUMENT_BYTES)
    if members and all(each.filename.endswith(".npy") for each in members):
        read_archive(archive, grid, sheet)
    else:
        read_workbook(data, grid, sheet)


def _is_json(path: Path, text: str) -> bool:
    if path.suffix.casefold() in _JSON_SUFFIXES:
        return True
    # A CSV file may well start with a title in brackets, but it does not end with one too.
    return text.lstrip().startswith(("[", "{")) and text.rstrip().endswith(("]", "}"))
