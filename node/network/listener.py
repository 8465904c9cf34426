"""Listening sockets, on every address that a host's name stands for."""

import errno
import os
import socket
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from ...protocol import OperationError
from ..config.addresses import Address
from .resolver import resolve

BACKLOG = 1024
# The host lacks this address, or its whole family.
_ABSENT = (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL, errno.EPROTONOSUPPORT)


async def listen(addresses: Sequence[Address], setting: str) -> list[socket.socket]:
    """At least one socket. All have the same port, also where port 0 left it to the system."""
    sockets: list[socket.socket] = []
    absent: list[OSError] = []
    try:
        with ExitStack() as undo:
            for host, port in dict.fromkeys([each for name in addresses for each in await resolve(name)]):
                family = socket.AF_INET6 if ":" in host else socket.AF_INET
                address = host, sockets[0].getsockname()[1] if sockets else port
                try:
                    sock = socket.create_server(address, family=family, backlog=BACKLOG)
                except OSError as error:
                    if error.errno not in _ABSENT:
                        raise
                    absent.append(error)
                else:
                    sockets.append(undo.enter_context(sock))
                    sock.setblocking(False)
            if not sockets:
                raise absent[0]
            undo.pop_all()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise OperationError(f"cannot listen on {addresses[0]} ({setting}): {reason}") from None
    return sockets


def stop_listening(sock: socket.socket) -> None:
    """Before it is closed. A process that the host has forked holds it too, and would keep the port."""
    with suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)


def address_of(sock: socket.socket) -> Address:
    return Address(*sock.getsockname()[:2])
