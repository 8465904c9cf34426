"""The application beside one node: it proposes, listens, and keeps the node's account."""

import asyncio
import time
from collections.abc import Iterable
from contextlib import aclosing, suppress

from ...node import AsyncClient, Instance, Unreachable
from ...protocol import Conflict, Overloaded
from ...protocol.vectors import Vector
from ..testing.checker import Account

_RETRY_SECONDS = 0.1
_LONGEST_WAIT_SECONDS = 5.0


class Caller:
    """A proposal is repeated until it is acknowledged, and never after: the node must then keep it."""

    def __init__(self, client: AsyncClient) -> None:
        self._client = client
        self._waiting: asyncio.Queue[tuple[str, Vector]] = asyncio.Queue()
        self._refusing = False
        self._heard_up_to = 0
        self._heard = asyncio.Event()
        self.caught_up = asyncio.Event()
        """Set while the node has taken all that was given, or is refusing to."""
        self.caught_up.set()
        self.progressed_at = 0.0
        """When the node last took an input or first ended an instance."""
        self.up = asyncio.Event()
        """Clear while the story has the node down or paused."""
        self.up.set()
        self.account = Account()
        self.ended_at: dict[str, float] = {}
        self.misbehaviour: dict[str, dict[str, int]] = {}

    def give(self, instance: str, vector: Vector) -> None:
        self._waiting.put_nowait((instance, vector))
        if not self._refusing:
            self.caught_up.clear()

    async def keep_proposing(self) -> None:
        while True:
            instance, vector = await self._waiting.get()
            while not await self._offer(instance, vector):
                self._refusing = True
                self.caught_up.set()
                await asyncio.sleep(_RETRY_SECONDS)
            self._refusing, self.progressed_at = False, time.monotonic()
            if self._waiting.empty():
                self.caught_up.set()

    async def keep_listening(self) -> None:
        async with aclosing(self._client.decisions(reconnect=True)) as events:
            async for event in events:
                self._note(event)
                self._heard_up_to = event.sequence or self._heard_up_to
                self._heard.set()

    async def wait_for(self, instances: Iterable[str], endings: tuple[str, ...]) -> None:
        """Return once each instance has one of these statuses."""
        for instance in instances:
            while self.account.status(instance) not in endings:
                with suppress(Unreachable):
                    if reply := await self._client.get(instance, wait=_LONGEST_WAIT_SECONDS):
                        self._note(reply)
                    if self.account.status(instance) in endings:
                        break
                await asyncio.sleep(_RETRY_SECONDS)

    async def ask_again(self, instances: Iterable[str]) -> None:
        """Compare what the node says now with what it said before."""
        for instance in instances:
            promised = self.account.promised(instance)
            reply = await self._client.get(instance)
            self.account.hold_to(promised, reply)
            if reply:
                self._note(reply)
        status = await self._client.status()
        self.misbehaviour = status["misbehaviour"]
        # Only the stream still tells of a failure that a decision has replaced.
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT_SECONDS):
                while self._heard_up_to < status["last_sequence"]:
                    self._heard.clear()
                    await self._heard.wait()

    async def _offer(self, instance: str, vector: Vector) -> bool:
        await self.up.wait()
        self.account.offered(instance, vector)
        try:
            reply = await self._client.propose(instance, vector)
        except (Unreachable, Overloaded):
            return False
        except Conflict:
            reply = None
        self.account.answered(instance, reply)
        return True

    def _note(self, reply: Instance) -> None:
        before = self.account.status(reply.instance)
        self.account.note(reply)
        if self.account.status(reply.instance) not in (before, "pending"):
            if reply.instance not in self.ended_at:
                self.progressed_at = time.monotonic()
            self.ended_at[reply.instance] = time.monotonic()
