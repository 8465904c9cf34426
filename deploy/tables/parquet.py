"""Parquet, through arro3. That shows nothing of a file's footer, so the sizes are read from there by hand."""

import json
import os
import re
from functools import cache
from typing import IO, Any

from .grid import Grid, Row, tidy, typed
from .limits import MAX_DOCUMENT_BYTES, check_bytes, check_cells, reserve
from .table import TableError

# In parquet.thrift: fields of ColumnMetaData, and the type of text.
_TYPE, _COUNT, _SIZE, _BYTE_ARRAY = 1, 5, 6, 6


def read_parquet(file: IO[bytes], grid: Grid) -> None:
    chunks = _column_chunks(file)
    unpacked = sum(chunk[_SIZE] for chunk in chunks)
    check_bytes(f"{grid.source}, once unpacked,", unpacked, MAX_DOCUMENT_BYTES)
    check_cells(grid.source, sum(chunk[_COUNT] for chunk in chunks))
    reserve(4 * unpacked)
    try:
        from arro3.io import read_parquet as read_batches
    except ModuleNotFoundError:
        raise TableError(f"{grid.source} is a Parquet file. To read it: pip install 'bvc[parquet]'") from None
    file.seek(0)
    # A long text that is stored once may stand in every row, and no footer says so. Batches bound the harm.
    longest = max([1, *(chunk[_SIZE] for chunk in chunks if chunk[_TYPE] == _BYTE_ARRAY)])
    batches = read_batches(file.read(), batch_size=min(max(MAX_DOCUMENT_BYTES // longest, 32), 8192))
    names, size, rows = batches.schema.names, 0, 0
    # Pandas stores its index last. It comes first, as in the CSV of the same frame.
    grid.index_headings = json.loads(batches.schema.metadata.get(b"pandas", "{}")).get("index_columns", [])
    order = sorted(range(len(names)), key=lambda at: names[at] not in grid.index_headings)
    grid.header = Row(0, tuple(re.sub(r"^__index_level_\d+__$", "", tidy(names[at])) for at in order))
    for batch in batches:
        check_bytes(f"{grid.source}, once unpacked,", size := size + batch.nbytes)
        numbers = range(rows + 1, (rows := rows + batch.num_rows) + 1)
        grid.extend_columns(numbers, [_cells(batch[at]) for at in order], [len(names)] * len(numbers))
        reserve(4 * unpacked)


def _cells(array: Any) -> list[str]:
    """As the CSV of the same table has them."""
    from arro3.core import DataType

    kind = array.type.value_type if DataType.is_dictionary(array.type) else array.type
    if DataType.is_nested(kind) or "Binary" in str(kind):
        values = (v.decode(errors="replace") if type(v) is bytes else v for v in array.to_pylist())
        return ["" if value is None else str(value) for value in values]
    texts = array.cast(DataType.string()).to_pylist()
    if DataType.is_temporal(kind):
        return [(text or "").replace("T", " ").removesuffix(" 00:00:00") for text in texts]
    spell = cache(typed if DataType.is_numeric(kind) else str)
    return [spell(text) if text else "" for text in texts]


def _column_chunks(file: IO[bytes]) -> list[dict[int, int]]:
    file.seek(max(0, (size := file.seek(0, os.SEEK_END)) - 8))
    length, ending = int.from_bytes(file.read(4), "little"), file.read()
    if ending != b"PAR1" or length > size - 12:
        raise ValueError("its end is missing or encrypted")
    file.seek(size - 8 - length)
    # FileMetaData.row_groups, RowGroup.columns and ColumnChunk.meta_data.
    return [chunk[3] for group in _thrift(file, 12)[4] for chunk in group[1]]


def _thrift(file: IO[bytes], kind: int) -> Any:
    """One value in Thrift's compact protocol. Only structures, lists and whole numbers are kept."""
    if kind == 12:
        fields, key = {}, 0
        while head := file.read(1)[0]:
            key = key + (head >> 4) if head >> 4 else _thrift(file, 4)
            # A field of the kinds 1 and 2 is true or false, and has no more bytes.
            fields[key] = head & 15 > 2 and _thrift(file, head & 15)
        return fields
    if kind in (9, 10):
        size, member = divmod(file.read(1)[0], 16)
        return [_thrift(file, member) for _ in range(size if size < 15 else _varint(file))]
    if kind in (4, 5, 6):
        return _varint(file) >> 1
    return file.seek(_varint(file), os.SEEK_CUR) if kind == 8 else file.read(8 if kind == 7 else 1)[0]


def _varint(file: IO[bytes]) -> int:
    byte = file.read(1)[0]
    return byte if byte < 128 else byte - 128 + 128 * _varint(file)
