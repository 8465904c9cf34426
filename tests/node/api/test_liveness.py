"""`/livez` while the event loop is held by a write. The test's own blocking calls hold it."""

import asyncio
import socket
import time
from contextlib import ExitStack, contextmanager
from functools import cache

import pytest

from bvc.node.client.trust import pinning
from bvc.node.config.addresses import Address

from .test_connections import TLS, request

trusting = cache(pinning)


@contextmanager
def stuck(nodes):
    store = nodes[0]._runtime.default.store
    store.writing_since = time.monotonic() - 1
    try:
        yield
    finally:
        store.writing_since = None


def connect(nodes, path=None, *, tls=False):
    sock = socket.create_connection(Address.parse(nodes.home.config(0).settings.api_listen), 60)
    if tls:
        sock = trusting(nodes.home[0] / "node.crt").wrap_socket(sock)
    if path:
        sock.sendall(request(nodes.home.token(0), path))
    return sock


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("others", ["closed", "waiting", "silent"])
async def test_no_other_connections_keep_a_probe_out(make_nodes, monkeypatch, tls, others):
    monkeypatch.setattr("bvc.node.limits.HANDSHAKE_SECONDS", 3600)
    nodes = await make_nodes(settings=TLS if tls else {}).start(0)
    with stuck(nodes), ExitStack() as held:
        for _ in range(70):
            other = held.enter_context(
                connect(nodes) if others == "silent" else connect(nodes, "/readyz", tls=tls)
            )
            if others == "closed":
                other.close()
        with connect(nodes, "/livez", tls=tls) as probe:
            assert probe.recv(1000).endswith(b'{"alive": true}')


async def test_the_newest_requests_wait_for_the_write_and_the_oldest_are_told_why(make_nodes):
    nodes = await make_nodes().start(0)
    with ExitStack() as held:
        with stuck(nodes):
            oldest, *_, newest = [held.enter_context(connect(nodes, "/v1/status")) for _ in range(50)]
            assert b'"code": "slow-disk"' in oldest.recv(1000)
        assert b" 200 " in await asyncio.to_thread(newest.recv, 1000)
