"""The replica's storage in SQLite, with retention and the ordered stream of outcomes."""

import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from ...protocol.replica.storage import Batch, Position, Record, Recovered, Said
from ..errors import Pruned
from ..instances import Instance
from .database import STORE_FILE, open_database, storage_error
from .rows import State, checksum_of, record_of, seal, update_sleepers

# One page of the stream, and one step of pruning, each take a few milliseconds.
_PAGE_ROWS = 256
_PAGE_BYTES = 256 << 10

_OUTCOMES = ("decided", "failed", "expired")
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
    """Every failure is a StorageError, after which the store may only be closed."""

    def __init__(self, directory: Path, fingerprint: str, name: str, *, fsync: bool = True) -> None:
        self.path = directory / STORE_FILE
        self.commits = 0
        self.commit_seconds = 0.0
        self.outcome_counts: Counter[str] = Counter()
        with ExitStack() as resources:
            try:
                self._database = open_database(self.path, fingerprint, name, fsync=fsync, resources=resources)
                self._read_state()
            except _FAILURES as error:
                raise storage_error(self.path, error) from error
            self._resources = resources.pop_all()

    def close(self) -> None:
        self._resources.close()

    @_guarded
    def recover(self) -> Recovered:
        rows = self._database.execute("SELECT instance, body FROM instances WHERE idle_since = 0")
        opened = [record_of(instance, body) for instance, body in rows]
        return Recovered(self._last_said, opened, dict(self._positions))

    @_guarded
    def commit(self, batch: Batch) -> None:
        started = time.perf_counter()
        database = self._database
        database.execute("BEGIN")
        if batch.records:
            self._write_records(list(batch.records.values()))
        if batch.sleepers:
            update_sleepers(database, list(batch.sleepers.values()))
        if batch.erased:
            database.executemany("DELETE FROM log WHERE sequence = ?", zip(batch.erased))
        if batch.said:
            rows = [(*said, checksum_of(*said)) for said in batch.said]
            database.executemany("INSERT INTO log VALUES (?, ?, ?, ?)", rows)
            self._last_said = batch.said[-1].sequence
        if batch.positions or batch.erased:
            self._positions.update(batch.positions)
            self._write_state()
        database.execute("COMMIT")
        self.commits += 1
        self.commit_seconds += time.perf_counter() - started

    @_guarded
    def record(self, instance: str) -> Record | None:
        row = self._database.execute("SELECT body FROM instances WHERE instance = ?", (instance,)).fetchone()
        return row and record_of(instance, row[0])

    @_guarded
    def log(self, after: int, limit: int, max_bytes: int, instance: str | None = None) -> list[Said]:
        only = "" if instance is None else "AND instance = :instance"
        query = f"SELECT * FROM log WHERE sequence > :after {only} ORDER BY sequence LIMIT :limit"
        page: list[Said] = []
        with closing(
            self._database.execute(query, {"after": after, "instance": instance, "limit": limit})
        ) as rows:
            for sequence, owner, chunk, checksum in rows:
                if checksum != checksum_of(sequence, owner, chunk):
                    raise ValueError(f"log entry {sequence} fails its checksum")
                page.append(Said(sequence, owner, chunk))
                if (max_bytes := max_bytes - len(chunk)) <= 0:
                    break
        return page

    @_guarded
    def awaiting(self, peer: int, after: str, limit: int) -> list[str]:
        rows = self._database.execute(
            "SELECT instance FROM instances INDEXED BY instances_awaiting"
            " WHERE awaiting IS NOT NULL AND instance > ? AND instr(awaiting, ?) ORDER BY instance LIMIT ?",
            (after, bytes([peer]), limit),
        )
        return [instance for (instance,) in rows]

    @_guarded
    def outcomes(self, after: int) -> list[Instance]:
        """The next page of the stream, each as it was at the time. 0 starts at the oldest that is kept."""
        if 0 < after < self.last_pruned_outcome:
            raise Pruned(
                f"outcomes up to {self.last_pruned_outcome} are past this node's retention, "
                f"so the stream cannot resume after {after} without a gap"
            )
        query = (
            "SELECT sequence, instance, outcomes.status, reason, body"
            " FROM outcomes LEFT JOIN instances USING (instance) WHERE sequence > ? ORDER BY sequence LIMIT ?"
        )
        page: list[Instance] = []
        size = 0
        with closing(self._database.execute(query, (after, _PAGE_ROWS))) as rows:
            for sequence, instance, status, reason, body in rows:
                record = record_of(instance, body)
                if record.status != status:
                    record = Record(instance, status=status, input=record.input, reason=reason)
                page.append(Instance.from_record(record, sequence))
                if (size := size + len(body)) >= _PAGE_BYTES:
                    break
        return page

    @_guarded
    def prune(self, before: float) -> bool:
        """Make tombstones of some instances that have been idle since that Unix time. True if any went."""
        database = self._database
        # The stream goes first, so that none of its entries outlives the decision that it reports.
        oldest = database.execute(
            "SELECT sequence, at FROM outcomes ORDER BY sequence LIMIT ?", (_PAGE_ROWS,)
        )
        upto = 0
        for sequence, at in oldest.fetchall():
            if at > before:
                break
            upto = sequence
        query = "SELECT instance FROM instances WHERE idle_since > 0 AND idle_since <= ? LIMIT ?"
        idle = [] if upto else database.execute(query, (before, _PAGE_ROWS)).fetchall()
        if not upto and not idle:
            return False
        database.execute("BEGIN")
        database.execute("DELETE FROM outcomes WHERE sequence <= ?", (upto,))
        self.last_pruned_outcome = max(self.last_pruned_outcome, upto)
        for instance in idle:
            (last,) = database.execute(
                "SELECT max(sequence) FROM log WHERE instance = ?", instance
            ).fetchone()
            self.last_pruned_entry = max(self.last_pruned_entry, last or 0)
        database.executemany("DELETE FROM log WHERE instance = ?", idle)
        # A new row, since rows that shrink in place would leave their pages mostly empty for ever.
        database.executemany("REPLACE INTO instances VALUES (?, 'pruned', NULL, NULL, x'')", idle)
        self._write_state()
        database.execute("COMMIT")
        return True

    def _write_records(self, records: list[Record]) -> None:
        # Pruning follows the stream's order, so its times must not fall when the clock is set back.
        now = self._written_at = max(time.time(), self._written_at)
        for record in records:
            if record.status in _OUTCOMES:
                self._note_outcome(record, now)
        self._database.executemany(
            "INSERT INTO instances VALUES (?1, ?2, ?3, ?4, ?5)"
            " ON CONFLICT (instance) DO UPDATE SET status = ?2, idle_since = ?3, awaiting = ?4, body = ?5",
            [
                (
                    record.instance,
                    record.status,
                    0 if record.life == "open" else now,
                    record.awaiting if record.life == "asleep" and record.awaiting else None,
                    seal(record.instance, record[1:]),
                )
                for record in records
            ],
        )

    def _note_outcome(self, record: Record, now: float) -> None:
        query = "SELECT status FROM instances WHERE instance = ?"
        if self._database.execute(query, (record.instance,)).fetchone() != (record.status,):
            self.last_outcome += 1
            self.outcome_counts[record.status] += 1
            row = (self.last_outcome, record.instance, record.status, record.reason, now)
            self._database.execute("INSERT INTO outcomes VALUES (?, ?, ?, ?, ?)", row)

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
        self._written_at: float = at
        self._positions = {peer: Position(*position) for peer, position in state.positions}

    def _write_state(self) -> None:
        counters = self._last_said, self.last_outcome, self.last_pruned_outcome
        State(*counters, tuple(self._positions.items()), self.last_pruned_entry).write(self._database)
