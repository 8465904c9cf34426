"""Reading the inputs in a request's body, which is JSON or packed. The replica checks their values."""

import asyncio
import json
import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import orjson
from aiohttp import HttpVersion11, web

from ...protocol import InvalidInput
from ...protocol.vectors import as_array, pack
from .. import limits
from ..packed import PACKED, WIDE, check_rows, swapped

_JSON_SHAPES = {"input": '{"input": [...]}', "inputs": '{"inputs": {...}}'}
_PACKED_FIELDS = {"input": '"input": 0', "inputs": '"inputs": {"id": 0, ...}'}


class BodyTooLarge(Exception):
    pass


class Bodies:
    def __init__(self, dim: int) -> None:
        self.max_bytes = limits.max_body_bytes(dim)
        self._dim = dim

    async def input(self, request: web.BaseRequest, extras: dict[str, Any] | None = None) -> Iterable[object]:
        """The body may also have the keys of `extras`, which is given their values."""
        data = await self._read(request)
        if not _is_packed(request):
            self._check_extent(data, 1, len(extras or ()))
            vector = json_field(data, "input", list, extras)
            return _in_bulk(vector) if self._is_wide_and_numeric(data) else vector
        row, doubles = self._split(data, "input", object, extras)
        return self._vectors([row], doubles)[0]

    async def inputs(self, request: web.BaseRequest) -> dict[str, Iterable[object]]:
        data = await self._read(request)
        if not _is_packed(request):
            self._check_extent(data, limits.MAX_BATCH)
            inputs = json_field(data, "inputs", dict)
            if self._is_wide_and_numeric(data):
                return {instance: _in_bulk(vector) for instance, vector in inputs.items()}
            return inputs
        rows, doubles = self._split(data, "inputs", dict)
        vectors = self._vectors(list(rows.values()), doubles)
        return {instance: vectors[int(row)] for instance, row in rows.items()}

    async def _read(self, request: web.BaseRequest) -> bytes:
        """The request's own `read` would keep the body for as long as the connection is idle."""
        self._check_size(request.content_length or 0)
        content = request.content
        if content.is_eof():
            self._check_size(len(data := content.read_nowait()))
            return data
        asks = request.headers.get("Expect", "").lower() == "100-continue"
        if asks and request.version == HttpVersion11 and request.transport:
            # Past aiohttp's writer, which would take the answer to have begun.
            request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        body = bytearray()
        async with asyncio.timeout(limits.BODY_SECONDS):
            while chunk := await content.readany():
                body += chunk
                self._check_size(len(body))
        return bytes(body)

    def _check_size(self, size: int) -> None:
        if size > self.max_bytes:
            raise BodyTooLarge(f"the body is over {self.max_bytes} bytes: send smaller batches")

    def _check_extent(self, data: bytes, vectors: int, extras: int = 0) -> None:
        """Long JSON that holds too much is refused unparsed, since parsing takes far more time and memory."""
        if len(data) <= limits.MIN_BODY_BYTES:
            return
        if (
            data.count(b"[") > vectors
            or data.count(b"{") > 2
            or data.count(b",") - extras >= vectors * self._dim
        ):
            most = "an input is one flat list" if vectors == 1 else f"a batch is at most {vectors} flat lists"
            raise InvalidInput(f"too many values: {most} of numbers, and the cluster's dim is {self._dim}")

    def _is_wide_and_numeric(self, data: bytes) -> bool:
        """Packing refuses whatever else is no number, but would take a boolean for one."""
        utf8 = self._dim >= WIDE and json.detect_encoding(data) == "utf-8"
        return utf8 and b"true" not in data and b"false" not in data

    def _split(
        self, data: bytes, name: str, kind: type, extras: dict[str, Any] | None = None
    ) -> tuple[Any, bytes]:
        """No refusal here starts with "the body", which tells a client of 0.2.0 to send JSON."""
        line, _, doubles = data.partition(b"\n")
        try:
            head, cause = _without(_parse(line), extras), ""
        except InvalidInput as error:
            head, cause = None, f" ({str(error).replace('the body', 'it', 1)})"
        if not (
            isinstance(head, dict)
            and head.keys() == {"dim", name}
            and isinstance(head["dim"], float)
            and isinstance(head[name], kind)
        ):
            example = f'{{"dim": {self._dim}, {_PACKED_FIELDS[name]}}}'
            raise InvalidInput(f"a packed body must start with the line {example}{cause}")
        if head["dim"] != self._dim:
            raise InvalidInput(
                f"input has {head['dim']:.15g} coordinates, but the cluster's dim is {self._dim}"
            )
        return head[name], doubles

    def _vectors(self, rows: list[Any], doubles: bytes) -> Sequence[Iterable[object]]:
        check_rows(rows, self._dim, doubles)
        if self._dim < WIDE:
            return list(struct.iter_unpack(f"<{self._dim}d", doubles))
        return list(as_array(swapped(doubles)).reshape(-1, self._dim))


def _is_packed(request: web.BaseRequest) -> bool:
    """Any other type is taken for JSON, since curl and others name one that they were not asked to."""
    return request.headers.get("Content-Type", "").partition(";")[0].strip().lower() == PACKED


def _in_bulk(vector: Any) -> Any:
    """As an array, which the replica checks all at once."""
    if isinstance(vector, list):
        with suppress(struct.error):
            return as_array(pack(vector))
    return vector


def _without(body: object, extras: dict[str, Any] | None) -> object:
    if extras and isinstance(body, dict):
        extras.update({key: body.pop(key) for key in extras.keys() & body.keys()})
    return body


def json_field(data: bytes, name: str, kind: type, extras: dict[str, Any] | None = None) -> Any:
    """The value of the one field that the body must have."""
    if (value := _plain_field(data, name, kind)) is not None:
        return value
    body = _without(_parse(data), extras)
    if isinstance(body, dict) and (unknown := body.keys() - {name}):
        raise InvalidInput(f"unknown field {min(unknown)!r:.80}: the body must be {_JSON_SHAPES[name]}")
    if not isinstance(body, dict) or not isinstance(body.get(name), kind):
        raise InvalidInput(f"the body must be {_JSON_SHAPES[name]}")
    return body[name]


def _plain_field(data: bytes, name: str, kind: type) -> Any:
    """None unless the body is beyond doubt. orjson is quick, but `_parse` says what is accepted, and why not.

    orjson lets a key repeat. None did if the keys that it kept account for every quotation mark.
    On daemons this second reader saves 19% of the time of a `box` of 20,000 coordinates, and 6% of a batch's.
    """
    try:
        body = orjson.loads(data)
    except orjson.JSONDecodeError:
        return None
    if not isinstance(body, dict) or not isinstance(value := body.get(name), kind):
        return None
    keys = 1 + (len(value) if isinstance(value, dict) else 0)
    return value if data.count(b'"') == 2 * keys else None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    table: dict[str, object] = {}
    for key, value in pairs:
        if key in table:
            raise InvalidInput(f"the key {key!r:.140} appears twice")
        table[key] = value
    return table


_decode = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_int=float).decode


def _parse(data: bytes) -> object:
    try:
        return _decode(data.decode(json.detect_encoding(data)))
    except RecursionError:
        raise InvalidInput("the body is nested too deeply: an input is a flat list of numbers") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InvalidInput(f"the body is not JSON: {error}") from None
