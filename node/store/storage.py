"""The replica's storage in SQLite, with the counters and transactions that all its tables share."""

import secrets
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from ...protocol.replica.storage import PRUNED_BY_PEERS, Batch, Identity, LogEntry, Pruning, Record, Recovered
from ..errors import Pruned
from ..instances import Instance
from .database import STORE_FILE, check_structure, lock_directory, new_store_id, open_database, storage_error
from .distances import check_distances, with_distances, write_distances
from .echoes import check_echoes, delete_echoes, read_echoes, write_echoes
from .feeds import decided_ticks, newest_decided_tick, read_feeds, write_feeds
from .retention import bury, idle_instances, last_old_outcome, lift_marks
from .rows import PAGE_BYTES, PAGE_ROWS, State, body_of, checksum_of, record_of, update_evicted
from .stream import read_outcomes, write_outcomes

# More positions than any node uses.
_LEAP = 1 << 36
# While nothing is written or pruned, the store's time is saved this often.
_CLOCK_SECONDS = 60.0
_SLOW_SECONDS = 1.0

# Damage shows as SQLite's own error, or as a row of the wrong shape.
_FAILURES = (sqlite3.Error, OSError, ValueError, TypeError)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _guarded(
    method: Callable[Concatenate["SqliteStorage", _Arguments], _Result],
) -> Callable[Concatenate["SqliteStorage", _Arguments], _Result]:
    @wraps(method)
    def guarded(store: "SqliteStorage", *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            return method(store, *args, **kwargs)
        except _FAILURES as error:
            raise storage_error(store.path, error) from error

    return guarded


class SqliteStorage:
    """Every failure is a StorageError, after which the store may only be closed.

    `locked` says that the caller holds the directory's lock.
    """

    def __init__(
        self, directory: Path, fingerprint: str, name: str, *, fsync: bool = True, locked: bool = False
    ) -> None:
        self.path = directory / STORE_FILE
        self.commits = self.slow_commits = 0
        self.on_slow_commit: Callable[[float], None] = lambda _seconds: None
        self.commit_seconds = 0.0
        self.writing_since: float | None = None
        """When the write in progress began, on the monotonic clock. Other threads may read it."""
        self.outcome_counts: Counter[str] = Counter()
        self._open_statuses: dict[str, str] = {}
        """Of the records that were last written as open, which spares reading them."""
        with ExitStack() as resources:
            try:
                if not locked:
                    resources.enter_context(lock_directory(directory))
                self._database = open_database(self.path, fingerprint, name, fsync=fsync, resources=resources)
                self._read_state()
            except _FAILURES as error:
                raise storage_error(self.path, error) from error
            self._resources = resources.pop_all()
        self.last_kept_outcome = self.last_outcome
        """The last that the store had when it was opened. A node that is rejoining serves no later one."""

    @property
    def size_bytes(self) -> int:
        """Of the main file, or 0 if somebody has taken it away."""
        try:
            return self.path.stat().st_size
        except OSError:
            return 0

    def close(self) -> None:
        self._resources.close()

    def now(self) -> float:
        """The time by which retention goes. It runs only while the store is open, and no clock can set it."""
        return self._clock_offset + time.monotonic()

    @_guarded
    def begin(self) -> Identity:
        start = max(_microseconds(), self.identity.start + 1)
        with self._transaction():
            self.identity = self.identity._replace(start=start)
            self._write_state()
        return self.identity

    @_guarded
    def rejoin(self) -> None:
        """The log and the stream go on from the time. The replica skips on if its peers remember more."""
        at, last = _microseconds(), max(self._last_said, self.last_outcome)
        if at <= last:
            # An earlier clock was ahead. What follows a backup's last position may have been used since.
            at = last + _LEAP + secrets.randbelow(_LEAP)
        with self._transaction():
            self._skip_to(at)
            self.identity = Identity(new_store_id(), at, self.identity.start, "rejoining")
            self._write_state()

    @_guarded
    def check_rows(self) -> None:
        """Read everything, which a start does not."""
        database = self._database
        check_structure(database)
        check_echoes(database)
        check_distances(database)
        for row in database.execute("SELECT instance, body FROM instances"):
            record_of(*row)
        after = 0
        while page := self.log(after, PAGE_ROWS, PAGE_BYTES):
            after = page[-1].sequence

    @_guarded
    def recover(self) -> Recovered:
        rows = self._database.execute("SELECT instance, body FROM instances WHERE idle_since = 0")
        opened = [record_of(instance, body) for instance, body in rows]
        return Recovered(self._last_said, opened, dict(self._positions))

    @_guarded
    def commit(self, batch: Batch) -> None:
        database = self._database
        with self._transaction():
            if batch.skip_to:
                self._skip_to(batch.skip_to)
            if batch.records:
                self._write_records(list(batch.records.values()))
            if batch.evicted:
                update_evicted(database, list(batch.evicted.values()))
            if batch.erased:
                database.executemany("DELETE FROM log WHERE sequence = ?", zip(batch.erased))
            if batch.entries:
                rows = [(*said, checksum_of(*said)) for said in batch.entries]
                database.executemany("INSERT INTO log VALUES (?, ?, ?, ?)", rows)
                self._last_said = max(self._last_said, batch.entries[-1].sequence)
            if batch.echoes or batch.unechoed:
                write_echoes(database, batch.echoes)
                delete_echoes(database, zip(batch.unechoed))
            if batch.marks or batch.values:
                self.feeds.lift(marks=batch.marks, values=batch.values)
                write_feeds(database, self.feeds)
            # The newest entry shows how long the log has been, until it is erased.
            if batch.positions or batch.identity or batch.skip_to or self._last_said in batch.erased:
                self._positions.update(batch.positions)
                self.identity = batch.identity or self.identity
                self._write_state()

    @_guarded
    def record(self, instance: str) -> Record | None:
        row = self._database.execute("SELECT body FROM instances WHERE instance = ?", (instance,)).fetchone()
        if row is None:
            return record_of(instance, b"") if self.feeds.covers(instance) else None
        return with_distances(self._database, record_of(instance, row[0]))

    @_guarded
    def decided_ticks(self, first: str, last: str, limit: int, newest: bool) -> list[Record]:
        return decided_ticks(self._database, first, last, limit, newest=newest)

    @_guarded
    def newest_decided_tick(self, after: str, upto: str) -> str | None:
        return newest_decided_tick(self._database, after, upto)

    @_guarded
    def log(self, after: int, limit: int, max_bytes: int, instance: str | None = None) -> list[LogEntry]:
        only = "" if instance is None else "AND instance = :instance"
        query = f"SELECT * FROM log WHERE sequence > :after {only} ORDER BY sequence LIMIT :limit"
        page: list[LogEntry] = []
        with closing(
            self._database.execute(query, {"after": after, "instance": instance, "limit": limit})
        ) as rows:
            for sequence, owner, chunk, checksum in rows:
                if checksum != checksum_of(sequence, owner, chunk):
                    raise ValueError(f"log entry {sequence} fails its checksum")
                page.append(LogEntry(sequence, owner, chunk))
                if (max_bytes := max_bytes - len(chunk)) <= 0:
                    break
        return page

    @_guarded
    def echoes(self, instance: str, only: tuple[int, int] | None = None) -> list[bytes]:
        return read_echoes(self._database, instance, only)

    @_guarded
    def awaiting(self, peer: int, after: str, limit: int) -> list[str]:
        rows = self._database.execute(
            "SELECT instance FROM instances INDEXED BY instances_awaiting"
            " WHERE awaiting IS NOT NULL AND instance > ? AND instr(awaiting, ?) ORDER BY instance LIMIT ?",
            (after, bytes([peer]), limit),
        )
        return [instance for (instance,) in rows]

    @_guarded
    def ids(self, after: str, limit: int) -> list[tuple[str, bool]]:
        # Only a body that may have the reason is decoded.
        rows = self._database.execute(
            "SELECT instance, status,"
            " CASE WHEN status IN ('expired', 'failed') AND instr(body, ?) THEN body END"
            " FROM instances WHERE instance > ? ORDER BY instance LIMIT ?",
            (PRUNED_BY_PEERS.encode(), after, limit),
        )
        return [
            (name, record_of(name, body).is_known_pruned if body else status == "pruned")
            for name, status, body in rows
        ]

    @_guarded
    def outcomes(self, after: int, names: Sequence[str] = ()) -> list[Instance]:
        """The next page of the stream, each as it was at the time. 0 starts at the oldest that is kept."""
        if 0 < after < self.identity.rejoined_at:
            raise Pruned(f"this node has rejoined since position {after}: read its stream again from 0")
        if 0 < after < self.last_pruned_outcome:
            raise Pruned(
                f"outcomes up to {self.last_pruned_outcome} are past this node's retention, "
                f"{'or from before it rejoined, ' * bool(self.identity.rejoined_at)}"
                f"so the stream cannot resume after {after} without a gap"
            )
        return read_outcomes(self._database, after, names)

    @_guarded
    def prune_idle(self, before: float) -> Pruning:
        """Make tombstones of some instances that have been idle since that `now()`."""
        database = self._database
        # The stream goes first, so that none of its entries outlives the decision that it reports.
        upto = last_old_outcome(database, before)
        idle = {} if upto else idle_instances(database, self.feeds, before)
        if upto or idle or self.now() >= self._clock_saved + _CLOCK_SECONDS:
            with self._transaction():
                database.execute("DELETE FROM outcomes WHERE sequence <= ?", (upto,))
                self.last_pruned_outcome = max(self.last_pruned_outcome, upto)
                lift_marks(database, self.feeds, idle)
                self._bury(list(idle))
                self._write_state()
        return Pruning(list(idle), more=bool(upto or idle))

    @contextmanager
    def _transaction(self) -> Generator[None]:
        self.writing_since = started = time.monotonic()
        try:
            self._database.execute("BEGIN")
            yield
            self._database.execute("COMMIT")
        finally:
            self.writing_since = None
        self.commits += 1
        self.commit_seconds += (seconds := time.monotonic() - started)
        if seconds > _SLOW_SECONDS:
            self.slow_commits += 1
            self.on_slow_commit(seconds)

    def _skip_to(self, position: int) -> None:
        """What the stream still holds moves up too, so that it can be read from 0 without a gap."""
        self._last_said, at = position, max(position, self.last_outcome + 1)
        shift = at - self.last_pruned_outcome
        self._database.execute("UPDATE outcomes SET sequence = sequence + ?", (shift,))
        self.last_pruned_outcome, self.last_outcome = at, self.last_outcome + shift
        self.last_kept_outcome += shift

    def _bury(self, instances: list[str]) -> None:
        self.last_pruned_entry = max(self.last_pruned_entry, bury(self._database, self.feeds, instances))

    def _write_records(self, records: list[Record]) -> None:
        now = self.now()
        if adopted := [record.instance for record in records if record.status == "pruned"]:
            self._bury(adopted)
            records = [record for record in records if record.status != "pruned"]
        if news := [record for record in records if self._is_new_outcome(record)]:
            write_outcomes(self._database, news, self.last_outcome, now)
            write_distances(self._database, news)
            self.last_outcome += len(news)
            for record in news:
                self.outcome_counts[record.status] += 1
        self._database.executemany(
            "INSERT INTO instances VALUES (?, ?, ?, ?, ?) ON CONFLICT (instance) DO UPDATE"
            " SET status = excluded.status, idle_since = excluded.idle_since,"
            " awaiting = excluded.awaiting, body = excluded.body WHERE status != 'pruned'",
            [
                (
                    record.instance,
                    record.status,
                    0 if record.life == "open" else now,
                    record.awaiting if record.life == "asleep" and record.awaiting else None,
                    body_of(record),
                )
                for record in records
            ],
        )

    def _is_new_outcome(self, record: Record) -> bool:
        """Call it once for each record, before that is written."""
        instance, status = record.instance, record.status
        before = self._open_statuses.pop(instance, None)
        if record.life == "open":
            self._open_statuses[instance] = status
        if status == "pending" or before:
            return status not in ("pending", before)
        query = "SELECT status FROM instances WHERE instance = ?"
        return self._database.execute(query, (instance,)).fetchone() != (status,)

    def _read_state(self) -> None:
        def first(query: str, default: Any) -> Any:
            return self._database.execute(query).fetchone() or default

        state = State.read(self._database)
        newest = "ORDER BY sequence DESC LIMIT 1"
        (newest_said,) = first(f"SELECT sequence FROM log {newest}", (0,))
        newest_outcome, at = first(f"SELECT sequence, at FROM outcomes {newest}", (0, 0.0))
        self._last_said: int = max(state.last_said, newest_said)
        self.last_outcome: int = max(state.last_outcome, newest_outcome)
        self.last_pruned_outcome: int = state.last_pruned_outcome
        self.last_pruned_entry: int = state.last_pruned_entry
        self.identity: Identity = state.identity
        self._positions = dict(state.positions)
        self.feeds = read_feeds(self._database)
        (idle_since,) = first("SELECT max(idle_since) FROM instances WHERE idle_since IS NOT NULL", ())
        # Pruning follows the stream's order, so the time goes on from past every row's.
        self._clock_saved: float = max(state.clock, at, idle_since or 1.0)
        self._clock_offset = self._clock_saved - time.monotonic()

    def _write_state(self) -> None:
        counters = self._last_said, self.last_outcome, self.last_pruned_outcome
        self._clock_saved, positions = self.now(), tuple(self._positions.items())
        State(*counters, positions, self.last_pruned_entry, self.identity, self._clock_saved).write(
            self._database
        )


def _microseconds() -> int:
    return time.time_ns() // 1000
