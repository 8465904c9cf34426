"""Playing a scenario on a cluster, through the nodes' API alone.

Proposals and mishaps share one clock. It stands still from when a mishap is due, while the nodes take the
proposals that came before it, until the mishap is in force. So the same instances meet the same troubles on a
busy machine as on an idle one, and in containers, which take far longer to restart, as in processes.
"""

import asyncio
import random
import secrets
import time
from collections.abc import Callable, Coroutine, Mapping
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any

from ...node import AsyncClient
from ...protocol import OperationError, Parameters, UsageError
from ..run.capacity import patience_seconds
from ..testing.cluster import CLUSTERS, ComposeCluster
from ..testing.testbed import Testbed
from .caller import Caller
from .story import LinkMishap, Mishap, Scenario, random_inputs
from .verdict import Verdict, endings, judge

# How soon a daemon's death is noticed.
_WATCH_SECONDS = 1.0
# A failed instance becomes decided when its confirmations, and then its peers' decisions, arrive after all.
_DELAYS_TO_RECOVER = 2
_RECOVERY_SECONDS = 1.0

Narrator = Callable[[str], None]


def stage(scenario: Scenario, on: str) -> Testbed:
    """A cluster for `run_scenario`, not yet started. Whatever it could not go through is refused here."""
    cluster = CLUSTERS[on](
        scenario.parameters,
        byzantine=scenario.liars,
        settings=scenario.settings,
        relay=scenario.troubled_links,
        autostart=False,
    )
    if isinstance(cluster, ComposeCluster) and (pause := scenario.first("pause")):
        cluster.require_pausing(pause.words)
    return cluster


def run_scenario(
    scenario: Scenario, cluster: Testbed, *, logs: Path | None = None, say: Narrator = lambda _: None
) -> Verdict:
    """The nodes' logs go to `logs`. Without it they are kept only on a failure, in a new temporary folder."""

    def keep_logs() -> None:
        if kept := cluster.save_logs(logs):
            say(f"The nodes' logs are in {kept}")

    with cluster:
        try:
            cluster.start()
            cluster.wait_for_mesh()
            clients = {name: cluster.async_client(name) for name in cluster.names}
            verdict = _Performance(scenario, clients, cluster, say).play()
        except Exception:
            # The first error is the one to report.
            with suppress(OperationError):
                keep_logs()
            raise
        if logs or not verdict.passed:
            keep_logs()
    return verdict


def try_cluster(
    parameters: Parameters, liars: Mapping[int, str], clients: Mapping[str, AsyncClient]
) -> Verdict:
    """Agree once on random inputs, wherever the nodes run. `clients` are by name, in the cluster's order."""
    trial = Scenario(
        name="check",
        parameters=parameters,
        settings={},
        liars=liars,
        instances={f"check-{secrets.token_hex(4)}": random_inputs(parameters, random.Random())},
        timeout_seconds=patience_seconds(parameters),
    )
    return _Performance(trial, clients, None, lambda _: None).play()


class _Performance:
    """Only mishaps need the cluster itself. The clients are closed at the end."""

    def __init__(
        self, scenario: Scenario, clients: Mapping[str, AsyncClient], cluster: Testbed | None, say: Narrator
    ) -> None:
        self._scenario, self._cluster, self._say = scenario, cluster, say
        self._names, self._clients = list(clients), list(clients.values())
        self._callers = [Caller(client) for client in self._clients]
        self._honest = [caller for node, caller in enumerate(self._callers) if node not in scenario.liars]
        self._started_at: dict[str, float] = {}
        self._ended_at = 0.0
        # A node that is being restarted must not be taken for one that has died.
        self._cluster_turn = asyncio.Lock()

    def play(self) -> Verdict:
        try:
            asyncio.run(self._run())
        except OperationError:
            # A daemon's death, with its log, says more than the broken connections that it leaves.
            self._check()
            raise
        self._check()
        callers = dict(zip(self._names, self._callers, strict=True))
        return judge(self._scenario, callers, self._started_at, self._ended_at)

    def _check(self) -> None:
        if self._cluster:
            self._cluster.check()

    async def _run(self) -> None:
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
        self._ended_at = time.monotonic()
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
                self._started_at[event] = time.monotonic()
                for caller, vector in zip(self._callers, scenario.instances[event], strict=True):
                    caller.give(event, vector)
            else:
                self._say(f"{at_seconds:7.2f} s  {event.words}")
                await self._inject(event)
                origin = time.monotonic() - at_seconds

    async def _inject(self, mishap: Mishap) -> None:
        if self._cluster is None:
            raise UsageError(f"cannot {mishap.words} in a cluster that was already running")
        await _first_of(self._proposals_taken(), self._stalled())
        inflict = getattr(self._cluster, mishap.action)
        if isinstance(mishap, LinkMishap):
            await asyncio.to_thread(inflict, *mishap.arguments)
            return
        for node in mishap.nodes:
            self._callers[node].up.clear()
        async with self._cluster_turn:
            # Killing or restarting a node would hide that it had died already.
            await asyncio.to_thread(self._check)
            await asyncio.to_thread(inflict, *mishap.nodes)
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
            async with self._cluster_turn:
                await asyncio.to_thread(self._check)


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
