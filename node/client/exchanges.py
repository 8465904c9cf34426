"""Sending one request on a blocking connection."""

import signal
from collections.abc import Generator, Mapping
from contextlib import contextmanager
from http.client import HTTPConnection, HTTPResponse
from typing import NamedTuple


class Request(NamedTuple):
    method: str
    target: str
    body: bytes | None
    headers: Mapping[str, str]


def send(connection: HTTPConnection, request: Request, timeout_seconds: float) -> HTTPResponse:
    """A connection that the server has ended is opened again."""
    connection.timeout = timeout_seconds
    if connection.sock:
        connection.sock.settimeout(timeout_seconds)
    with _without_sigpipe():
        connection.request(*request)
    return connection.getresponse()


@contextmanager
def _without_sigpipe() -> Generator[None]:
    """A program that has made SIGPIPE fatal again, as many filters do, must not die of a node's restart."""
    if not hasattr(signal, "SIGPIPE") or signal.getsignal(signal.SIGPIPE) is signal.SIG_IGN:
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
    try:
        yield
    finally:
        if signal.SIGPIPE in signal.sigpending():
            signal.sigwait([signal.SIGPIPE])
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
