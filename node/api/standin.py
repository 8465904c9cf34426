"""Answering `/livez` while the event loop waits for the disk.

A commit blocks the loop, which is quicker than handing each one to a thread. So a thread only watches, and
during a write that is slow it takes the new connections itself. A restart would not mend a slow disk, and so
no supervisor should take the node for dead.
"""

import asyncio
import json
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from .. import limits
from ..logs import Log
from .connections import Connections

_LOOK_SECONDS = 0.1
# Probes usually allow a second.
_AFTER_SECONDS = 0.4
_STUCK_SECONDS = 10.0
# Being served here, or waiting for the loop, which cannot count or evict them until it runs again.
_MOST_CONNECTIONS = 64
_READ_BYTES, _MOST_READS = 1 << 16, 64
_PROBE = b"GET /livez "


def _response(status: str, body: object, *headers: str) -> bytes:
    text = json.dumps(body)
    usual = ("Content-Type: application/json", f"Content-Length: {len(text)}", "Connection: close")
    return "\r\n".join([f"HTTP/1.1 {status}", *usual, *headers, "", text]).encode()


_ALIVE = _response("200 OK", {"alive": True})
_BUSY = _response("503 Service Unavailable", {"error": "the node is waiting for its disk"}, "Retry-After: 1")


class StandIn:
    """`writing_since` gives the monotonic time at which the write in progress began, if there is one."""

    def __init__(
        self,
        listeners: Sequence[socket.socket],
        connections: Connections,
        writing_since: Callable[[], float | None],
        log: Log,
    ) -> None:
        self._listeners, self._connections, self._log = listeners, connections, log
        self._writing_since = writing_since
        self._loop = asyncio.get_running_loop()
        self._room = threading.Semaphore(_MOST_CONNECTIONS)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="bvc-stand-in", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Before the listeners are closed."""
        self._stopped.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._stopped.wait(_LOOK_SECONDS):
            since = self._writing_since()
            if since is not None and time.monotonic() - since > _AFTER_SECONDS:
                self._stand_in(since)

    def _stand_in(self, since: float) -> None:
        waiting, warned = select.poll(), False
        for listener in self._listeners:
            waiting.register(listener, select.POLLIN)
        while self._writing_since() == since:
            if not warned and (warned := time.monotonic() - since > _STUCK_SECONDS):
                self._log.error(
                    "the disk is stuck: a write to the store has not ended", seconds=_STUCK_SECONDS
                )
            waiting.poll(1000 * _LOOK_SECONDS)
            if not self._take_one():
                self._stopped.wait(_LOOK_SECONDS / 10)

    def _take_one(self) -> bool:
        """Those that there is no room for stay in the kernel's queue."""
        if not self._room.acquire(blocking=False):
            return False
        for listener in self._listeners:
            with suppress(OSError):
                arguments = listener.accept()[0], self._connections.tls
                threading.Thread(target=self._serve, args=arguments, daemon=True).start()
                return True
        self._room.release()
        return False

    def _serve(self, sock: socket.socket, tls: ssl.SSLContext | None) -> None:
        """Any other request waits for the loop, unless it had to be decrypted here to be told apart."""
        sock.settimeout(limits.HANDSHAKE_SECONDS)
        if tls is None and not _is_probe(sock):
            sock.setblocking(False)
            with suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._pass_on, sock)
            return
        with suppress(OSError), sock, tls.wrap_socket(sock, server_side=True) if tls else sock as stream:
            stream.sendall(_ALIVE if stream.recv(_READ_BYTES).startswith(_PROBE) else _BUSY)
            # Closing with a body unread would reset the connection, and lose the answer.
            for _ in range(_MOST_READS):
                if not stream.recv(_READ_BYTES):
                    break
        self._room.release()

    def _pass_on(self, sock: socket.socket) -> None:
        self._room.release()
        self._connections.adopt(sock)


def _is_probe(sock: socket.socket) -> bool:
    with suppress(OSError):
        return sock.recv(len(_PROBE), socket.MSG_PEEK) == _PROBE
    return False
