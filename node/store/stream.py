"""The ordered stream of outcomes: a row for each time that an instance was decided, failed or expired."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing

from ...protocol.replica.storage import Record
from ..instances import Instance
from .rows import PAGE_BYTES, PAGE_ROWS, record_of


def write_outcomes(database: sqlite3.Connection, records: list[Record], after: int, now: float) -> None:
    rows = [(at, each.instance, each.status, each.reason, now) for at, each in enumerate(records, after + 1)]
    database.executemany("INSERT INTO outcomes VALUES (?, ?, ?, ?, ?)", rows)


def read_outcomes(database: sqlite3.Connection, after: int, names: Sequence[str]) -> list[Instance]:
    """One page, with each instance as it was at the time."""
    query = (
        "SELECT sequence, instance, outcomes.status, reason, body"
        " FROM outcomes LEFT JOIN instances USING (instance) WHERE sequence > ? ORDER BY sequence LIMIT ?"
    )
    page: list[Instance] = []
    size = 0
    with closing(database.execute(query, (after, PAGE_ROWS))) as rows:
        for sequence, instance, status, reason, body in rows:
            record = record_of(instance, body)
            if record.status != status:
                record = Record(instance, status=status, input=record.input, reason=reason)
            page.append(Instance.from_record(record, sequence, names))
            if (size := size + len(body)) >= PAGE_BYTES:
                break
    return page
