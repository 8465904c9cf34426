"""What a program can ask of a node in its own process."""

from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from typing import Any

from . import limits
from .client.calls import check_topic, status_of_topic
from .errors import UnknownTopic, Unreachable
from .instances import Instance
from .runtime import Runtime
from .times import Time
from .topic import Topic


class EmbeddedClient:
    """The methods of `AsyncClient`, with no HTTP in between."""

    def __init__(self, running: Callable[[], Runtime], topic: str | None = None) -> None:
        self._get_running, self._topic = running, topic

    def topic(self, name: str) -> "EmbeddedClient":
        """The same methods, for that topic."""
        return EmbeddedClient(self._get_running, check_topic(name))

    async def propose(self, instance: str, input: Iterable[float], *, wait: float = 0.0) -> Instance:
        """As `Client.propose`."""
        return (await self.propose_many({instance: input}, wait=wait))[0]

    async def propose_many(
        self, inputs: Mapping[str, Iterable[float]], *, wait: float = 0.0
    ) -> list[Instance]:
        """As `Client.propose_many`."""
        return await self._served.service.propose(dict(inputs), wait)

    async def get(self, instance: str, *, wait: float = 0.0) -> Instance | None:
        """As `Client.get`."""
        return await self._served.service.get(instance, wait)

    async def certificate(self, instance: str, wait: float = 0.0) -> dict[str, Any] | None:
        """As `Client.certificate`."""
        found = await self._served.service.certificate(instance, wait)
        return None if isinstance(found, str) else found

    async def push(self, feed: str, vector: Iterable[float], time: Time | None = None) -> None:
        """As `Client.push`."""
        self._running.feeds_with(feed).push(feed, vector, time)

    async def history(
        self, feed: str, since: Time | None = None, until: Time | None = None
    ) -> list[Instance]:
        """As `Client.history`."""
        return await self._running.feeds_with(feed).history(feed, since, until)

    async def latest(self, feed: str, after: str | None = None, wait: float = 0.0) -> Instance | None:
        """As `Client.latest`."""
        found = await self._running.feeds_with(feed).latest(feed, after, wait)
        return None if isinstance(found, str) else found

    async def decisions(self, after: int = 0) -> AsyncGenerator[Instance, None]:
        """As `Client.decisions`, for `async for`."""
        while True:
            for event in await self._served.service.outcomes(after, limits.MAX_WAIT_SECONDS):
                after = event.sequence or after
                yield event

    async def status(self) -> dict[str, Any]:
        """As `Client.status`."""
        status = self._running.status()
        return status if self._topic is None else status_of_topic(status, self._topic)

    async def ready(self) -> bool:
        """As `Client.ready`."""
        try:
            return self._served.ready
        except (Unreachable, UnknownTopic):
            return False

    async def metrics(self) -> str:
        """As `Client.metrics`."""
        return self._running.metrics.render().decode()

    @property
    def _running(self) -> Runtime:
        return self._get_running()

    @property
    def _served(self) -> Topic:
        return self._running.topic(self._topic)
