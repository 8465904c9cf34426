"""What every request passes through: the token, the limits, and the form of errors."""

import hmac
import logging

from aiohttp import web

from ...protocol import Conflict, Overloaded, UsageError
from .. import limits
from ..errors import Pruned, Unreachable
from ..logs import RateLimit
from ..runtime import Runtime
from .routes import Api, Handler, refusal

# The first that matches applies.
_CODES = ((Conflict, 409), (UsageError, 400), (Pruned, 410), (Overloaded, 429), (Unreachable, 503))
_OPEN_PATHS = {"/livez", "/readyz", "/metrics", "/openapi.json"}
_SHUTDOWN_SECONDS = 1.0

# aiohttp reports here each request that is not HTTP, which anyone can send.
_LOGGER = logging.getLogger("bvc.node.http")
_LOGGER.addFilter(RateLimit())


class ApiServer:
    def __init__(self, runtime: Runtime, token: str) -> None:
        self._runtime = runtime
        self._token = token.encode()
        self._anonymous: dict[web.RequestHandler, None] = {}
        api = Api(runtime)
        self._max_body_bytes = api.max_body_bytes
        application = web.Application(middlewares=[self._guard], client_max_size=api.max_body_bytes)
        application.add_routes(api.routes())
        self.runner = web.AppRunner(
            application,
            access_log=None,
            logger=_LOGGER,
            handler_cancellation=True,
            auto_decompress=False,
            shutdown_timeout=_SHUTDOWN_SECONDS,
        )

    def accept(self) -> web.RequestHandler:
        if self.runner.server is None:
            raise RuntimeError("the runner is not set up")
        if len(self._anonymous) >= limits.MAX_ANONYMOUS_CONNECTIONS:
            oldest = next(iter(self._anonymous))
            del self._anonymous[oldest]
            oldest.force_close()
        connection = self.runner.server()
        self._anonymous[connection] = None
        return connection

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if self._authorized(request):
            self._anonymous.pop(request.protocol, None)
            response = await self._handle(request, handler)
        elif request.path in _OPEN_PATHS or not (request.path.startswith("/v1") or _is_routed(request)):
            response = await self._handle(request, handler)
        else:
            self._runtime.log.warning("request refused", reason="bad-token", host=request.remote)
            response = refusal(
                401, "wrong or missing token: send Authorization: Bearer with the node's api.token"
            )
            response.headers["WWW-Authenticate"] = "Bearer"
        self._runtime.responses[response.status] += 1
        return response

    def _authorized(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return scheme.lower() == "bearer" and hmac.compare_digest(
            token.strip().encode(errors="replace"), self._token
        )

    async def _handle(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except (UsageError, Pruned, Overloaded, Unreachable) as error:
            response = refusal(next(code for kind, code in _CODES if isinstance(error, kind)), str(error))
            if response.status in (429, 503):
                response.headers["Retry-After"] = "1"
            return response
        except web.HTTPRequestEntityTooLarge:
            return refusal(413, f"the body is over {self._max_body_bytes} bytes: send smaller batches")
        except web.HTTPException as error:
            response = refusal(error.status, f"{error.reason.lower()}: /openapi.json lists the routes")
            if allowed := error.headers.get("Allow"):
                response.headers["Allow"] = allowed
            return response
        except TimeoutError:
            return refusal(408, f"the body did not arrive within {limits.BODY_SECONDS:g} seconds")
        except (web.RequestPayloadError, ConnectionError):
            return refusal(400, "the body was cut short or badly framed")
        except Exception as error:
            self._runtime.log.error("request failed", error)
            return refusal(500, "internal error: see the node's log")


def _is_routed(request: web.Request) -> bool:
    return request.match_info.http_exception is None
