"""The long values that this node has echoed by their digests, and so owes any peer that lacks them."""

import sqlite3
from collections.abc import Iterable

from ...protocol.replica.storage import Echo
from .rows import checksum_of

ECHOES_TABLE = """CREATE TABLE echoes (
    instance TEXT NOT NULL, round INTEGER NOT NULL, origin INTEGER NOT NULL,
    checksum INTEGER NOT NULL, chunk BLOB NOT NULL, UNIQUE (instance, round, origin)
)"""


def write_echoes(database: sqlite3.Connection, echoes: Iterable[Echo]) -> None:
    rows = ((*echo[:3], _checksum(echo), echo.chunk) for echo in echoes)
    database.executemany("REPLACE INTO echoes VALUES (?, ?, ?, ?, ?)", rows)


def delete_echoes(database: sqlite3.Connection, instances: Iterable[tuple[str]]) -> None:
    database.executemany("DELETE FROM echoes WHERE instance = ?", instances)


def read_echoes(database: sqlite3.Connection, instance: str, only: tuple[int, int] | None) -> list[bytes]:
    query = "SELECT * FROM echoes WHERE instance = ?" + (" AND round = ? AND origin = ?" if only else "")
    rows = database.execute(f"{query} ORDER BY round, origin", (instance, *(only or ()))).fetchall()
    for _, number, origin, checksum, chunk in rows:
        if checksum != _checksum(Echo(instance, number, origin, chunk)):
            raise ValueError(f"a value echoed in {instance} fails its checksum")
    return [row[-1] for row in rows]


def check_echoes(database: sqlite3.Connection) -> None:
    for (instance,) in database.execute("SELECT DISTINCT instance FROM echoes"):
        read_echoes(database, instance, None)


def _checksum(echo: Echo) -> int:
    return checksum_of(echo.round << 8 | echo.origin, echo.instance, echo.chunk)
