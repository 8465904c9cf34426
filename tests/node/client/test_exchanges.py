"""The blocking client's own reading of a node's usual answer."""

import asyncio
import socket
from http.client import HTTPConnection, HTTPResponse, IncompleteRead

import pytest

from bvc.node import Client
from bvc.node.client.exchanges import exchange

HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: a/b\r\n"


def answered(data):
    """What is read, and whether the connection is kept."""
    connection = HTTPConnection("unused")
    near, far = socket.socketpair()
    with near, far:
        connection.sock = near
        far.sendall(data)
        far.shutdown(socket.SHUT_WR)
        return exchange(connection, b"request", 60), connection.sock is not None


@pytest.mark.parametrize(
    ("rest", "kept"),
    [
        (b"Content-Length: 2\r\n\r\nhi", True),
        (b"Content-Length: 2\r\nConnection: close\r\n\r\nhi", False),
        (b"Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n", True),
        (b"\r\nhi", False),
    ],
)
def test_every_framing_gives_the_body(rest, kept):
    assert answered(HEAD + rest) == ((200, b"hi", "a/b"), kept)


def test_a_body_that_is_cut_short_is_an_error():
    with pytest.raises(IncompleteRead):
        answered(HEAD + b"Content-Length: 3\r\n\r\nhi")


async def test_a_nodes_head_is_the_usual_one(make_nodes, monkeypatch):
    nodes = await make_nodes().start(0)
    monkeypatch.setattr(HTTPResponse, "begin", None)
    with Client.from_directory(nodes.home[0]) as client:
        assert (await asyncio.to_thread(client.propose, "a", [1])).input == (1,)
        assert (await asyncio.to_thread(client.status))["name"] == "node0"
