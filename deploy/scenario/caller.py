"""The application beside one node: it proposes, listens, and remembers what the node told it."""

import asyncio
import time
from collections.abc import Iterable
from contextlib import aclosing, suppress

from ...node import AsyncClient, Instance, Unreachable
from ...protocol import Conflict, Overloaded
from ...protocol.vectors import Vector

_RETRY_SECONDS = 0.1
_LONGEST_WAIT_SECONDS = 5.0


class Caller:
    """A proposal is repeated until it is acknowledged, and never after: the node must then keep it."""

    def __init__(self, client: AsyncClient) -> None:
        self._client = client
        self._waiting: asyncio.Queue[tuple[str, Vector]] = asyncio.Queue()
        self.up = asyncio.Event()
        """Clear while the story has the node down or paused."""
        self.up.set()
        self.inputs: dict[str, Vector] = {}
        """Those that the node has, or may have, taken."""
        self.replies: dict[str, Instance] = {}
        """The first decision of each instance, or else the latest answer."""
        self.ended_at: dict[str, float] = {}
        self.retracted: set[str] = set()
        """Instances whose decision the node later changed or forgot."""
        self.misbehaviour: dict[str, dict[str, int]] = {}

    def give(self, instance: str, vector: Vector) -> None:
        self._waiting.put_nowait((instance, vector))

    async def keep_proposing(self) -> None:
        while True:
            instance, vector = await self._waiting.get()
            while not await self._offer(instance, vector):
                pass

    async def keep_listening(self) -> None:
        async with aclosing(self._client.decisions(reconnect=True)) as events:
            async for event in events:
                if event.decided:
                    self._note(event)

    async def wait_for(self, instances: Iterable[str], endings: tuple[str, ...]) -> None:
        """Return once each instance has one of these statuses."""
        for instance in instances:
            while instance not in self.replies or self.replies[instance].status not in endings:
                with suppress(Unreachable):
                    reply = await self._client.get(instance, wait=_LONGEST_WAIT_SECONDS)
                    if reply and self._note(reply).status in endings:
                        break
                await asyncio.sleep(_RETRY_SECONDS)

    async def ask_again(self, instances: Iterable[str]) -> None:
        for instance in instances:
            had_decided = instance in self.replies and self.replies[instance].decided
            reply = await self._client.get(instance)
            if had_decided and not (reply and reply.decided):
                self.retracted.add(instance)
            elif reply:
                self._note(reply)
        self.misbehaviour = (await self._client.status())["misbehaviour"]

    async def _offer(self, instance: str, vector: Vector) -> bool:
        await self.up.wait()
        self.inputs[instance] = vector
        try:
            await self._client.propose(instance, vector)
        except Conflict:
            # The others finished without this input, so validity must hold without it.
            del self.inputs[instance]
        except (Unreachable, Overloaded):
            await asyncio.sleep(_RETRY_SECONDS)
            return False
        return True

    def _note(self, reply: Instance) -> Instance:
        earlier = self.replies.get(reply.instance)
        if earlier and earlier.decided and earlier.decision != reply.decision:
            # An undecided answer may only have been overtaken by the stream.
            if reply.decided:
                self.retracted.add(reply.instance)
            return earlier
        if reply.status != "pending" and not (earlier and earlier.status == reply.status):
            self.ended_at[reply.instance] = time.monotonic()
        self.replies[reply.instance] = reply
        return reply
