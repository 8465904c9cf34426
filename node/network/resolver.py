"""Looking up a peer's name, without letting a slow lookup hold up any other."""

import asyncio
import ipaddress
import socket
import threading
from concurrent.futures import Future
from contextlib import suppress

from ..config.addresses import Address


async def resolve(address: Address) -> list[Address]:
    """Raises OSError. It takes as long as the system's resolver does.

    A lookup cannot be cancelled. In the event loop's small pool, those of absent peers would pile up in front
    of the rest, so each has its own thread, which does not delay the process's exit.
    """
    with suppress(ValueError):
        ipaddress.ip_address(address.host)
        return [address]
    found: Future[list[Address]] = Future()
    threading.Thread(target=_look_up, args=(address, found), name="bvc-resolver", daemon=True).start()
    return await asyncio.wrap_future(found)


def _look_up(address: Address, found: Future[list[Address]]) -> None:
    if not found.set_running_or_notify_cancel():
        return
    try:
        entries = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
    except OSError as error:
        found.set_exception(error)
    else:
        found.set_result([Address(str(host), int(port)) for *_, (host, port, *_) in entries])
