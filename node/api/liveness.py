"""Answering `/livez` while the event loop waits for the disk.

A commit blocks the loop, which is quicker than handing each one to a thread. So a thread only watches, and
during a write that is slow it takes the new connections itself. A restart would not mend a slow disk, and so
no supervisor should take the node for dead. The thread never waits for one client, and makes room by closing
the oldest connection, so that no number of other connections can keep a probe out.
"""

import asyncio
import json
import re
import select
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from .. import limits
from ..logs import Log
from .connections import Connections

_LOOK_SECONDS = 0.1
# Probes usually allow a second.
_AFTER_SECONDS = 0.4
_STUCK_SECONDS = 10.0
# Being read here, and as many waiting for the loop, which cannot count or evict them until it runs again.
_MOST_CONNECTIONS = 32
_READ_BYTES = 1 << 16
_PROBE = re.compile(rb"(GET|HEAD) /livez[ ?]")
_NOT_YET = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


def _response(status: str, body: object, *headers: str) -> bytes:
    text = json.dumps(body)
    usual = ("Content-Type: application/json", f"Content-Length: {len(text)}", "Connection: close")
    return "\r\n".join([f"HTTP/1.1 {status}", *usual, *headers, "", text]).encode()


_ALIVE = _response("200 OK", {"alive": True})
_BUSY = _response(
    "503 Service Unavailable",
    {"error": "the node is waiting for its disk", "code": "slow-disk"},
    "Retry-After: 1",
)


@dataclass
class _Reading:
    stream: socket.socket
    deadline: float
    answered: bool = False
    """Closing with a body unread would reset the connection and lose the answer, so the rest is read too."""


class LivenessResponder:
    """`writing_since` gives the monotonic time at which the write in progress began, if there is one."""

    def __init__(
        self,
        listeners: Sequence[socket.socket],
        connections: Connections,
        writing_since: Callable[[], float | None],
        log: Log,
    ) -> None:
        self._listeners = {listener.fileno(): listener for listener in listeners}
        self._connections, self._log, self._writing_since = connections, log, writing_since
        self._loop = asyncio.get_running_loop()
        # In both, the oldest comes first.
        self._reading: dict[int, _Reading] = {}
        self._waiting: deque[socket.socket] = deque()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="bvc-liveness", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Before the listeners are closed."""
        self._stopped.set()
        self._thread.join()
        for stream in (*self._waiting, *(each.stream for each in self._reading.values())):
            stream.close()

    def _watch(self) -> None:
        slow, reported = False, None
        while not self._stopped.wait(0 if slow or self._reading else _LOOK_SECONDS):
            since = self._writing_since()
            seconds = 0.0 if since is None else time.monotonic() - since
            if seconds > _STUCK_SECONDS and since != reported:
                reported = since
                self._log.error(
                    "the disk is stuck: a write to the store has not ended", seconds=_STUCK_SECONDS
                )
            if not (slow := seconds > _AFTER_SECONDS):
                self._pass_on()
            if slow or self._reading:
                self._serve(accepting=slow)

    def _serve(self, *, accepting: bool) -> None:
        poll = select.poll()
        for descriptor in (*self._reading, *(self._listeners if accepting else ())):
            poll.register(descriptor, select.POLLIN)
        ready = {descriptor for descriptor, _ in poll.poll(1000 * _LOOK_SECONDS)}
        for descriptor, reading in list(self._reading.items()):
            if time.monotonic() > reading.deadline:
                self._close(descriptor)
            elif descriptor in ready:
                try:
                    self._read(descriptor, reading)
                except _NOT_YET:
                    pass
                except OSError:
                    self._close(descriptor)
        self._turn_away()
        for descriptor in ready & self._listeners.keys():
            self._accept(self._listeners[descriptor])

    def _accept(self, listener: socket.socket) -> None:
        try:
            stream, _ = listener.accept()
        except OSError:
            # If it is out of descriptors, the listener stays ready.
            self._stopped.wait(_LOOK_SECONDS / 10)
            return
        stream.setblocking(False)
        try:
            if tls := self._connections.tls:
                stream = tls.wrap_socket(stream, server_side=True, do_handshake_on_connect=False)
        except OSError:
            stream.close()
            return
        self._keep(stream)

    def _keep(self, stream: socket.socket) -> _Reading:
        if len(self._reading) >= _MOST_CONNECTIONS:
            self._close(next(iter(self._reading)))
        reading = _Reading(stream, time.monotonic() + limits.HANDSHAKE_SECONDS)
        self._reading[stream.fileno()] = reading
        return reading

    def _read(self, descriptor: int, reading: _Reading) -> None:
        """Any other request waits for the loop, unless it had to be decrypted here to be told apart."""
        may_wait = not reading.answered and not isinstance(reading.stream, ssl.SSLSocket)
        if not (data := reading.stream.recv(_READ_BYTES, socket.MSG_PEEK if may_wait else 0)):
            self._close(descriptor)
        elif reading.answered:
            return
        elif _PROBE.match(data):
            _answer(reading, _ALIVE, data)
        elif may_wait:
            self._waiting.append(self._reading.pop(descriptor).stream)
        else:
            _answer(reading, _BUSY, data)

    def _turn_away(self) -> None:
        """The oldest have most often been given up by their clients already."""
        while len(self._waiting) > _MOST_CONNECTIONS:
            _answer(self._keep(self._waiting.popleft()), _BUSY, b"")

    def _close(self, descriptor: int) -> None:
        self._reading.pop(descriptor).stream.close()

    def _pass_on(self) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            while self._waiting:
                self._loop.call_soon_threadsafe(self._connections.adopt, self._waiting[0])
                self._waiting.popleft()


def _answer(reading: _Reading, response: bytes, request: bytes) -> None:
    reading.answered = True
    if request.startswith(b"HEAD "):
        response = b"".join(response.partition(b"\r\n\r\n")[:2])
    with suppress(OSError):
        reading.stream.send(response)
