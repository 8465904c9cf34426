"""The routes of the HTTP API."""

from collections.abc import Awaitable, Callable
from functools import lru_cache, partial

from aiohttp import web

from .. import limits
from ..errors import Pruned, Unreachable
from ..feeds import MAX_PAGE_TICKS
from ..runtime import Runtime
from ..times import TAKEN_HEADER
from ..topic import Topic
from .answers import events, instance_reply, instances_reply, refusal, reply
from .bodies import Bodies
from .openapi import describe_api
from .requests import check_query, number, parameter

_Handler = Callable[..., Awaitable[web.StreamResponse]]
"""It is given the request, and then what stands in its path's braces."""

# At a path's end any name matches, so that a bad one is answered with the rule, not a 404.
_ID, _NAME = "{id:(?s:.+)}", "{name:(?s:.+)}"

_bodies = lru_cache(maxsize=2 * limits.MAX_TOPICS)(Bodies)


class Api:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def router(self) -> web.UrlDispatcher:
        """The first route that matches applies."""
        of_a_topic: list[tuple[str, str, _Handler]] = [
            ("PUT", f"/instances/{_ID}", _propose),
            ("POST", "/instances", _propose_many),
            ("GET", "/instances/{id:[^/]+}/certificate", _certificate),
            ("GET", f"/instances/{_ID}", _get),
            ("GET", "/decisions", _decisions),
        ]
        default = self._runtime.default
        routes: list[tuple[str, str, _Handler]] = [
            *((method, f"/v1{path}", partial(handler, default)) for method, path, handler in of_a_topic),
            *(
                (method, f"/v1/topics/{{topic:[^/]+}}{path}", partial(self._in_topic, handler))
                for method, path, handler in of_a_topic
            ),
            ("PUT", f"/v1/feeds/{_NAME}", self._push),
            ("GET", "/v1/feeds/{name:[^/]+}/history", self._history),
            ("GET", f"/v1/feeds/{_NAME}", self._latest),
            ("GET", "/v1/status", self._status),
            ("GET", "/livez", self._livez),
            ("GET", "/readyz", self._readyz),
            ("GET", "/metrics", self._metrics),
            ("GET", "/openapi.json", self._openapi),
        ]
        router = web.UrlDispatcher()
        for method, path, handler in routes:
            router.add_route(method, path, handler)
            if method == "GET" and not path.endswith("/decisions"):
                router.add_route("HEAD", path, handler)
        return router

    async def _in_topic(
        self, handler: _Handler, request: web.BaseRequest, name: str, *arguments: str
    ) -> web.StreamResponse:
        try:
            return await handler(self._runtime.topic(name), request, *arguments)
        except Unreachable:
            # If only the topic has stopped, this says so, and why.
            self._runtime.topic(name)
            raise

    async def _push(self, request: web.BaseRequest, name: str) -> web.Response:
        check_query(request)
        # A bad body is reported before an unknown feed.
        declared = name in self._runtime.config.settings.feeds
        feeds = self._runtime.feeds_with(name) if declared else self._runtime.default.feeds
        vector = await _bodies(feeds.dim).input(request, extras := {"time": None})
        feeds = self._runtime.feeds_with(name)
        unused = feeds.push(name, vector, extras["time"], request.headers.get(TAKEN_HEADER))
        return reply({"feed": name, "reason": unused} if unused else {"feed": name})

    async def _history(self, request: web.BaseRequest, name: str) -> web.Response:
        check_query(request, "since", "until", "limit")
        query = request.query
        limit = number("limit", query.get("limit", str(MAX_PAGE_TICKS)), int)
        page = self._runtime.feeds_with(name).page(name, query.get("since"), query.get("until"), limit)
        return instances_reply(request, page)

    async def _latest(self, request: web.BaseRequest, name: str) -> web.Response:
        check_query(request, "after", "wait")
        query = request.query
        wait = number("wait", query.get("wait", "0"), float)
        feeds = self._runtime.feeds_with(name)
        found = await feeds.latest(name, query.get("after"), wait)
        if isinstance(found, str):
            return reply({"feed": name, "reason": found, "clock": feeds.clock()}, 202)
        return instance_reply(request, found)

    async def _status(self, _: web.BaseRequest) -> web.Response:
        return reply(self._runtime.status())

    async def _livez(self, _: web.BaseRequest) -> web.Response:
        return reply({"alive": True})

    async def _readyz(self, request: web.BaseRequest) -> web.Response:
        reason = self._runtime.default.unready_because
        return refusal(request, "not-ready", reason) if reason else reply({"ready": True})

    async def _metrics(self, _: web.BaseRequest) -> web.Response:
        headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=self._runtime.metrics.render(), headers=headers)

    async def _openapi(self, _: web.BaseRequest) -> web.Response:
        return reply(describe_api(self._runtime.config.cluster.parameters.dim))


async def _propose(topic: Topic, request: web.BaseRequest, name: str) -> web.Response:
    wait = parameter(request, "wait", float, 0.0)
    (instance,) = await topic.service.propose(
        {name: await _bodies(topic.config.cluster.parameters.dim).input(request)}, wait
    )
    return instance_reply(request, instance)


async def _propose_many(topic: Topic, request: web.BaseRequest) -> web.Response:
    wait = parameter(request, "wait", float, 0.0)
    return instances_reply(
        request,
        await topic.service.propose(await _bodies(topic.config.cluster.parameters.dim).inputs(request), wait),
    )


async def _get(topic: Topic, request: web.BaseRequest, name: str) -> web.Response:
    instance = await topic.service.get(name, parameter(request, "wait", float, 0.0))
    if instance is None:
        return refusal(request, "unknown-instance", f"this node has not heard of instance {name}")
    return instance_reply(request, instance)


async def _certificate(topic: Topic, request: web.BaseRequest, name: str) -> web.Response:
    found = await topic.service.certificate(name, parameter(request, "wait", float, 0.0))
    return reply({"instance": name, "reason": found}, 202) if isinstance(found, str) else reply(found)


async def _decisions(topic: Topic, request: web.BaseRequest) -> web.StreamResponse:
    after = parameter(request, "after", int, 0)
    # An EventSource resumes at its first URL, so the header is the newer of the two.
    if resumed := request.headers.get("Last-Event-ID"):
        after = number("Last-Event-ID", resumed, int)
    with topic.service.waiter():
        page = await topic.service.outcomes(after, 0)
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
                page = await topic.service.outcomes(after, limits.HEARTBEAT_SECONDS)
        except (Unreachable, Pruned, ConnectionError):
            # The status line has gone. A client that resumes is told the reason.
            return response
