"""The least that an HTTPS client can do, since it shares the cores with the servers that it times."""

import json
import re
import socket
import ssl
from urllib.parse import urlsplit

from bvc.protocol import OperationError

_LENGTH = re.compile(rb"content-length: (\d+)", re.I)


class Connection:
    """A context manager. A request is encoded apart from its sending, and an answer is left unparsed."""

    def __init__(self, url, certificate, token=None):
        context, address = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), urlsplit(url)
        context.load_verify_locations(certificate)
        context.check_hostname = False
        self._socket = context.wrap_socket(socket.create_connection((address.hostname, address.port)))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._headers = f"Host: {address.netloc}\r\n" + (
            f"Authorization: Bearer {token}\r\n" if token else ""
        )
        self.send = self._socket.sendall

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def encode(self, method, path, body=None):
        text = "" if body is None else json.dumps(body)
        head = f"{method} {path} HTTP/1.1\r\n{self._headers}Content-Type: application/json\r\n"
        return f"{head}Content-Length: {len(text)}\r\n\r\n{text}".encode()

    def receive(self):
        data = bytearray(self._read())
        while (start := data.find(b"\r\n\r\n")) < 0:
            data += self._read()
        if not (length := _LENGTH.search(data, 0, start)):
            raise OperationError(f"an answer has no length: {bytes(data[:500])}")
        while len(data) < start + 4 + int(length[1]):
            data += self._read()
        return data[start + 4 :]

    def ask(self, request):
        self.send(request)
        return self.receive()

    def _read(self):
        if data := self._socket.recv(1 << 14):
            return data
        raise OperationError("a server closed its connection")
