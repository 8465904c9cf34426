"""Writing an answer: in JSON or, if it holds instances and the client prefers that, packed."""

import json
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, cast

import orjson
from aiohttp import web

from ...protocol.vectors import COORDINATE_BYTES, Vector, as_array, unpack
from ..errors import REFUSALS
from ..instances import Instance, packed, write_instance
from ..packed import JSON, PACKED, WIDE, swapped
from .connections import Connection

# An error may quote a lone surrogate, which orjson refuses.
_encode = json.JSONEncoder(separators=(",", ":")).encode
_LINE = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
_HEADERS = {media: {"Content-Type": media, "Vary": "Accept"} for media in (JSON, PACKED)}
# The clients of that release take an error with any second field for a proxy's, and the node for unreachable.
_ACCEPT_OF_0_2_0 = f"{PACKED}, {JSON}"
_QUALITY = re.compile(r";\s*q=([01](?:\.[0-9]*)?)")


class _Fleeting(web.Response):
    """A connection keeps its latest answer while it is idle, and a wide one takes megabytes."""

    async def write_eof(self, data: bytes = b"") -> None:
        await super().write_eof(data)
        self.body = None


def reply(body: object, status: int = 200) -> web.Response:
    return web.Response(body=f"{_encode(body)}\n".encode(), status=status, content_type=JSON)


def refusal(request: web.BaseRequest | None, code: str, message: str) -> web.Response:
    """There is no `request` if it could not be parsed."""
    body = {"error": message, "code": code}
    if request is not None and request.headers.get("Accept") == _ACCEPT_OF_0_2_0:
        del body["code"]
    return reply(body, REFUSALS[code].status)


def instance_reply(request: web.BaseRequest, instance: Instance) -> web.Response:
    return _reply(request, [instance], lambda shown: shown[0])


def instances_reply(request: web.BaseRequest, instances: Sequence[Instance]) -> web.Response:
    return _reply(request, instances, lambda shown: {"instances": shown})


def events(request: web.BaseRequest, instances: Sequence[Instance]) -> bytes:
    shown = _shown(request, instances, _numbers)
    return b"".join(b"id: %d\ndata: %b\n" % (each["sequence"], _line(each)) for each in shown)


def _reply(
    request: web.BaseRequest,
    instances: Sequence[Instance],
    enclose: Callable[[list[dict[str, Any]]], dict[str, Any]],
) -> web.Response:
    status = 202 if "pending" in [each.status for each in instances] else 200
    if not _prefers_packed(request.headers.get("Accept", "")):
        body = _line(enclose(_shown(request, instances, _numbers)))
        return _Fleeting(body=body, status=status, headers=_HEADERS[JSON])
    rows: list[bytes] = []

    def row(vector: Vector | bytes) -> int:
        rows.append(packed(vector))
        return len(rows) - 1

    head = enclose(_shown(request, instances, row))
    body = _line({"dim": len(rows[0]) // COORDINATE_BYTES if rows else 0} | head) + swapped(b"".join(rows))
    return _Fleeting(body=body, status=status, headers=_HEADERS[PACKED])


def _shown(
    request: web.BaseRequest, instances: Sequence[Instance], vector: Callable[[Vector | bytes], object]
) -> list[dict[str, Any]]:
    """Every instance leaves through here, and shows its inputs only to the full token."""
    full = cast(Connection, request.protocol).access == "full"
    return [write_instance(each if full else each.without_inputs(), vector) for each in instances]


def _numbers(vector: Vector | bytes) -> object:
    if not isinstance(vector, bytes):
        return vector
    # orjson takes only an array in the machine's byte order.
    return unpack(vector) if len(vector) < WIDE * COORDINATE_BYTES else as_array(vector).astype(float)


def _line(body: dict[str, Any]) -> bytes:
    return orjson.dumps(body, option=_LINE)


@lru_cache(maxsize=16)
def _prefers_packed(accept: str) -> bool:
    """Only if the client names it, and ranks JSON no higher."""
    ranks = {}
    for offer in accept.lower().split(","):
        quality = _QUALITY.search(offer)
        ranks[offer.partition(";")[0].strip()] = float(quality[1]) if quality else 1.0
    return ranks.get(PACKED, 0) > 0 and ranks[PACKED] >= ranks.get(JSON, 0)
