"""The asyncio client."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, aclosing, suppress
from typing import Any, Self

import aiohttp
from yarl import URL

from ..errors import UnknownTopic, Unreachable
from ..instances import Instance
from ..limits import HEARTBEAT_SECONDS
from ..times import Time
from . import calls
from .answers import Answer
from .bodies import Body
from .calls import BaseClient, Call
from .feeds import Pages


class AsyncClient(BaseClient):
    """`Client`, with the same methods as coroutines. Close it, or use it in `async with`."""

    def _prepare(self) -> None:
        self._sessions: list[aiohttp.ClientSession] = []
        """One at most, which the clients of its topics share."""

    async def propose(self, instance: str, input: Iterable[float], *, wait: float = 0.0) -> Instance:
        """As `Client.propose`."""
        return (await self._call(calls.propose_call(instance, input, wait))).instance(instance)

    async def propose_many(
        self, inputs: Mapping[str, Iterable[float]], *, wait: float = 0.0
    ) -> list[Instance]:
        """As `Client.propose_many`."""
        inputs = dict(inputs)
        return (await self._call(calls.batch_call(inputs, wait))).instances(list(inputs))

    async def get(self, instance: str, *, wait: float = 0.0) -> Instance | None:
        """As `Client.get`."""
        return (await self._call(calls.get_call(instance, wait))).instance_if_known(instance)

    async def certificate(self, instance: str, wait: float = 0.0) -> dict[str, Any] | None:
        """As `Client.certificate`."""
        found = (await self._call(calls.certificate_call(instance, wait))).certificate()
        return None if isinstance(found, str) else found

    async def push(self, feed: str, vector: Iterable[float], time: Time | None = None) -> None:
        """As `Client.push`."""
        (await self._call(calls.push_call(feed, vector, time))).pushed(feed)

    async def history(
        self, feed: str, since: Time | None = None, until: Time | None = None
    ) -> list[Instance]:
        """As `Client.history`."""
        pages = Pages(feed, since, until)
        return [tick for call in pages.calls() for tick in pages.read(await self._call(call))]

    async def latest(self, feed: str, after: str | None = None, wait: float = 0.0) -> Instance | None:
        """As `Client.latest`."""
        return (await self._call(calls.latest_call(feed, after, wait))).value(feed)

    async def decisions(self, after: int = 0, *, reconnect: bool = False) -> AsyncGenerator[Instance, None]:
        """As `Client.decisions`, for `async for`."""
        while True:
            try:
                async with aclosing(self._stream(after)) as stream:
                    async for event in stream:
                        after = event.sequence or after
                        yield event
            except Unreachable:
                if not reconnect:
                    raise
            await asyncio.sleep(calls.RECONNECT_SECONDS)

    async def status(self) -> dict[str, Any]:
        """As `Client.status`."""
        return self._own_status(await self._call(Call("GET", "/v1/status")))

    async def ready(self) -> bool:
        """As `Client.ready`."""
        with suppress(Unreachable, UnknownTopic):
            if self._topic:
                return (await self.status())["ready"]
            return (await self._call(Call("GET", "/readyz"))).ready()
        return False

    async def metrics(self) -> str:
        """As `Client.metrics`."""
        return (await self._call(Call("GET", "/metrics"))).metrics()

    async def close(self) -> None:
        """Close the connections."""
        if self._sessions:
            await self._sessions.pop().close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _call(self, call: Call) -> Answer:
        answer = await self._exchange(call, body := self._body(call))
        return await self._exchange(call, self._body(call)) if self._must_repeat(body, answer) else answer

    async def _exchange(self, call: Call, body: Body | None) -> Answer:
        timeout = aiohttp.ClientTimeout(total=self._timeout_seconds + call.wait)
        retried = False
        while True:
            try:
                async with self._send(call, body, timeout) as response:
                    media = response.headers.get("Content-Type", "")
                    return Answer(self.url, response.status, await response.read(), media)
            except (aiohttp.ClientError, OSError) as error:
                # The node may have closed an idle connection, and every call can safely be made twice.
                if retried or isinstance(error, TimeoutError | aiohttp.ClientConnectorError):
                    raise self._unreachable(error) from None
                retried = True

    async def _stream(self, after: int) -> AsyncGenerator[Instance, None]:
        timeout = aiohttp.ClientTimeout(
            connect=self._timeout_seconds, sock_read=self._timeout_seconds + HEARTBEAT_SECONDS
        )
        try:
            async with self._send(calls.stream_call(after), None, timeout) as response:
                if response.status != 200:
                    raise Answer(self.url, response.status, await response.read()).error()
                # aiohttp's own reading by lines refuses one as long as a large vector.
                rest = bytearray()
                async for data in response.content.iter_any():
                    rest += data
                    if b"\n" not in data:
                        continue
                    *lines, rest = rest.split(b"\n")
                    for line in lines:
                        if event := Answer(self.url, 200, bytes(line) + b"\n").event():
                            yield event
                raise ConnectionError("it ended the stream")
        except (aiohttp.ClientError, OSError) as error:
            raise self._unreachable(error) from None

    def _send(
        self, call: Call, body: Body | None, timeout: aiohttp.ClientTimeout
    ) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        if not self._sessions:
            # With a limit on connections, calls that wait would hold up the proposals that they wait for.
            connector = aiohttp.TCPConnector(limit=0)
            jar = aiohttp.DummyCookieJar()
            self._sessions.append(
                aiohttp.ClientSession(connector=connector, headers=self._headers, cookie_jar=jar)
            )
        url = URL(self.url + call.target(self._topic), encoded=True)
        return self._sessions[0].request(
            call.method,
            url,
            data=body and body.data,
            headers=[*call.headers, *([("Content-Type", body.media)] if body else [])],
            timeout=timeout,
            allow_redirects=False,
            ssl=self._tls or True,
        )
