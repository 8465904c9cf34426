"""When the next instance of a run may start."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from itertools import chain, repeat

from ...protocol import OperationError, Parameters
from . import capacity

# The share of δ within which all the daemons must answer, to count as having time to spare.
_PROMPT_SHARE = 1 / 4


class Throttle:
    """Keeps a few instances at work. `probe` returns once every honest daemon has answered a request.

    Beside a silent node, a synchronous instance spends most of its time waiting for deadlines. So it gives up
    its place once it has had time for its work, if the daemons are seen to be keeping up.
    """

    def __init__(self, parameters: Parameters, probe: Callable[[], Awaitable[object]]) -> None:
        self._parameters, self._probe = parameters, probe
        self._open = asyncio.Semaphore(capacity.most_open(parameters))
        self._working = asyncio.Semaphore(capacity.instances_in_flight(parameters))
        self._probing: asyncio.Task[bool] | None = None

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        async with self._open:
            await self._working.acquire()
            place = asyncio.create_task(self._hold_place())
            place.add_done_callback(lambda _: self._working.release())
            try:
                yield
            finally:
                place.cancel()

    async def close(self) -> None:
        if self._probing:
            self._probing.cancel()
            await asyncio.wait([self._probing])

    async def _hold_place(self) -> None:
        if not self._parameters.synchronous:
            await asyncio.Event().wait()
        for seconds in chain(
            [capacity.work_seconds(self._parameters)], repeat(self._parameters.delta_seconds)
        ):
            await asyncio.sleep(seconds)
            if await self._keeping_up():
                return

    def _keeping_up(self) -> Awaitable[bool]:
        """Instances that started together share one probe."""
        if self._probing is None or self._probing.done():
            self._probing = asyncio.create_task(self._answers_promptly())
        return asyncio.shield(self._probing)

    async def _answers_promptly(self) -> bool:
        started = time.monotonic()
        # A daemon that has died is reported by the run itself.
        with suppress(OperationError):
            await self._probe()
            return time.monotonic() - started < _PROMPT_SHARE * self._parameters.delta_seconds
        return False
