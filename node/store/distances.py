"""The distances of decided ticks.

They have a table of their own, since bvc 0.2.0 takes a record with one more field for a corrupt one. It
ignores this table, so the format's number stays, and a tick that it decided has no row here.
"""

import sqlite3

from ...protocol.replica.storage import Record
from ...protocol.ticks import feed_of
from .rows import seal, unseal


def create_distances(database: sqlite3.Connection) -> None:
    database.execute(
        "CREATE TABLE IF NOT EXISTS distances (instance TEXT PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID"
    )
    # This is part of the store, so it acts also while bvc 0.2.0 does the pruning.
    database.execute(
        "CREATE TRIGGER IF NOT EXISTS distances_pruned AFTER DELETE ON instances"
        " BEGIN DELETE FROM distances WHERE instance = old.instance; END"
    )


def write_distances(database: sqlite3.Connection, records: list[Record]) -> None:
    measured = [each for each in records if each.distances is not None]
    if rows := [(each.instance, seal(each.instance, each.distances)) for each in measured]:
        database.executemany("REPLACE INTO distances VALUES (?, ?)", rows)


def with_distances(database: sqlite3.Connection, record: Record) -> Record:
    if record.status != "decided" or not feed_of(record.instance):
        return record
    row = database.execute("SELECT body FROM distances WHERE instance = ?", (record.instance,)).fetchone()
    return record._replace(distances=unseal(record.instance, row[0])) if row else record


def check_distances(database: sqlite3.Connection) -> None:
    for row in database.execute("SELECT instance, body FROM distances"):
        unseal(*row)


def delete_distances(database: sqlite3.Connection, instances: list[tuple[str]]) -> None:
    database.executemany("DELETE FROM distances WHERE instance = ?", instances)
