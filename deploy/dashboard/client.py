"""A client that one node can make neither wait, nor hold, nor compute without bound."""

import asyncio
import sys
import time
import weakref
from collections.abc import AsyncGenerator, Callable
from contextlib import asynccontextmanager
from copy import copy
from functools import partial
from typing import Any, TypeVar

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

from ...node import Pruned, Unreachable
from ...node.client import calls
from ...node.client.answers import Answer
from ...node.client.calls import BaseClient, Call
from ...node.packed import JSON
from ...protocol import OperationError
from .answers import History, Outcome, Status, parse

TIMEOUT_SECONDS = 3.0
MAX_STATUS_BYTES = 1 << 20
MAX_ANSWER_BYTES = 4 << 20
# Reading the longest honest answer takes a small part of this.
_MAX_CPU_SECONDS = 0.1

# After each answer, the next request waits for as long as keeps a node within these.
_BYTES_PER_SECOND = 2 << 20
_SHARE_OF_CORE = 0.05

_Result = TypeVar("_Result")
_Shape = TypeVar("_Shape", Status, Outcome, History)


class _Lane(aiohttp.TCPConnector):
    """One request at a time, each followed by a rest that grows with what its answer cost.

    The cost is counted where bytes leave the socket. A limit on the body would miss endless interim
    responses, chunks of one byte, and whatever is sent on a connection that is idle.
    """

    def __init__(self, max_bytes: int, headers: dict[str, str]) -> None:
        super().__init__()
        # A compressed body could be of any size, however few bytes were sent.
        self.session = aiohttp.ClientSession(
            connector=self, headers=headers, cookie_jar=aiohttp.DummyCookieJar(), auto_decompress=False
        )
        self._max_bytes, self._turn = max_bytes, asyncio.Lock()
        self._bytes, self._cpu_seconds, self._free_at = 0, 0.0, 0.0
        self._cut = False

    async def connect(self, *arguments: Any, **options: Any) -> Connection:
        connection = await super().connect(*arguments, **options)
        if (protocol := connection.protocol) is not None and "data_received" not in vars(protocol):
            # Weakly, or each closed connection would keep its buffers until a full garbage collection.
            vars(protocol)["data_received"] = partial(self._receive, weakref.ref(protocol))
        return connection

    @asynccontextmanager
    async def turn(self) -> AsyncGenerator[None]:
        async with self._turn:
            await asyncio.sleep(self._free_at - time.monotonic())
            try:
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    yield
            finally:
                rest = max(self._bytes / _BYTES_PER_SECOND, self._cpu_seconds / _SHARE_OF_CORE)
                self._bytes, self._cpu_seconds, self._free_at = 0, 0.0, time.monotonic() + rest
                cut, self._cut = self._cut, False
                if cut and not isinstance(sys.exception(), asyncio.CancelledError):
                    raise OperationError(f"it sends too much: the limit is {self._max_bytes >> 20} MiB")

    def charged(self, work: Callable[..., _Result], *arguments: Any) -> _Result:
        started = time.thread_time()
        try:
            return work(*arguments)
        finally:
            self._cpu_seconds += time.thread_time() - started

    def _receive(self, reference: Callable[[], Any], data: bytes) -> None:
        protocol = reference()
        self._bytes += len(data)
        if data and (self._bytes > self._max_bytes or self._cpu_seconds > _MAX_CPU_SECONDS):
            self._cut = True
            if protocol.transport:
                protocol.transport.abort()
        else:
            self.charged(type(protocol).data_received, protocol, data)


class BoundedClient:
    """It has the address, token and trust of the given client, and sends only GET. Make it on its loop.

    Every failure is an OperationError or a UsageError, whose message may hold the node's own words.
    """

    def __init__(self, client: BaseClient) -> None:
        self._client = copy(client)
        headers = client._headers | {"Accept": JSON, "Accept-Encoding": "identity"}
        # The status has a lane of its own, so that wide vectors never make a node seem to be down.
        self._statuses, self._vectors = _Lane(MAX_STATUS_BYTES, headers), _Lane(MAX_ANSWER_BYTES, headers)

    async def status(self) -> Status:
        return await self._get(self._statuses, Status, Call("GET", "/v1/status"))

    async def instance(self, topic: str, instance: str) -> Outcome:
        return await self._get(self._vectors, Outcome, calls.get_call(instance, 0.0), topic)

    async def newest_ticks(self, feed: str, count: int) -> list[Outcome]:
        call = Call("GET", f"{calls.feed_path(feed)}/history?limit={count}")
        return (await self._get(self._vectors, History, call)).instances[-count:]

    async def newest_tick(self, feed: str) -> list[Outcome]:
        return [await self._get(self._vectors, Outcome, calls.latest_call(feed, None, 0.0))]

    async def outcomes(self, topic: str, after: int, last: int) -> list[Outcome]:
        """That part of the stream. To follow it all would cost a busy node more than the page is worth."""
        try:
            return await self._stream(topic, after, last, last - after)
        except Pruned:
            # Fewer than were asked for are left, then.
            return await self._stream(topic, 0, last, last - after)

    async def close(self) -> None:
        await self._statuses.session.close()
        await self._vectors.session.close()

    async def _stream(self, topic: str, after: int, last: int, most: int) -> list[Outcome]:
        lane, found = self._vectors, []
        async with self._response(lane, calls.stream_call(after), topic) as response:
            # aiohttp's own reading by lines refuses one as long as a large vector.
            rest = bytearray()
            async for chunk in response.content.iter_any():
                rest += chunk
                while b"\n" in chunk and (event := lane.charged(_take_event, rest)):
                    found.append(event)
                    if event.sequence >= last or len(found) >= most:
                        return found
                # A comment says that the node has no more for now.
                if rest.endswith(b":\n\n"):
                    break
        return found

    async def _get(self, lane: _Lane, shape: type[_Shape], call: Call, topic: str = "") -> _Shape:
        async with self._response(lane, call, topic) as response:
            return lane.charged(parse, shape, await response.read())

    @asynccontextmanager
    async def _response(self, lane: _Lane, call: Call, topic: str) -> AsyncGenerator[aiohttp.ClientResponse]:
        client = self._client
        url = URL(client.url + call.target(topic and calls.check_topic(topic)), encoded=True)
        try:
            async with (
                lane.turn(),
                lane.session.get(url, allow_redirects=False, ssl=client._tls or True) as response,
            ):
                if response.status not in (200, 202):
                    # A proxy's error page may repeat the request, and the browser will be shown its words.
                    token = client._headers["Authorization"].removeprefix("Bearer ").encode()
                    body = (await response.read())[:4096].replace(token, b"TOKEN")
                    raise Answer(client.url, response.status, body).error()
                yield response
        except aiohttp.ClientConnectorError as error:
            refused = isinstance(error.os_error, ConnectionRefusedError)
            raise client._unreachable(
                ConnectionError("it refuses connections") if refused else error
            ) from None
        except (aiohttp.ClientResponseError, aiohttp.http.HttpProcessingError):
            raise Unreachable(f"what answers at {client.url} does not speak HTTP") from None
        except (aiohttp.ClientError, OSError) as error:
            raise client._unreachable(error) from None


def _take_event(rest: bytearray) -> Outcome | None:
    """The first whole one, which is removed with all that is before it."""
    if (start := rest.find(b"data: ")) < 0 or (end := rest.find(b"\n", start)) < 0:
        return None
    line = bytes(rest[start + len(b"data: ") : end])
    del rest[:end]
    return parse(Outcome, line)
