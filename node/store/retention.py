"""Finding what is past retention, a page at a time, and making tombstones of it."""

import sqlite3

from ...protocol.replica.storage.watermarks import Watermarks
from .distances import delete_distances
from .echoes import delete_echoes
from .feeds import delete_tombstones, write_feeds
from .rows import PAGE_ROWS


def last_old_outcome(database: sqlite3.Connection, before: float) -> int:
    """The sequence number up to which the stream can go, or 0."""
    oldest = database.execute("SELECT sequence, at FROM outcomes ORDER BY sequence LIMIT ?", (PAGE_ROWS,))
    upto = 0
    for sequence, at in oldest.fetchall():
        if at > before:
            break
        upto = sequence
    return upto


def idle_instances(database: sqlite3.Connection, feeds: Watermarks, before: float) -> dict[str, str]:
    """Each with its status."""
    query = "SELECT instance, status FROM instances WHERE idle_since > 0 AND idle_since <= ? LIMIT ?"
    rows = database.execute(query, (before, PAGE_ROWS + len(feeds))).fetchall()
    return {instance: status for instance, status in rows if not feeds.is_value(instance)}


def lift_marks(database: sqlite3.Connection, feeds: Watermarks, idle: dict[str, str]) -> None:
    """Over those that are about to be buried."""
    for mark in feeds.pruned_decisions([name for name, status in idle.items() if status == "decided"]):
        delete_tombstones(database, mark, PAGE_ROWS)
    write_feeds(database, feeds)


def bury(database: sqlite3.Connection, feeds: Watermarks, instances: list[str]) -> int:
    """The highest sequence number that this deletes from the log, or 0."""
    rows, query = list(zip(instances)), "SELECT max(sequence) FROM log WHERE instance = ?"
    last = max([database.execute(query, row).fetchone()[0] or 0 for row in rows], default=0)
    database.executemany("DELETE FROM log WHERE instance = ?", rows)
    delete_echoes(database, rows)
    delete_distances(database, rows)
    marked = {row for row in rows if feeds.covers(*row)}
    database.executemany("DELETE FROM instances WHERE instance = ?", marked)
    # A new row, since rows that shrink in place would leave their pages mostly empty for ever.
    tombstones = [row for row in rows if row not in marked]
    database.executemany("REPLACE INTO instances VALUES (?, 'pruned', NULL, NULL, x'')", tombstones)
    return last
