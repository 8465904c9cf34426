"""The rows that keep each feed's mark and value, and the queries over a feed's ticks."""

import sqlite3
from contextlib import closing

from ...protocol.replica.storage import Record
from ...protocol.replica.storage.watermarks import Kept, Watermarks
from ...protocol.ticks import time_of
from .distances import with_distances
from .rows import record_of, seal, unseal

FEEDS_TABLE = "CREATE TABLE feeds (name TEXT PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID"

# A page of wide ticks ends early, so that it does not hold up the node.
_HISTORY_BYTES = 1 << 20

# What `ticks.TICK_PATTERN` matches after the name.
_TIME_GLOB = "[0-9]" * 8 + "T" + "[0-9]" * 6 + "." + "[0-9]" * 3 + "Z"


def read_feeds(database: sqlite3.Connection) -> Watermarks:
    rows = database.execute("SELECT name, body FROM feeds")
    return Watermarks((name, Kept(*unseal(name, body))) for name, body in rows)


def write_feeds(database: sqlite3.Connection, feeds: Watermarks) -> None:
    rows = [(name, seal(name, kept)) for name, kept in feeds.take_changed().items()]
    database.executemany("REPLACE INTO feeds VALUES (?, ?)", rows)


def delete_tombstones(database: sqlite3.Connection, mark: str, limit: int) -> None:
    """Some of those that the mark has made needless. Its next move takes more."""
    prefix = mark[: mark.index(":") + 1]
    database.execute(
        "DELETE FROM instances WHERE rowid IN (SELECT rowid FROM instances"
        " WHERE instance > ? AND instance <= ? AND status = 'pruned' AND substr(instance, ?) GLOB ? LIMIT ?)",
        (prefix, mark, len(prefix) + 1, _TIME_GLOB, limit),
    )


def decided_ticks(
    database: sqlite3.Connection, first: str, last: str, limit: int, *, newest: bool
) -> list[Record]:
    """The oldest or the newest in [first, last], in order of time. The index of ids finds them."""
    query = (
        "SELECT instance, body FROM instances WHERE instance BETWEEN ? AND ? AND status = 'decided'"
        f" ORDER BY instance {'DESC' if newest else 'ASC'}"
    )
    page: list[Record] = []
    size = 0
    with closing(database.execute(query, (first, last))) as rows:
        for instance, body in rows:
            if time_of(instance):
                page.append(with_distances(database, record_of(instance, body)))
                if len(page) == limit or (size := size + len(body)) >= _HISTORY_BYTES:
                    break
    return page[::-1] if newest else page


def newest_decided_tick(database: sqlite3.Connection, after: str, upto: str) -> str | None:
    query = (
        "SELECT instance FROM instances WHERE instance > ? AND instance <= ? AND status = 'decided'"
        " ORDER BY instance DESC"
    )
    with closing(database.execute(query, (after, upto))) as rows:
        return next((instance for (instance,) in rows if time_of(instance)), None)
