"""Serving the page, only to a browser that has its address."""

import asyncio
import hmac
import ipaddress
import logging
import re
import secrets
import socket
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import aclosing, contextmanager

from aiohttp import web

from ...node.config.addresses import Address
from ...protocol import OperationError
from .page import POLICY, content, page
from .sources import Sources
from .survey import Survey
from .view import Choice

_HEADERS = {
    "Content-Security-Policy": POLICY,
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}
_ROUTES = {"": page, "content": content}
_MAX_CHOICE_CHARACTERS = 128
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::[0-9]+)?", re.ASCII)

_log = logging.getLogger("bvc.dashboard")
# aiohttp logs the line of a request that it cannot parse, and the secret would be in it.
_silent = logging.Logger("bvc.dashboard.http", logging.CRITICAL + 1)


@contextmanager
def serving(sources: Sources, listen: Address) -> Generator[str]:
    """The page's address, which a thread serves until the block ends. Port 0 is any free one."""
    try:
        family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        listener = socket.create_server(listen, family=family)
    except OSError as error:
        raise OperationError(f"the dashboard cannot listen on {listen}: {error.strerror}") from None
    secret, started, stop = secrets.token_hex(16), Future[None](), Future[None]()

    async def serve() -> None:
        async with aclosing(Survey(sources)) as survey:
            await survey.check_tokens()
            server = web.Server(_Site(survey, listen, secret).answer, logger=_silent, access_log=None)
            await (runner := web.ServerRunner(server, shutdown_timeout=1)).setup()
            await web.SockSite(runner, listener).start()
            started.set_result(None)
            await asyncio.wrap_future(stop)
            await runner.cleanup()

    with listener, ThreadPoolExecutor(1) as thread:
        try:
            served = thread.submit(asyncio.run, serve())
            wait([started, served], return_when=FIRST_COMPLETED)
            if served.done():
                served.result()
            yield f"{listen._replace(port=listener.getsockname()[1]).local_url(tls=False)}/{secret}/"
        finally:
            stop.set_result(None)
        served.result()


class _Site:
    def __init__(self, survey: Survey, listen: Address, secret: str) -> None:
        self._survey, self._listen, self._secret = survey, listen, secret

    async def answer(self, request: web.BaseRequest) -> web.Response:
        if not self._is_ours(request.headers.get("Host", "")):
            return _plain(403, "This host name is not the dashboard's. Use the address that it printed.")
        secret, slash, route = request.rel_url.raw_path[1:].partition("/")
        if not hmac.compare_digest(secret.encode(errors="replace"), self._secret.encode()):
            return _plain(403, "Use the whole address that the dashboard printed. It changes at each start.")
        if request.method not in ("GET", "HEAD"):
            return _plain(405, "The dashboard only reads.", Allow="GET, HEAD")
        if not slash:
            return _plain(307, "", Location=f"/{secret}/")
        if route not in _ROUTES:
            return _plain(404, "There is no such page.")
        choice = Choice(*(request.query.get(name, "")[:_MAX_CHOICE_CHARACTERS] for name in Choice._fields))
        try:
            drawn = _ROUTES[route](await self._survey.look(choice))
        except Exception:
            _log.exception("the dashboard could not draw its page")
            return _plain(500, "The dashboard could not draw its page. Its standard error says why.")
        return web.Response(text=drawn, content_type="text/html", headers=_HEADERS)

    def _is_ours(self, header: str) -> bool:
        """Another site can point its own name at this host. The port is free, since a tunnel changes it."""
        if not (match := _HOST.fullmatch(header.lower())):
            return False
        host = match[1] or match[2]
        try:
            return ipaddress.ip_address(host).is_loopback or not self._listen.loopback
        except ValueError:
            own = () if self._listen.loopback else (socket.gethostname().lower(),)
            return host in ("localhost", self._listen.host.lower(), *own)


def _plain(status: int, words: str, **headers: str) -> web.Response:
    return web.Response(status=status, text=f"{words}\n", headers=_HEADERS | headers)
