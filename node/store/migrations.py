"""Bringing a store of an earlier format up to date, in one transaction."""

import sqlite3
import time

from ...protocol.replica.incarnation import Incarnation
from ...protocol.replica.storage import Position
from .echoes import ECHOES_TABLE
from .feeds import FEEDS_TABLE
from .rows import State, record_of, unseal, update_evicted


def _from_1(database: sqlite3.Connection) -> None:
    """Format 1 could drop a message and forget that it was owed, so all of every log is taken to be."""
    database.execute("DROP TABLE lobby")
    database.execute(FEEDS_TABLE)
    row = database.execute("SELECT body FROM state").fetchone()
    said, outcome, pruned, cursors = unseal("", row[0]) if row else (0, 0, 0, ())
    positions = tuple((peer, Position(cursor, 0, Incarnation(length=cursor))) for peer, cursor in cursors)
    State(said, outcome, pruned, positions, clock=_set_clock(database)).write(database)
    peers = bytes(sorted(peer for peer, _ in cursors))
    idle = (
        record_of(*row)
        for row in database.execute("SELECT instance, body FROM instances WHERE idle_since > 0")
    )
    update_evicted(database, [each._replace(awaiting=peers) for each in idle if each.life == "asleep"])


def _set_clock(database: sqlite3.Connection) -> float:
    """Format 1 kept the host's time, so a clock that was once ahead has left rows in the future."""
    (newest,) = database.execute("SELECT max(idle_since) FROM instances").fetchone()
    now = max(1.0, min(time.time(), newest or time.time()))
    database.execute("UPDATE instances SET idle_since = :now WHERE idle_since > :now", {"now": now})
    database.execute("UPDATE outcomes SET at = :now WHERE at > :now", {"now": now})
    return now


def _from_2(database: sqlite3.Connection) -> None:
    """Format 3 also packs the vectors in its records, and `record_of` reads either form."""
    database.execute(ECHOES_TABLE)


# The step from each format to the next.
_STEPS = {1: _from_1, 2: _from_2}

STORE_VERSION = max(_STEPS) + 1


def migrate(database: sqlite3.Connection, version: int) -> None:
    database.execute("BEGIN")
    for step in range(version, STORE_VERSION):
        _STEPS[step](database)
    database.execute(f"PRAGMA user_version = {STORE_VERSION}")
    database.execute("COMMIT")
