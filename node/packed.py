"""The API's binary body: a line of JSON, and then the vectors as rows of little-endian doubles.

The line is the JSON body with the number of a row in place of each vector, and with the length of the rows as
`dim`. Little-endian is what clients' machines write unasked, while inside a node a vector is big-endian.
"""

from array import array
from typing import Any

from ..protocol import InvalidInput
from ..protocol.vectors import COORDINATE_BYTES

PACKED = "application/vnd.bvc.packed"
JSON = "application/json"

# From about this many coordinates, handling a vector in bulk repays the cost of setting that up.
WIDE = 64


def swapped(doubles: bytes) -> bytes:
    """In the other byte order."""
    numbers = array("d", doubles)
    numbers.byteswap()
    return numbers.tobytes()


def check_rows(rows: list[Any], dim: int, doubles: bytes) -> None:
    """No row may be named twice, or a small body could stand for a large one."""
    if not {int, float}.issuperset(map(type, rows)) or sorted(rows) != list(range(len(rows))):
        raise InvalidInput("in a packed body each input is the number of its own row, counting from 0")
    if len(doubles) != (size := len(rows) * dim * COORDINATE_BYTES):
        raise InvalidInput(
            f"{len(doubles)} bytes follow the line of JSON, but {len(rows)} × {dim} doubles take {size}"
        )
