"""One request and its answer on a blocking connection, without the two steps that cost http.client most.

It would send a head and its body apart, and so wake the node twice, and would parse every head as an email's.
"""

import re
import signal
import socket
from http.client import HTTPConnection, HTTPResponse, IncompleteRead

# A node's own head, on a connection that stays open. Any other is left to http.client.
_USUAL_HEAD = re.compile(
    rb"HTTP/1\.1 (20[02]) [A-Za-z]+\r\nContent-Type: ([!-~]+)\r\n(?:Vary: Accept\r\n)?"
    rb"Content-Length: ([0-9]{1,9})\r\n(?:(?:Date|Server): [ -~]*\r\n)*\r\n"
)


def send(connection: HTTPConnection, request: bytes, timeout_seconds: float) -> HTTPResponse:
    """Nothing of the response has been read yet."""
    if not connection.sock:
        connection.timeout = timeout_seconds
        connection.connect()
    elif connection.sock.gettimeout() != timeout_seconds:
        connection.sock.settimeout(timeout_seconds)
    _send_all(connection.sock, request)
    return HTTPResponse(connection.sock)


def _send_all(sock: socket.socket, data: bytes) -> None:
    """A program that has made SIGPIPE fatal again, as many filters do, must not die of a node's restart."""
    if not hasattr(signal, "SIGPIPE") or signal.getsignal(signal.SIGPIPE) is signal.SIG_IGN:
        sock.sendall(data)
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
    try:
        sock.sendall(data)
    finally:
        if signal.SIGPIPE in signal.sigpending():
            signal.sigwait([signal.SIGPIPE])
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def exchange(connection: HTTPConnection, request: bytes, timeout_seconds: float) -> tuple[int, bytes, str]:
    """The status, the body and its type. A connection that the server ends is opened again when next used."""
    with send(connection, request, timeout_seconds) as response:
        if head := _USUAL_HEAD.match(response.fp.peek()):
            response.fp.read(head.end())
            if len(data := response.fp.read(size := int(head[3]))) < size:
                raise IncompleteRead(data, size - len(data))
            return int(head[1]), data, head[2].decode()
        response.begin()
        data = response.read()
    if response.will_close:
        connection.close()
    return response.status, data, response.headers.get("Content-Type", "")
