"""The routes of the HTTP API."""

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
from .requests import Handler, Route, check_query, number, parameter, query_of

_bodies = lru_cache(maxsize=2 * limits.MAX_TOPICS)(Bodies)


class Api:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def routes(self) -> list[Route]:
        of_a_topic = [
            Route("PUT", "/instances/{id}", _propose),
            Route("POST", "/instances", _propose_many),
            Route("GET", "/instances/{id}/certificate", _certificate),
            Route("GET", "/instances/{id}", _get),
            Route("GET", "/decisions", _decisions, endless=True),
        ]
        default = self._runtime.default
        return [
            *(
                each._replace(path=f"/v1{each.path}", handler=partial(each.handler, default))
                for each in of_a_topic
            ),
            *(
                each._replace(
                    path=f"/v1/topics/{{topic}}{each.path}", handler=partial(self._in_topic, each.handler)
                )
                for each in of_a_topic
            ),
            Route("PUT", "/v1/feeds/{name}", self._push),
            Route("GET", "/v1/feeds/{name}/history", self._history),
            Route("GET", "/v1/feeds/{name}", self._latest),
            Route("GET", "/v1/status", self._status),
            Route("GET", "/livez", self._livez),
            Route("GET", "/readyz", self._readyz),
            Route("GET", "/metrics", self._metrics),
            Route("GET", "/openapi.json", self._openapi),
        ]

    async def _in_topic(
        self, handler: Handler, request: web.BaseRequest, name: str, *arguments: str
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
        query = query_of(request)
        limit = number("limit", query.get("limit", str(MAX_PAGE_TICKS)), int)
        page = self._runtime.feeds_with(name).page(name, query.get("since"), query.get("until"), limit)
        return instances_reply(request, page)

    async def _latest(self, request: web.BaseRequest, name: str) -> web.Response:
        check_query(request, "after", "wait")
        query = query_of(request)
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
