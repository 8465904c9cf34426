"""What the rows hold. SQLite notices damage only to its own structure, so each row has a checksum."""

import sqlite3
from typing import Any, NamedTuple, Self
from zlib import crc32

import msgpack

from ...protocol.replica.incarnation import Incarnation
from ...protocol.replica.storage import Identity, Position, Record, map_vectors
from ...protocol.vectors import pack

# One page of the stream, and one step of pruning, each take a few milliseconds.
PAGE_ROWS = 256
PAGE_BYTES = 256 << 10


class State(NamedTuple):
    """The counters. The newest rows also show the first two, so only a deletion must save those."""

    last_said: int = 0
    last_outcome: int = 0
    last_pruned_outcome: int = 0
    positions: tuple[tuple[int, Position], ...] = ()
    last_pruned_entry: int = 0
    identity: Identity = Identity()
    clock: float = 0.0
    """The store's own time when this was written: see `SqliteStorage.now`."""

    @classmethod
    def read(cls, database: sqlite3.Connection) -> Self:
        row = database.execute("SELECT body FROM state").fetchone()
        if row is None:
            raise ValueError("the row of the counters is missing")
        state = cls(*unseal("", row[0]))
        identity = Identity(*state.identity)
        # bvc 0.2.0 writes only a position's first three fields, and skips the rest when it reads one.
        unwritten = (0, 0 if identity.condition == "rejoining" else identity.rejoined_at)
        positions = [
            (peer, Position(*at[:2], Incarnation(*at[2]), *at[3:] or unwritten))
            for peer, at in state.positions
        ]
        return state._replace(positions=tuple(positions), identity=identity)

    def write(self, database: sqlite3.Connection) -> None:
        database.execute("REPLACE INTO state (rowid, body) VALUES (1, ?)", (seal("", self),))


def body_of(record: Record) -> bytes:
    """Without the last field, which bvc 0.2.0 would refuse: see `distances`."""
    return seal(record.instance, record[1:-1])


def record_of(instance: str, body: bytes) -> Record:
    if not body:
        return Record(instance, "closed", "pruned")
    record = Record(instance, *unseal(instance, body))
    # Before format 3, vectors were arrays of numbers. Such a row stays as it is until its record changes.
    return map_vectors(record, pack) if isinstance(record.input or record.decision, tuple) else record


def update_evicted(database: sqlite3.Connection, records: list[Record]) -> None:
    """Their age stays, and so does a tombstone."""
    database.executemany(
        "UPDATE instances SET awaiting = ?, body = ? WHERE instance = ? AND idle_since > 0",
        [(each.awaiting or None, body_of(each), each.instance) for each in records],
    )


def checksum_of(sequence: int, instance: str, data: bytes) -> int:
    return crc32(data, crc32(instance.encode(), sequence & 0xFFFFFFFF))


def seal(key: str, value: object) -> bytes:
    data = msgpack.Packer(buf_size=1024).pack(value)
    return checksum_of(0, key, data).to_bytes(4) + data


def unseal(key: str, body: bytes) -> Any:
    if int.from_bytes(body[:4]) != checksum_of(0, key, body[4:]):
        raise ValueError(f"the row of {key or 'the counters'} fails its checksum")
    return msgpack.unpackb(body[4:], use_list=False)
