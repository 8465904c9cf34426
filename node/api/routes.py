"""The routes of the HTTP API."""

from aiohttp import web

from .. import limits
from ..errors import Pruned, Unreachable
from ..runtime import Runtime
from .answers import events, instance_reply, instances_reply, refusal, reply
from .bodies import Bodies
from .openapi import describe_api
from .requests import Route, check_query, number, parameter, query_of


class Api:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._service = runtime.service
        self._bodies = Bodies(runtime.config.cluster.parameters.dim)
        self.max_body_bytes = self._bodies.max_bytes

    def routes(self) -> list[Route]:
        return [
            Route("PUT", "/v1/instances/{id}", self._propose),
            Route("POST", "/v1/instances", self._propose_many),
            Route("GET", "/v1/instances/{id}/certificate", self._certificate),
            Route("GET", "/v1/instances/{id}", self._get),
            Route("PUT", "/v1/feeds/{name}", self._push),
            Route("GET", "/v1/feeds/{name}", self._latest),
            Route("GET", "/v1/decisions", self._decisions, endless=True),
            Route("GET", "/v1/status", self._status),
            Route("GET", "/livez", self._livez),
            Route("GET", "/readyz", self._readyz),
            Route("GET", "/metrics", self._metrics),
            Route("GET", "/openapi.json", self._openapi),
        ]

    async def _propose(self, request: web.BaseRequest, name: str) -> web.Response:
        wait = parameter(request, "wait", float, 0.0)
        (instance,) = await self._service.propose({name: await self._bodies.input(request)}, wait)
        return instance_reply(request, instance)

    async def _propose_many(self, request: web.BaseRequest) -> web.Response:
        wait = parameter(request, "wait", float, 0.0)
        return instances_reply(request, await self._service.propose(await self._bodies.inputs(request), wait))

    async def _get(self, request: web.BaseRequest, name: str) -> web.Response:
        instance = await self._service.get(name, parameter(request, "wait", float, 0.0))
        if instance is None:
            return refusal(request, "unknown-instance", f"this node has not heard of instance {name}")
        return instance_reply(request, instance)

    async def _certificate(self, request: web.BaseRequest, name: str) -> web.Response:
        found = await self._service.certificate(name, parameter(request, "wait", float, 0.0))
        return reply({"instance": name, "reason": found}, 202) if isinstance(found, str) else reply(found)

    async def _push(self, request: web.BaseRequest, name: str) -> web.Response:
        check_query(request)
        self._runtime.feeds.push(name, await self._bodies.input(request))
        return reply({"feed": name})

    async def _latest(self, request: web.BaseRequest, name: str) -> web.Response:
        check_query(request, "after", "wait")
        query = query_of(request)
        wait = number("wait", query.get("wait", "0"), float)
        found = await self._runtime.feeds.latest(name, query.get("after"), wait)
        if isinstance(found, str):
            return reply({"feed": name, "reason": found}, 202)
        return instance_reply(request, found)

    async def _decisions(self, request: web.BaseRequest) -> web.StreamResponse:
        after = parameter(request, "after", int, 0)
        # An EventSource resumes at its first URL, so the header is the newer of the two.
        if resumed := request.headers.get("Last-Event-ID"):
            after = number("Last-Event-ID", resumed, int)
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
                    await response.write(events(request, page) or b":\n\n")
                    after = max([after, *(each.sequence or 0 for each in page)])
                    page = await self._service.outcomes(after, limits.HEARTBEAT_SECONDS)
            except (Unreachable, Pruned, ConnectionError):
                # The status line has gone. A client that resumes is told the reason.
                return response

    async def _status(self, _: web.BaseRequest) -> web.Response:
        return reply(self._runtime.status())

    async def _livez(self, _: web.BaseRequest) -> web.Response:
        return reply({"alive": True})

    async def _readyz(self, request: web.BaseRequest) -> web.Response:
        reason = self._runtime.unready_because
        return refusal(request, "not-ready", reason) if reason else reply({"ready": True})

    async def _metrics(self, _: web.BaseRequest) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=self._runtime.metrics.render(), headers=headers)

    async def _openapi(self, _: web.BaseRequest) -> web.Response:
        return reply(describe_api(self._runtime.config.cluster.parameters.dim))
