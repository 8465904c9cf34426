"""Playing a scenario on a cluster, through the nodes' API alone.

Proposals and mishaps share one clock. It stands still from when a mishap is due, while the nodes take the
proposals that came before it, until the mishap is in force. So the same instances meet the same troubles on a
busy machine as on an idle one, and in containers, which take far longer to restart, as in processes.
"""

import asyncio
import tempfile
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, ExitStack, suppress
from pathlib import Path
from typing import Any

from ...node import AsyncClient
from ...protocol import OperationError, UsageError
from .backends import Backend
from .caller import Caller
from .story import LinkMishap, Mishap, Scenario
from .verdict import Verdict, endings, judge

# How soon a daemon's death is noticed.
_WATCH_SECONDS = 1.0
# A failed instance becomes decided when its confirmations, and then its peers' decisions, arrive after all.
_DELAYS_TO_RECOVER = 2
_RECOVERY_SECONDS = 1.0

Narrator = Callable[[str], None]


def run_scenario(
    scenario: Scenario, backend: Backend, *, logs: Path | None = None, say: Narrator = lambda _: None
) -> Verdict:
    """The nodes' logs go to `logs`. Without it they are kept only on a failure, in a new temporary folder."""
    with ExitStack() as resources:
        try:
            verdict = play(scenario, backend.open(resources), backend, say)
        except Exception:
            # The first error is the one to report.
            with suppress(OperationError):
                _keep_logs(scenario, backend, logs, say)
            raise
        if logs or not verdict.passed:
            _keep_logs(scenario, backend, logs, say)
    return verdict


def play(
    scenario: Scenario, homes: Sequence[Path], backend: Backend | None = None, say: Narrator = lambda _: None
) -> Verdict:
    """On the running nodes whose directories are `homes`. Only mishaps need a back end."""
    performance = _Performance(scenario, homes, backend, say)
    check = backend.check if backend else lambda: None
    try:
        asyncio.run(performance.run())
    except OperationError:
        # A daemon's death, with its log, says more than the broken connections that it leaves.
        check()
        raise
    check()
    return judge(scenario, performance.callers, performance.started_at, performance.ended_at)


def _keep_logs(scenario: Scenario, backend: Backend, logs: Path | None, say: Narrator) -> None:
    directory = logs or Path(tempfile.mkdtemp(prefix=f"bvc-{scenario.name[:40]}-logs-"))
    try:
        backend.save_logs(directory)
    finally:
        if any(directory.iterdir()):
            say(f"The nodes' logs are in {directory}")
        elif not logs:
            directory.rmdir()


class _Performance:
    def __init__(
        self, scenario: Scenario, homes: Sequence[Path], backend: Backend | None, say: Narrator
    ) -> None:
        self._scenario, self._backend, self._say = scenario, backend, say
        self._clients = [AsyncClient.from_directory(home) for home in homes]
        self._callers = [Caller(client) for client in self._clients]
        self._honest = [caller for node, caller in enumerate(self._callers) if node not in scenario.liars]
        self.callers = {home.name: caller for home, caller in zip(homes, self._callers, strict=True)}
        self.started_at: dict[str, float] = {}
        self.ended_at = 0.0
        # A node that is being restarted must not be taken for one that has died.
        self._backend_turn = asyncio.Lock()

    async def run(self) -> None:
        async with AsyncExitStack() as stack:
            for client in self._clients:
                await stack.enter_async_context(client)
            await _first_of(
                self._tell_and_ask(),
                self._watch(),
                *(c.keep_proposing() if c in self._honest else _feed_liar(c) for c in self._callers),
                *(caller.keep_listening() for caller in self._honest),
            )

    async def _tell_and_ask(self) -> None:
        await self._tell()
        scenario, survivors = self._scenario, [caller for caller in self._honest if caller.up.is_set()]

        async def ended(statuses: tuple[str, ...]) -> None:
            await asyncio.gather(*(each.wait_for(scenario.instances, statuses) for each in survivors))

        await _first_of(ended(endings(scenario)), self._stalled())
        if scenario.failures != "none":
            # A late decision has to be valid too.
            seconds = _RECOVERY_SECONDS + _DELAYS_TO_RECOVER * scenario.longest_delay_seconds
            await _first_of(ended(("decided",)), asyncio.sleep(seconds))
        self.ended_at = time.monotonic()
        for caller in survivors:
            await caller.ask_again(scenario.instances)

    async def _stalled(self) -> None:
        """Return once nothing has moved for the timeout. A long backlog on a slow machine is no stall."""
        moved_at = time.monotonic()
        while (left := moved_at + self._scenario.timeout_seconds - time.monotonic()) > 0:
            await asyncio.sleep(left)
            moved_at = max(moved_at, *(caller.progressed_at for caller in self._honest))

    async def _tell(self) -> None:
        scenario = self._scenario
        events: list[tuple[float, Mishap | str]] = [(each.at_seconds, each) for each in scenario.mishaps]
        events += [(round(n * scenario.every_seconds, 9), name) for n, name in enumerate(scenario.instances)]
        origin = time.monotonic()
        # The sort is stable, so a mishap comes before a proposal of the same moment.
        for at_seconds, event in sorted(events, key=lambda pair: pair[0]):
            await asyncio.sleep(origin + at_seconds - time.monotonic())
            if isinstance(event, str):
                self.started_at[event] = time.monotonic()
                for caller, vector in zip(self._callers, scenario.instances[event], strict=True):
                    caller.give(event, vector)
            else:
                self._say(f"{at_seconds:7.2f} s  {event.words}")
                await self._inject(event)
                origin = time.monotonic() - at_seconds

    async def _inject(self, mishap: Mishap) -> None:
        if self._backend is None:
            raise UsageError(f"cannot {mishap.words} in a cluster that was already running")
        await _first_of(self._proposals_taken(), self._stalled())
        if isinstance(mishap, LinkMishap):
            await asyncio.to_thread(self._backend.impose, mishap.conditions)
            return
        for node in mishap.nodes:
            self._callers[node].up.clear()
        async with self._backend_turn:
            await asyncio.to_thread(self._backend.inflict, mishap.action, mishap.nodes)
        if mishap.action in ("restart", "resume"):
            for node in mishap.nodes:
                self._callers[node].up.set()

    async def _proposals_taken(self) -> None:
        for caller in self._honest:
            if caller.up.is_set():
                await caller.caught_up.wait()

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if self._backend:
                async with self._backend_turn:
                    await asyncio.to_thread(self._backend.check)


async def _feed_liar(caller: Caller) -> None:
    """A liar owes its caller nothing."""
    while True:
        with suppress(OperationError, UsageError):
            await caller.keep_proposing()


async def _first_of(*work: Coroutine[Any, Any, None]) -> None:
    """Run all until one returns or raises."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
