"""Free loopback ports that stay ours until a daemon listens on them, and while it restarts."""

import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

LOOPBACK = "127.0.0.1"


@contextmanager
def reserved_ports(count: int) -> Iterator[list[int]]:
    """The kernel gives a bound port to nobody who asks for any free one, nor to an outgoing connection.

    The holders never listen, so Linux lets a server with SO_REUSEADDR bind the same address. BSD allows that
    only beside a holder of the wildcard address.
    """
    with ExitStack() as stack:
        holders = [stack.enter_context(socket.socket()) for _ in range(count)]
        for holder in holders:
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind((LOOPBACK if sys.platform == "linux" else "", 0))
        yield [holder.getsockname()[1] for holder in holders]
