"""Bringing a store of an earlier format up to date, in one transaction."""

import sqlite3

from ...protocol.replica.storage import Position
from .rows import State, record_of, unseal, update_sleepers


def _from_1(database: sqlite3.Connection) -> None:
    """Format 1 could drop a message and forget that it was owed, so all of every log is taken to be."""
    database.execute("DROP TABLE lobby")
    if (row := database.execute("SELECT body FROM state").fetchone()) is None:
        return
    said, outcome, pruned, cursors = unseal("", row[0])
    State(said, outcome, pruned, tuple((peer, Position(cursor, 0)) for peer, cursor in cursors)).write(
        database
    )
    peers = bytes(sorted(peer for peer, _ in cursors))
    idle = (
        record_of(*row)
        for row in database.execute("SELECT instance, body FROM instances WHERE idle_since > 0")
    )
    update_sleepers(database, [each._replace(awaiting=peers) for each in idle if each.life == "asleep"])


# The step from each format to the next.
_STEPS = {1: _from_1}

STORE_VERSION = max(_STEPS) + 1


def migrate(database: sqlite3.Connection, version: int) -> None:
    database.execute("BEGIN")
    for step in range(version, STORE_VERSION):
        _STEPS[step](database)
    database.execute(f"PRAGMA user_version = {STORE_VERSION}")
    database.execute("COMMIT")
