"""Clients' connections, which together may never take the descriptors that peers and the store need.

Those that have shown a token and those that have not are limited apart, so a stranger evicts only strangers.
Sockets are accepted here, since the event loop's server hides one until its TLS handshake has succeeded.
"""

import asyncio
import errno
import logging
import resource
import socket
import ssl
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, cast

from aiohttp import web

from .. import limits
from ..logs import Log, RateLimit
from .access import Access

_ACCEPTS_PER_TURN = 16
_PAUSE_SECONDS = 0.1
_EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


def _without_quotes(record: logging.LogRecord) -> bool:
    """aiohttp's errors quote the request, and so perhaps its token. Only their kind is kept."""
    kind = record.exc_info and record.exc_info[0]
    record.msg, record.args, record.exc_info = f"{record.getMessage()}: {kind and kind.__name__}", (), None
    return True


_LOGGER = logging.getLogger("bvc.node.http")
_LOGGER.addFilter(RateLimit())
_LOGGER.addFilter(_without_quotes)


class Connection(web.RequestHandler):
    """It serves one request at a time, and `token`, `access` and `busy` describe the latest."""

    def __init__(
        self, server: web.Server, sock: socket.socket, malformed: Callable[[], web.Response]
    ) -> None:
        loop = asyncio.get_running_loop()
        # None turns the access log off, as aiohttp documents, though its annotation forbids it.
        super().__init__(server, loop=loop, access_log=cast(Any, None), logger=_LOGGER, auto_decompress=False)
        self.token = ""
        self.access: Access | None = None
        self.busy = False
        self._socket = sock
        self._malformed = malformed
        self._stream: asyncio.Transport | None = None
        self._lost = asyncio.Event()

    async def serve(self, tls: ssl.SSLContext | None) -> None:
        """Return when the connection has ended."""
        with self._socket, suppress(OSError):
            self._stream, _ = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: self,
                self._socket,
                ssl=tls,
                ssl_handshake_timeout=tls and limits.HANDSHAKE_SECONDS,
                ssl_shutdown_timeout=tls and limits.TLS_SHUTDOWN_SECONDS,
            )
            await self._lost.wait()

    def drop(self) -> None:
        """At any stage, and with no wait for a client that does not read."""
        if self._stream is None:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
        elif not self._lost.is_set():
            self._stream.abort()

    def connection_lost(self, exc: BaseException | None) -> None:
        self._lost.set()
        super().connection_lost(exc)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        response = super().handle_error(request, status, exc)
        if status == 400:
            response = self._malformed()
            response.force_close()
        return response


class Connections:
    def __init__(self, connect: Callable[[socket.socket], Connection], nodes: int, log: Log) -> None:
        self.tls: ssl.SSLContext | None = None
        """For the connections still to come."""
        self._connect = connect
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._listeners: list[socket.socket] = []
        self._tasks: dict[Connection, asyncio.Task[None]] = {}
        # In each, the connection whose latest request is the oldest comes first.
        self._anonymous: dict[Connection, None] = {}
        self._trusted: dict[Connection, None] = {}
        self._nodes = nodes
        self.make_room(0)

    def make_room(self, topics: int) -> None:
        self.room = limits.client_room(resource.getrlimit(resource.RLIMIT_NOFILE)[0], self._nodes, topics)

    def start(self, listeners: Iterable[socket.socket]) -> None:
        self._listeners = list(listeners)
        for listener in self._listeners:
            self._watch(listener)

    def stop_accepting(self) -> None:
        listeners, self._listeners = self._listeners, []
        for listener in listeners:
            self._loop.remove_reader(listener)
            # A process that the host has forked holds the socket too, and would keep the port.
            with listener, suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)

    async def close(self) -> None:
        self.drop(lambda _: True)
        await asyncio.gather(*self._tasks.values())

    def drop(self, unwanted: Callable[[Connection], bool]) -> None:
        for connection in list(filter(unwanted, self._tasks)):
            connection.drop()

    def adopt(self, sock: socket.socket) -> None:
        if not self._listeners:
            sock.close()
            return
        connection = self._connect(sock)
        self._tasks[connection] = asyncio.create_task(self._serve(connection))
        self.place(connection)

    def place(self, connection: Connection) -> None:
        """Put a connection that is new, or has begun a request, at the end of its queue."""
        self._leave_queues(connection)
        if connection not in self._tasks:
            return
        queue, room = self._anonymous, self.room.anonymous
        if connection.access:
            queue, room = self._trusted, self.room.trusted
        if len(queue) >= room:
            oldest = next((each for each in queue if not each.busy), next(iter(queue)))
            del queue[oldest]
            oldest.drop()
            reason = "with-token" if connection.access else "without-token"
            self._log.warning("too many API connections: closing the oldest", reason=reason, limit=room)
        queue[connection] = None

    def _watch(self, listener: socket.socket) -> None:
        if listener in self._listeners:
            self._loop.add_reader(listener, self._accept, listener)

    def _accept(self, listener: socket.socket) -> None:
        for _ in range(_ACCEPTS_PER_TURN):
            try:
                sock, _ = listener.accept()
            except OSError as error:
                if error.errno in _EXHAUSTED:
                    self._log.warning("cannot accept API connections", detail=error.strerror)
                    self._loop.remove_reader(listener)
                    self._loop.call_later(_PAUSE_SECONDS, self._watch, listener)
                return
            self.adopt(sock)

    async def _serve(self, connection: Connection) -> None:
        try:
            await connection.serve(self.tls)
        finally:
            del self._tasks[connection]
            self._leave_queues(connection)

    def _leave_queues(self, connection: Connection) -> None:
        self._anonymous.pop(connection, None)
        self._trusted.pop(connection, None)
