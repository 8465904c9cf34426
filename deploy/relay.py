"""A TCP relay that carries links between nodes, and can delay or cut them. It sees only TLS.

In a container it is `python -m bvc.deploy.relay PORT ROUTE...`, with each `Route` in JSON.
Each line sent to PORT is an order in JSON, and is echoed once it is in force: a list of `Condition`s, or
`{"reset": [Link, ...]}`. A local cluster's relay also takes `{"listen": Route}`, and answers with the port.
"""

import asyncio
import json
import socket
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

_CHUNK_BYTES = 1 << 16
# Beyond this many chunks on their way, the sender is held up, as by a full window.
_CHUNKS_IN_FLIGHT = 4096
_ORDER_BYTES = 1 << 20

Link = tuple[int, int]
"""Two nodes, the lower first."""

Condition = tuple[Link, float | None] | tuple[tuple[int, int], float | None, Literal["one way"]]
"""A delay in seconds, or None for a cut: in each direction, or only from the first node to the second."""

_Direction = tuple[int, int]


class Route(NamedTuple):
    """A port at which `caller` reaches `callee`, which listens at `host` and `port`."""

    caller: int
    callee: int
    host: str
    port: int
    listen_port: int = 0


class Relay:
    """A cut is silent, as in a real network: bytes vanish, and neither end is told until the cut ends."""

    def __init__(self) -> None:
        self._delays: dict[_Direction, float | None] = {}
        self._servers: list[asyncio.Server] = []
        self._connections: dict[asyncio.Task[None], _Direction] = {}

    async def listen(self, host: str, route: Route) -> int:
        server = await asyncio.start_server(partial(self._accept, route), host, route.listen_port)
        self._servers.append(server)
        return server.sockets[0].getsockname()[1]

    async def impose(self, conditions: Iterable[Condition]) -> None:
        """Every other link becomes sound. Bytes already on their way keep their time of arrival."""
        was_cut = [direction for direction in self._delays if self._is_cut(direction)]
        self._delays = {
            direction: delay
            for (one, other), delay, *one_way in conditions
            for direction in [(one, other), (other, one)][: 1 if one_way else 2]
        }
        mended = {direction for direction in was_cut if not self._is_cut(direction)}
        await self.reset(mended)

    async def reset(self, links: Iterable[Link]) -> None:
        """Close their connections at both ends, and lose the bytes that are on their way."""
        pairs = set(map(frozenset, links))
        ending = [connection for connection, out in self._connections.items() if frozenset(out) in pairs]
        for connection in ending:
            connection.cancel()
        await asyncio.gather(*ending, return_exceptions=True)

    async def close(self) -> None:
        for server in self._servers:
            server.close()
        await self.reset(self._connections.values())

    def _is_cut(self, direction: _Direction) -> bool:
        return self._delays.get(direction, 0.0) is None

    def _accept(self, route: Route, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = asyncio.create_task(self._connect(route, reader, writer))
        self._connections[connection] = (route.caller, route.callee)
        connection.add_done_callback(self._connections.pop)
        connection.add_done_callback(lambda done: _end(writer, at_once=done.cancelled()))

    async def _connect(
        self, route: Route, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        out = (route.caller, route.callee)
        with suppress(OSError):
            # TCP needs both directions to make a connection.
            if self._is_cut(out) or self._is_cut(_back(out)):
                while await reader.read(_CHUNK_BYTES):
                    pass
                return
            far_reader, far_writer = await asyncio.open_connection(route.host, route.port)
            try:
                await asyncio.gather(
                    self._carry(out, reader, far_writer), self._carry(_back(out), far_reader, writer)
                )
            except asyncio.CancelledError:
                _end(far_writer, at_once=True)
                raise
            finally:
                far_writer.close()

    async def _carry(
        self, direction: _Direction, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """One direction, to its end. An empty chunk is the end, which is delayed or lost like any other."""
        chunks: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue(_CHUNKS_IN_FLIGHT)

        async def take_in() -> None:
            chunk = None
            while chunk != b"":
                try:
                    chunk = await reader.read(_CHUNK_BYTES)
                except OSError:
                    chunk = b""
                await chunks.put((time.monotonic() + (self._delays.get(direction) or 0.0), chunk))

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(take_in())
            chunk = None
            while chunk != b"":
                due, chunk = await chunks.get()
                await asyncio.sleep(due - time.monotonic())
                if not self._is_cut(direction) and not writer.is_closing():
                    await _deliver(writer, chunk)


def _back(direction: _Direction) -> _Direction:
    return direction[1], direction[0]


def _end(writer: asyncio.StreamWriter, *, at_once: bool) -> None:
    """An ordinary close waits for the other end to read what is buffered."""
    if at_once:
        writer.transport.abort()
    else:
        writer.close()


async def _deliver(writer: asyncio.StreamWriter, chunk: bytes) -> None:
    if not chunk:
        writer.close()
        return
    with suppress(OSError):
        writer.write(chunk)
        await writer.drain()


async def _obey(
    relay: Relay, host: str | None, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """New routes are taken only if there is a `host` for them."""
    async for line in reader:
        match json.loads(line):
            case {"listen": route} if host:
                line = b"%d\n" % await relay.listen(host, Route(*route))
            case {"reset": links}:
                await relay.reset(links)
            case conditions:
                await relay.impose(conditions)
        writer.write(line)
    writer.close()


async def obey_socket(control: socket.socket, host: str) -> None:
    """Run a relay on `host` until the connection that gives it orders ends."""
    await _obey(Relay(), host, *await asyncio.open_connection(sock=control, limit=_ORDER_BYTES))


async def _serve(control_port: int, routes: Iterable[Route]) -> None:
    relay = Relay()
    for route in routes:
        await relay.listen("0.0.0.0", route)
    obey = partial(_obey, relay, None)
    await (await asyncio.start_server(obey, "0.0.0.0", control_port, limit=_ORDER_BYTES)).serve_forever()


def main() -> None:
    asyncio.run(_serve(int(sys.argv[1]), [Route(*json.loads(route)) for route in sys.argv[2:]]))


if __name__ == "__main__":
    main()
