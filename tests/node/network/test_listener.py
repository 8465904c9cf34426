import errno
import socket

import pytest

from bvc.node.config.addresses import Address
from bvc.node.network.listener import address_of, listen
from bvc.protocol import OperationError

BOTH = [Address("127.0.0.1", 0), Address("::1", 0)]


async def test_both_families_are_served_on_one_port(stack):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this host has no IPv6")
    four, six = [address_of(stack.enter_context(each)) for each in await listen(BOTH, "peer_listen")]
    assert (four.host, six.host, six.port) == ("127.0.0.1", "::1", four.port)
    with pytest.raises(OperationError, match=r"\(peer_listen\): Address already in use"):
        await listen([six], "peer_listen")


async def test_a_host_without_ipv6_listens_on_the_rest(stack, monkeypatch):
    create = socket.create_server

    def only_four(address, *, family, **options):
        if family == socket.AF_INET6:
            raise OSError(errno.EAFNOSUPPORT, "")
        return create(address, family=family, **options)

    monkeypatch.setattr(socket, "create_server", only_four)
    (sock,) = map(stack.enter_context, await listen(BOTH, "peer_listen"))
    assert address_of(sock).host == "127.0.0.1"
    with pytest.raises(OperationError, match="not supported"):
        await listen(BOTH[1:], "peer_listen")
