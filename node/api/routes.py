"""The routes of the HTTP API."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar, cast

from aiohttp import web

from ...protocol import InvalidInput
from .. import limits
from ..errors import Pruned, Unreachable
from ..instances import Instance
from ..runtime import Runtime
from .connections import Connection
from .openapi import describe_api

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_encode = json.JSONEncoder(separators=(",", ":")).encode
_Number = TypeVar("_Number", int, float)


def reply(body: object, status: int = 200) -> web.Response:
    return web.Response(body=f"{_encode(body)}\n".encode(), status=status, content_type="application/json")


def refusal(status: int, message: str) -> web.Response:
    return reply({"error": message}, status)


class Api:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._service = runtime.service
        self.max_body_bytes = limits.max_body_bytes(runtime.config.cluster.parameters.dim)

    def routes(self) -> list[web.RouteDef]:
        # Any id matches, so that a bad one is answered with the rule and not with a bare 404.
        instance, feed = "/v1/instances/{id:(?s:.+)}", "/v1/feeds/{name:(?s:.+)}"
        return [
            web.get("/v1/instances/{id}/certificate", self._certificate),
            web.put(instance, self._propose),
            web.get(instance, self._get),
            web.post("/v1/instances", self._propose_many),
            web.put(feed, self._push),
            web.get(feed, self._latest),
            web.get("/v1/decisions", self._decisions, allow_head=False),
            web.get("/v1/status", self._status),
            web.get("/livez", self._livez),
            web.get("/readyz", self._readyz),
            web.get("/metrics", self._metrics),
            web.get("/openapi.json", self._openapi),
        ]

    async def _propose(self, request: web.Request) -> web.Response:
        wait = _parameter(request, "wait", float, 0.0)
        vector = await self._field(request, "input", list)
        (instance,) = await self._service.propose({request.match_info["id"]: vector}, wait)
        return reply(_shown(request, instance), _code_of([instance]))

    async def _propose_many(self, request: web.Request) -> web.Response:
        wait = _parameter(request, "wait", float, 0.0)
        instances = await self._service.propose(await self._field(request, "inputs", dict), wait)
        return reply({"instances": [_shown(request, each) for each in instances]}, _code_of(instances))

    async def _get(self, request: web.Request) -> web.Response:
        name = request.match_info["id"]
        instance = await self._service.get(name, _parameter(request, "wait", float, 0.0))
        if instance is None:
            return refusal(404, f"this node has not heard of instance {name}")
        return reply(_shown(request, instance), _code_of([instance]))

    async def _certificate(self, request: web.Request) -> web.Response:
        name = request.match_info["id"]
        found = await self._service.certificate(name, _parameter(request, "wait", float, 0.0))
        return reply({"instance": name, "reason": found}, 202) if isinstance(found, str) else reply(found)

    async def _push(self, request: web.Request) -> web.Response:
        _check_query(request)
        name = request.match_info["name"]
        self._runtime.feeds.push(name, await self._field(request, "input", list))
        return reply({"feed": name})

    async def _latest(self, request: web.Request) -> web.Response:
        _check_query(request, "after", "wait")
        name, wait = request.match_info["name"], _number("wait", request.query.get("wait", "0"), float)
        found = await self._runtime.feeds.latest(name, request.query.get("after"), wait)
        if isinstance(found, str):
            return reply({"feed": name, "reason": found}, 202)
        return reply(_shown(request, found))

    async def _decisions(self, request: web.Request) -> web.StreamResponse:
        after = _parameter(request, "after", int, 0)
        # An EventSource resumes at its first URL, so the header is the newer of the two.
        if resumed := request.headers.get("Last-Event-ID"):
            after = _number("Last-Event-ID", resumed, int)
        with self._service.waiter():
            page = await self._service.outcomes(after, 0)
            response = web.StreamResponse(
                headers={
                    "Content-Type": "text/event-stream",
                    "Cache-Control": "no-cache",
                    "X-Accel-Buffering": "no",
                }
            )
            try:
                await response.prepare(request)
                while True:
                    shown = [_shown(request, each) for each in page]
                    events = [f"id: {each['sequence']}\ndata: {_encode(each)}\n\n" for each in shown]
                    await response.write("".join(events).encode() or b":\n\n")
                    after = max([after, *(each.sequence or 0 for each in page)])
                    page = await self._service.outcomes(after, limits.HEARTBEAT_SECONDS)
            except (Unreachable, Pruned, ConnectionError):
                # The status line has gone. A client that resumes is told the reason.
                return response

    async def _status(self, _: web.Request) -> web.Response:
        return reply(self._runtime.status())

    async def _livez(self, _: web.Request) -> web.Response:
        return reply({"alive": True})

    async def _readyz(self, _: web.Request) -> web.Response:
        reason = self._runtime.unready_because
        return refusal(503, reason) if reason else reply({"ready": True})

    async def _metrics(self, _: web.Request) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=self._runtime.metrics.render(), headers=headers)

    async def _openapi(self, _: web.Request) -> web.Response:
        return reply(describe_api(self._runtime.config.cluster.parameters.dim))

    async def _field(self, request: web.Request, name: str, kind: type) -> Any:
        """The value of the one field that the body must have."""
        if (request.content_length or 0) > self.max_body_bytes:
            raise web.HTTPRequestEntityTooLarge(self.max_body_bytes, request.content_length or 0)
        if request.content.is_eof():
            data = await request.read()
        else:
            async with asyncio.timeout(limits.BODY_SECONDS):
                data = await request.read()
        body = _parse(data)
        shape = f'{{"{name}": {"[...]" if kind is list else "{...}"}}}'
        if isinstance(body, dict) and (unknown := body.keys() - {name}):
            raise InvalidInput(f"unknown field {min(unknown)!r:.80}: the body must be {shape}")
        if not isinstance(body, dict) or not isinstance(body.get(name), kind):
            raise InvalidInput(f"the body must be {shape}")
        return body[name]


def _shown(request: web.Request, instance: Instance) -> dict[str, Any]:
    """Every instance leaves through here, and shows its inputs only to the full token."""
    full = cast(Connection, request.protocol).access == "full"
    return (instance if full else instance.without_inputs()).to_json()


def _code_of(instances: list[Instance]) -> int:
    return 202 if any(each.status == "pending" for each in instances) else 200


def _parameter(request: web.Request, name: str, kind: type[_Number], default: _Number) -> _Number:
    """The one query parameter that the route takes."""
    if not request.query_string:
        return default
    if list(request.query) != [name] or len(request.query) > 1:
        raise InvalidInput(f"the only query parameter here is {name}, once, not {request.query_string!r:.80}")
    return _number(name, request.query[name], kind)


def _check_query(request: web.Request, *names: str) -> None:
    if len(request.query) > len(set(names).intersection(request.query)):
        allowed = f"only {' and '.join(names)}, once each" if names else "no query"
        raise InvalidInput(f"this route takes {allowed}, not {request.query_string!r:.80}")


def _number(name: str, text: str, kind: type[_Number]) -> _Number:
    try:
        return kind(text)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number of seconds"
        raise InvalidInput(f"{name} must be {wanted}, not {text!r:.80}") from None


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
