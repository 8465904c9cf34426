"""What every request passes through: the token, the limits, and the form of errors."""

import re
import socket
from collections import Counter
from contextlib import AsyncExitStack
from typing import Any, cast

from aiohttp import web

from ...protocol import ConfigurationError, Conflict, Overloaded, UsageError
from .. import limits
from ..config.addresses import Address
from ..errors import Pruned, UnknownFeed, UnknownTopic, Unreachable
from ..network.listener import address_of, listen
from ..runtime import Runtime
from .access import Access, ApiCertificate, Tokens
from .answers import refusal
from .bodies import BodyTooLarge
from .connections import Connection, Connections
from .liveness import LivenessResponder
from .routes import Api

# The first that matches applies.
_CODES = (
    (Conflict, "conflict"),
    (UnknownFeed, "unknown-feed"),
    (UnknownTopic, "unknown-topic"),
    (UsageError, "invalid-input"),
    (Pruned, "pruned"),
    (Overloaded, "overloaded"),
    (Unreachable, "stopping"),
)
# Only the probes, the metrics and the description of the API lie outside it.
_GUARDED_PREFIX = "/v1"
_STREAMS = re.compile(r"/v1(/topics/[^/]+)?/decisions")
# No route has so many, and the router's time grows as the square of their number.
_MOST_SLASHES = 16
_SHUTDOWN_SECONDS = 1.0
_NOT_FOUND = "not found: /openapi.json lists the routes"
_INTERNAL_ERROR = "internal error: see the node's log"


class ApiServer:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._tokens = Tokens.load(runtime.config.directory)
        self._connections = Connections(self._connect, len(runtime.config.cluster.members), runtime.log)
        self._waiting: Counter[Access] = Counter()
        self.make_room_for_topics()
        self._router = Api(runtime).router()
        self._server = web.Server(self._guard, handler_cancellation=True)
        self._runner = web.ServerRunner(self._server, shutdown_timeout=_SHUTDOWN_SECONDS)

    async def start(self, resources: AsyncExitStack) -> str:
        """Serve until `resources` are released. Returns the URL for a client on this host."""
        config, connections = self._runtime.config, self._connections
        # One that has expired is served all the same, since the node's peers still need it to run.
        self._present(ApiCertificate.load(config))
        await self._runner.setup()
        resources.push_async_callback(connections.close)
        resources.push_async_callback(self._runner.cleanup)
        address = Address.parse(config.settings.api_listen, listening=True)
        sockets = await listen([address], "api_listen")
        connections.start(sockets)
        resources.callback(connections.stop_accepting)
        resources.callback(
            LivenessResponder(sockets, connections, self._runtime.writing_since, self._runtime.log).stop
        )
        if not connections.tls and not address.loopback:
            self._runtime.log.warning("the API is exposed without TLS, so its token can be overheard")
        if connections.room.waiting < limits.MAX_WAITERS:
            room = connections.room._asdict()
            self._runtime.log.info("the limit on open files lowers those on API connections", **room)
        return Address(address.host, address_of(sockets[0]).port).local_url(tls=bool(connections.tls))

    def make_room_for_topics(self) -> None:
        self._connections.make_room(len(self._runtime.config.cluster.topics))

    def reload_full_token(self) -> None:
        self._take(self._tokens.with_full(self._runtime.config.directory))

    def reload_read_token(self) -> None:
        self._take(self._tokens.with_read(self._runtime.config.directory))

    def reload_certificate(self) -> None:
        certificate = ApiCertificate.load(self._runtime.config)
        if certificate and certificate.problem:
            raise ConfigurationError(certificate.problem)
        self._present(certificate)

    def _take(self, tokens: Tokens) -> None:
        self._tokens = tokens
        # A stream would otherwise outlive the token that opened it.
        self._connections.drop(lambda each: each.busy and each.access != tokens.access(each.token))

    def _present(self, certificate: ApiCertificate | None) -> None:
        if certificate:
            self._connections.tls = certificate.context
            self._runtime.metrics.api_certificate_ends = certificate.ends.timestamp()
            if warning := certificate.warning:
                self._runtime.log.warning("the API certificate needs attention", detail=warning)

    def _connect(self, sock: socket.socket) -> Connection:
        return Connection(self._server, sock, self._failed)

    def _failed(self, status: int) -> web.Response:
        self._runtime.responses[400 if status == 400 else 500] += 1
        if status != 400:
            return refusal(None, "internal-error", _INTERNAL_ERROR)
        message = "the request is not valid HTTP: a header may be too long, or hold a line break"
        return refusal(None, "invalid-http", message)

    async def _guard(self, request: web.BaseRequest) -> web.StreamResponse:
        connection = cast(Connection, request.protocol)
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        connection.token = token.strip() if scheme.lower() == "bearer" else ""
        connection.access = access = self._tokens.access(connection.token)
        self._connections.place(connection)
        if access == "read" and request.method != "GET":
            message = "read.token allows only GET: send the node's api.token"
            response = refusal(request, "read-only-token", message)
        elif access or not request.path.startswith(_GUARDED_PREFIX):
            connection.busy = True
            try:
                response = await self._handle(request, access)
            finally:
                connection.busy = False
        else:
            self._runtime.log.warning("request refused", reason="bad-token", host=request.remote)
            message = "wrong or missing token: send Authorization: Bearer with the node's api.token"
            response = refusal(request, "wrong-token", message)
            response.headers["WWW-Authenticate"] = "Bearer"
        if "Expect" in request.headers and not request.content.is_eof():
            # The body may never come, and the client's next request would be taken for it.
            response.force_close()
        self._runtime.responses[response.status] += 1
        return response

    def _admit(self, access: Access) -> None:
        """Readers get at most half the room for requests that wait, so that they cannot starve proposers."""
        room, waiting = self._connections.room.waiting, self._waiting
        if waiting.total() >= room or (access == "read" and waiting[access] >= room // 2):
            raise Overloaded(f"{waiting.total()} requests and streams are waiting already: try again later")
        waiting[access] += 1

    async def _handle(self, request: web.BaseRequest, access: Access | None) -> web.StreamResponse:
        try:
            if request.rel_url.raw_path.count("/") > _MOST_SLASHES:
                raise web.HTTPNotFound
            # The router reads only the method and the path, which any request has.
            match = await self._router.resolve(cast(web.Request, request))
            if match.http_exception:
                raise match.http_exception
            handler, arguments = cast(Any, match.handler), match.values()
            if not access or (request.query.get("wait", "0") == "0" and not _STREAMS.fullmatch(request.path)):
                return await handler(request, *arguments)
            self._admit(access)
            try:
                return await handler(request, *arguments)
            finally:
                self._waiting[access] -= 1
        except (UsageError, Pruned, Overloaded, Unreachable) as error:
            code = next(code for kind, code in _CODES if isinstance(error, kind))
            response = refusal(request, code, str(error))
            if response.status in (429, 503):
                response.headers["Retry-After"] = "1"
            return response
        except BodyTooLarge as error:
            return refusal(request, "body-too-large", str(error))
        except web.HTTPNotFound:
            return refusal(request, "unknown-route", _NOT_FOUND)
        except web.HTTPMethodNotAllowed as error:
            response = refusal(request, "wrong-method", "method not allowed: /openapi.json lists the routes")
            response.headers["Allow"] = error.headers["Allow"]
            return response
        except TimeoutError:
            message = f"the body did not arrive within {limits.BODY_SECONDS:g} seconds"
            return refusal(request, "body-too-slow", message)
        except (web.RequestPayloadError, ConnectionError):
            return refusal(request, "invalid-http", "the body was cut short or badly framed")
        except Exception as error:
            self._runtime.log.error("request failed", error)
            return refusal(request, "internal-error", _INTERNAL_ERROR)
