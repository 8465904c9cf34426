"""Writing inputs into a request's body. numpy is never imported here: whoever has an array has done that."""

import json
import struct
import sys
from collections.abc import Iterable, Mapping, Set
from numbers import Real
from typing import Any, NamedTuple

from ...protocol import InvalidInput
from ...protocol.vectors import COORDINATE_BYTES
from ..packed import JSON, PACKED, WIDE


class Body(NamedTuple):
    media: str
    data: bytes


def as_packed(fields: dict[str, Any]) -> Body | None:
    """None unless the inputs are arrays or wide lists of floats, all of one length."""
    batch = fields.get("inputs")
    rows: list[bytes] = []
    for vector in [fields["input"]] if batch is None else batch.values():
        row = _doubles(vector)
        if not row or (rows and len(row) != len(rows[0])):
            return None
        rows.append(row)
    if not rows:
        return None
    head = (
        fields | {"input": 0} if batch is None else {"inputs": {name: row for row, name in enumerate(batch)}}
    )
    line = as_json({"dim": len(rows[0]) // COORDINATE_BYTES} | head).data
    return Body(PACKED, b"".join([line, b"\n", *rows]))


def _doubles(vector: Any) -> bytes | None:
    if isinstance(vector, list | tuple):
        floats = len(vector) >= WIDE and set(map(type, vector)) == {float}
        return struct.pack(f"<{len(vector)}d", *vector) if floats else None
    numpy = sys.modules.get("numpy")
    # What lies under a mask is not an input.
    if not numpy or not isinstance(vector, numpy.ndarray) or hasattr(vector, "mask"):
        return None
    if vector.ndim != 1 or vector.dtype.kind not in "fiu":
        return None
    if vector.itemsize <= COORDINATE_BYTES:
        return vector.astype("<f8", copy=False).tobytes()
    # What is too large becomes infinite, and the node says where.
    with numpy.errstate(over="ignore", under="ignore"):
        return vector.astype("<f8").tobytes()


def as_json(fields: dict[str, Any]) -> Body:
    try:
        return Body(JSON, _ENCODER.encode(fields).encode())
    except TypeError as error:
        raise InvalidInput(str(error)) from None


def _plain(value: object) -> object:
    """Lets arrays, their scalars, fractions and generators stand for lists and floats."""
    if isinstance(value, Real):
        return float(value)
    if (
        isinstance(value, Iterable)
        and not isinstance(value, bytes | Set | Mapping)
        and getattr(value, "ndim", 1)
    ):
        return list(value)
    raise TypeError(f"an input must be a list of numbers, with no {type(value).__name__}")


_ENCODER = json.JSONEncoder(default=_plain, separators=(",", ":"))
