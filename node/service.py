"""Proposing, reading and waiting: what a client can ask of a running node."""

import asyncio
import time
from collections.abc import Callable, Collection, Generator, Iterable, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..protocol import Conflict, InvalidInput, Overloaded
from ..protocol.replica.frames import check_instance_id
from ..protocol.replica.participant import Shortfall
from ..protocol.replica.storage import Record
from ..protocol.ticks import feed_of
from . import limits
from .client.certificates import envelope
from .driver import Driver
from .errors import Pruned, Unreachable
from .instances import Instance
from .store import SqliteStorage

# How often a reader of the stream looks whether the node has finished its rejoin.
_REJOINING_SECONDS = 0.25


@dataclass(eq=False, slots=True)
class _Watch:
    """Its records are kept current until none is pending, or the wait is over."""

    records: dict[str, Record | None]
    wait: float
    pending: set[str] = field(default_factory=set)
    timer: asyncio.TimerHandle | None = None
    done: asyncio.Future[None] = field(default_factory=asyncio.Future)


def _wake(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)


def _is_pending(record: Record | None) -> bool:
    return record is None or record.status == "pending"


class Service:
    def __init__(
        self,
        driver: Driver,
        store: SqliteStorage,
        names: Sequence[str],
        feeds: Collection[str],
        observe_latency: Callable[[float], None],
    ) -> None:
        self.waiters = 0
        self._loop = asyncio.get_running_loop()
        self._driver = driver
        self._store = store
        self._names = names
        self._feeds = feeds
        self._observe_latency = observe_latency
        self._watches: dict[str, set[_Watch]] = {}
        self._proposers: list[tuple[_Watch, float]] = []
        """Those whose inputs the next turn will commit, and when each came."""
        self._followers: set[asyncio.Future[None]] = set()
        self._certifiers: dict[str, set[asyncio.Future[None]]] = {}
        self._proposed_at: dict[str, float] = {}
        self._stopped = False

    async def propose(self, inputs: Mapping[str, Iterable[object]], wait: float) -> list[Instance]:
        limits.check_wait(wait)
        if len(inputs) > limits.MAX_BATCH:
            raise InvalidInput(f"a batch holds at most {limits.MAX_BATCH} inputs, not {len(inputs)}")
        for instance in inputs if self._feeds else ():
            if (feed := feed_of(check_instance_id(instance))) in self._feeds:
                raise Conflict(f"{instance} is a tick of the feed {feed}: give the node a reading instead")
        watch, started = _Watch(dict.fromkeys(inputs), wait), time.monotonic()
        self._check_room(wait > 0)
        self._driver.propose(inputs)
        # As the client gave them, they may take far more memory than the replica's copy.
        del inputs
        self._proposers.append((watch, started))
        await self._settle(watch)
        # A node that is told to misbehave may have saved nothing.
        return [
            Instance.from_record(each or Record(name), None, self._names)
            for name, each in watch.records.items()
        ]

    async def get(self, instance: str, wait: float) -> Instance | None:
        limits.check_wait(wait)
        record = self._driver.ask(self._store.record, check_instance_id(instance))
        self._check_room(wait > 0)
        if wait and _is_pending(record):
            watch = _Watch({instance: record}, wait)
            self._begin(watch)
            await self._settle(watch)
            record = watch.records[instance]
        if record and record.status == "pruned":
            raise Pruned(f"instance {instance} is past this node's retention")
        return record and Instance.from_record(record, None, self._names)

    async def certificate(self, instance: str, wait: float) -> dict[str, Any] | str:
        """The envelope, or why there is none yet."""
        end = time.monotonic() + wait
        await self.get(instance, wait)
        with self.waiter(wait > 0):
            while isinstance(found := self._driver.certify(instance), Shortfall):
                if (left := end - time.monotonic()) <= 0:
                    return found.reason
                sleepers = self._certifiers.setdefault(instance, set())
                try:
                    await self.sleep(sleepers, min(left, found.retry_seconds))
                finally:
                    if not sleepers:
                        self._certifiers.pop(instance, None)
        return envelope(found.payload, {self._names[node]: each for node, each in found.signatures.items()})

    async def outcomes(self, after: int, wait: float) -> list[Instance]:
        """The next page of the stream, which is empty if nothing comes within `wait`."""
        store = self._store
        if store.identity.condition == "rejoining" and (after == 0 or after >= store.last_pruned_outcome):
            # The peers may yet show that newer positions were used before, and then they all move.
            unread = max(after, store.last_pruned_outcome) < store.last_kept_outcome
            page = self._driver.ask(store.outcomes, after, self._names) if unread else []
            page = [each for each in page if (each.sequence or 0) <= store.last_kept_outcome]
            await self.sleep(self._followers, 0 if page else min(wait, _REJOINING_SECONDS))
            return page
        # A number from another node's stream would silently skip this one's events up to it.
        if not 0 <= after <= self._store.last_outcome:
            raise InvalidInput(
                f"after must be from 0 to this node's last sequence number, {self._store.last_outcome}, "
                f"not {after}: each node numbers its own stream"
            )
        if wait and max(after, self._store.last_pruned_outcome) >= self._store.last_outcome:
            await self.sleep(self._followers, wait)
        elif wait:
            # A reader of a long backlog must let the links have their turn.
            await asyncio.sleep(0)
        return self._driver.ask(self._store.outcomes, after, self._names)

    @contextmanager
    def waiter(self, waiting: bool = True) -> Generator[None]:
        self._check_room(waiting)
        self.waiters += waiting
        try:
            yield
        finally:
            self.waiters -= waiting

    async def sleep(self, sleepers: set[asyncio.Future[None]], seconds: float) -> None:
        """Until `wake` is given that set, or the time is up."""
        future = self._loop.create_future()
        timer = self._loop.call_later(seconds, _wake, future)
        sleepers.add(future)
        try:
            await self._until(future)
        finally:
            timer.cancel()
            sleepers.discard(future)

    def wake(self, sleepers: Iterable[asyncio.Future[None]]) -> None:
        for future in sleepers:
            _wake(future)

    def on_saved(self, records: list[Record]) -> None:
        """Called after every turn. The turn that follows a proposal always commits it."""
        settled = False
        for record in records:
            instance, pending = record.instance, record.status == "pending"
            settled = settled or not pending
            if not pending or record.life != "open":
                started = self._proposed_at.pop(instance, None)
                if started is not None and record.status == "decided":
                    self._observe_latency(time.monotonic() - started)
            for watch in self._watches.get(instance, ()):
                watch.records[instance] = record
                if not pending:
                    watch.pending.discard(instance)
                    if not watch.pending:
                        _wake(watch.done)
        if self._proposers:
            self._acknowledge({record.instance: record for record in records})
        if settled:
            self.wake(self._followers)

    def on_signed(self, instances: list[str]) -> None:
        for instance in instances:
            self.wake(self._certifiers.get(instance, ()))

    def stop(self) -> None:
        self._stopped = True
        watching = {watch.done for watches in self._watches.values() for watch in watches}
        self.wake(watching.union(self._followers, *self._certifiers.values()))
        self.wake([watch.done for watch, _ in self._proposers])

    def _check_room(self, waiting: bool) -> None:
        if waiting and self.waiters >= limits.MAX_WAITERS:
            raise Overloaded(
                f"{limits.MAX_WAITERS} requests and streams are waiting already: try again later"
            )

    def _acknowledge(self, saved: dict[str, Record]) -> None:
        """Only now does a proposer's wait begin, so that no answer can come before the commit."""
        for watch, started in self._proposers:
            if watch.done.cancelled():
                continue
            for instance in watch.records:
                # A repeated proposal saves nothing.
                record = watch.records[instance] = saved.get(instance) or self._store.record(instance)
                if record and record.life == "open" and record.status == "pending":
                    self._proposed_at.setdefault(instance, started)
            self._begin(watch)
        self._proposers.clear()

    def _begin(self, watch: _Watch) -> None:
        if watch.wait:
            watch.pending = {instance for instance, record in watch.records.items() if _is_pending(record)}
        if not watch.pending:
            _wake(watch.done)
            return
        for instance in watch.pending:
            self._watches.setdefault(instance, set()).add(watch)
        watch.timer = self._loop.call_later(watch.wait, _wake, watch.done)

    async def _settle(self, watch: _Watch) -> None:
        self.waiters += (waiting := watch.wait > 0)
        try:
            await self._until(watch.done)
        finally:
            self.waiters -= waiting
            if watch.timer:
                watch.timer.cancel()
                for instance in watch.records:
                    if watches := self._watches.get(instance):
                        watches.discard(watch)
                        if not watches:
                            del self._watches[instance]

    async def _until(self, future: asyncio.Future[None]) -> None:
        if not self._stopped:
            await future
        if self._stopped:
            raise Unreachable("the node has stopped")
