"""How much is read. A table is held in memory, so anything larger is refused before it is parsed."""

import mmap

from .table import TableError

MAX_BYTES = 500_000_000
# JSON and workbooks take some twenty times their size while they are parsed.
MAX_DOCUMENT_BYTES = 100_000_000
# A cell that is unlike any other takes about 100 bytes on its way to a coordinate.
MAX_CELLS = 25_000_000


def check_bytes(what: str, size: int, most: int = MAX_BYTES) -> None:
    if size > most:
        fix = "Split it" if most == MAX_BYTES else "Save it as CSV, or split it"
        raise TableError(f"{what} is larger than the limit of {most // 1_000_000} MB. {fix} by instance")


def check_cells(source: str, count: int) -> None:
    if count > MAX_CELLS:
        raise TableError(
            f"{source} has more than the limit of {MAX_CELLS:,} cells in one file. Split it by instance"
        )


def reserve(size: int) -> None:
    """A library in Rust ends the process when memory runs out, so first see that there is room for it."""
    try:
        mmap.mmap(-1, size + 64_000_000, mmap.MAP_PRIVATE).close()
    except OSError:
        raise MemoryError from None
