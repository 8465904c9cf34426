"""Feeds the replica its events, and acts on what it gives back, once for each turn of the loop."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import Context
from functools import partial
from typing import TypeVar

from ..protocol import Overloaded, UsageError
from ..protocol.feeds.ticker import News, Ticker
from ..protocol.jobs import Work
from ..protocol.means import Exact
from ..protocol.replica.participant import Certificate, Output, Participant, Shortfall
from .errors import Pruned, Unreachable
from .network.budget import work_seconds
from .store import SqliteStorage

_PRUNE_SECONDS = 1.0
# uvloop's timers count whole milliseconds, and a shorter one would spin.
_TIMER_RESOLUTION_SECONDS = 0.001

_Result = TypeVar("_Result")


class Driver:
    """After any failure of the replica or its store, nothing more goes into or comes out of either.

    `on_output` is also told the CPU time of a turn that saved nothing, which the peers who caused it pay for.
    A node that has feeds takes its turns through their `ticker`. The replica computes in an empty context,
    since a host's `numpy.seterr` would let one tiny input stop the node, and `schedule` gives each turn one.
    """

    def __init__(
        self,
        replica: Participant,
        ticker: Ticker | None,
        store: SqliteStorage,
        retention_seconds: float,
        schedule: Callable[[Callable[[], None]], None],
        on_output: Callable[[Output, News | None, float], None],
        on_failure: Callable[[Exception], None],
    ) -> None:
        self._replica = replica
        self._ticker = ticker
        self._store = store
        self._retention_seconds = retention_seconds
        self._schedule = schedule
        self._on_output = on_output
        self._on_failure = on_failure
        self._loop = asyncio.get_running_loop()
        self._worker = ThreadPoolExecutor(1, "bvc-geometry")
        self.committed_at = -math.inf
        """When a turn last wrote to the store."""
        self._stopped = False
        self._turn_due = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = 0.0
        self._prune_at = 0.0

    @property
    def open_instances(self) -> int:
        return self._replica.open_instances

    @property
    def behind(self) -> bool:
        return self._replica.behind

    @property
    def unread_peers(self) -> list[int]:
        return self._replica.unread_peers

    def start(self) -> None:
        """Take a first turn, for the instances that were recovered."""
        self._wake()

    def stop(self) -> None:
        self._stopped = True
        self._worker.shutdown(wait=False, cancel_futures=True)
        if self._timer:
            self._timer.cancel()

    def connected(self, peer: int) -> None:
        self._feed(self._replica.connected, peer)

    def disconnected(self, peer: int) -> None:
        self._feed(self._replica.disconnected, peer)

    def set_writable(self, peer: int, writable: bool) -> None:
        self._feed(self._replica.set_writable, peer, writable)

    def receive(self, peer: int, frame: bytes) -> bool:
        if self._stopped:
            return True
        try:
            useful = Context().run(self._replica.receive, peer, frame, time.monotonic())
        except Exception as error:
            self._fail(error)
            return True
        if not self._turn_due and self._replica.needs_turn:
            self._wake()
        return useful

    def propose(self, inputs: Mapping[str, Iterable[object]]) -> None:
        """The inputs are durable at the next output."""
        self.ask(self._replica.propose, inputs, time.monotonic())
        self._wake()

    def certify(self, instance: str) -> Certificate | Shortfall:
        found = self.ask(self._replica.certify, instance, time.monotonic())
        if isinstance(found, Shortfall):
            self._wake()
        return found

    def forget_signatures(self) -> None:
        self._feed(self._replica.forget_signatures)

    def set_key_counts(self, node: int, counts: Sequence[int]) -> None:
        self._feed(self._replica.set_key_counts, node, counts)

    def reschedule(self) -> None:
        """The ticker's deadline may have come closer."""
        if not self._stopped:
            self._arm_timer()

    def ask(self, method: Callable[..., _Result], *arguments: object) -> _Result:
        """Call the replica or the store for a client, whose own mistakes pass through."""
        if self._stopped:
            raise Unreachable("the node has stopped")
        try:
            return method(*arguments)
        except (UsageError, Overloaded, Pruned):
            raise
        except Exception as error:
            self._fail(error)
            raise Unreachable(f"the node has stopped: {error}") from error

    def _feed(self, method: Callable[..., object], *arguments: object) -> None:
        if self._stopped:
            return
        self._wake()
        try:
            Context().run(method, *arguments)
        except Exception as error:
            self._fail(error)

    def _wake(self) -> None:
        if not self._turn_due:
            self._turn_due = True
            self._schedule(self._turn)

    def _turn(self) -> None:
        self._turn_due = False
        if self._stopped:
            return
        try:
            started, commits = work_seconds(), self._store.commits
            if self._ticker:
                output, news = self._ticker.advance(time.monotonic(), time.time())
            else:
                output, news = self._replica.advance(time.monotonic()), None
            if committed := commits != self._store.commits:
                self.committed_at = time.monotonic()
            self._on_output(output, news, 0.0 if committed else work_seconds() - started)
            for instance, job in output.jobs:
                future = self._loop.run_in_executor(self._worker, job.run)
                future.add_done_callback(partial(self._on_solved, instance, job))
            self._prune()
            self._arm_timer()
        except Exception as error:
            self._fail(error)

    def _on_solved(self, instance: str, job: Work, future: asyncio.Future[Exact]) -> None:
        self._feed(lambda: self._replica.solved(instance, job, future.result()))

    def _prune(self) -> None:
        if self._retention_seconds and time.monotonic() >= self._prune_at:
            more = self._replica.prune_idle(self._store.now() - self._retention_seconds)
            self._prune_at = time.monotonic() + (0 if more else _PRUNE_SECONDS)

    def _arm_timer(self) -> None:
        """A timer that is set too early stays, since a needless turn is cheaper than moving it each time."""
        deadline = self._replica.deadline
        if self._retention_seconds:
            deadline = self._prune_at if deadline is None else min(deadline, self._prune_at)
        if self._ticker:
            deadline = self._ticker.deadline if deadline is None else min(deadline, self._ticker.deadline)
        if deadline is None:
            return
        if (delay := deadline - time.monotonic()) <= 0:
            self._wake()
        elif self._timer is None or deadline < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = deadline
            self._timer = self._loop.call_later(delay + _TIMER_RESOLUTION_SECONDS, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self._wake()

    def _fail(self, error: Exception) -> None:
        self.stop()
        self._on_failure(error)
