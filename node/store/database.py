"""Opening the store's file: one process, one owner, one known format."""

import fcntl
import os
import sqlite3
from contextlib import ExitStack
from pathlib import Path

from ..errors import StorageError, UnusableStore
from .migrations import STORE_VERSION, migrate

STORE_FILE = "store.sqlite3"
LOCK_FILE = "lock"

# Reading every page of a larger file would hold up a restart. Each row is checked when it is read anyway.
_MAX_SCANNED_BYTES = 256 << 20

_SCHEMA = f"""
BEGIN;
CREATE TABLE owner (fingerprint TEXT NOT NULL, name TEXT NOT NULL);
CREATE TABLE state (body BLOB NOT NULL);
CREATE TABLE instances (
    instance TEXT NOT NULL UNIQUE,
    status TEXT NOT NULL,
    idle_since REAL,  -- 0 while open, and NULL in a tombstone
    awaiting BLOB,    -- NULL unless asleep and awaiting a peer
    body BLOB NOT NULL
);
CREATE INDEX instances_by_idleness ON instances (idle_since) WHERE idle_since IS NOT NULL;
CREATE INDEX instances_awaiting ON instances (instance, awaiting) WHERE awaiting IS NOT NULL;
CREATE TABLE log (
    sequence INTEGER PRIMARY KEY, instance TEXT NOT NULL, chunk BLOB NOT NULL, checksum INTEGER NOT NULL
);
CREATE INDEX log_by_instance ON log (instance);
CREATE TABLE outcomes (
    sequence INTEGER PRIMARY KEY, instance TEXT NOT NULL, status TEXT NOT NULL, reason TEXT, at REAL NOT NULL
);
PRAGMA user_version = {STORE_VERSION};
"""


def storage_error(path: Path, error: Exception) -> StorageError:
    name = getattr(error, "sqlite_errorname", "")
    if isinstance(error, OSError):
        lasting = isinstance(error, PermissionError | FileExistsError | NotADirectoryError)
        return (UnusableStore if lasting else StorageError)(f"cannot use the store {path}: {error.strerror}")
    if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY")):
        return StorageError(
            f"cannot write the store {path}: {error}. Nothing unsaved was sent: "
            "see that the disk is writable and not full, and start the node again"
        )
    return UnusableStore(
        f"the store {path} is corrupt: {str(error)!r:.200}. "
        "A node that forgets what it said counts as faulty: see Recovery in docs/operations.md"
    )


def open_database(
    path: Path, fingerprint: str, name: str, *, fsync: bool, resources: ExitStack
) -> sqlite3.Connection:
    """The connection and the directory's lock are released with `resources`."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = os.open(path.with_name(LOCK_FILE), os.O_RDWR | os.O_CREAT, 0o600)
    resources.callback(os.close, lock)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise StorageError(f"{path.parent} is in use by another running node") from None
    # SQLite takes a missing or empty file for a new one, so the lock file remembers that there was a store.
    existed = os.fstat(lock).st_size > 0
    if existed and not (path.exists() and path.stat().st_size):
        raise sqlite3.DatabaseError("the file is missing or empty")
    database = sqlite3.connect(path, isolation_level=None, timeout=0)
    resources.callback(database.close)
    # Exclusive locking spares each commit its file locks and shared memory.
    for pragma in ("locking_mode=EXCLUSIVE", "synchronous=FULL", "temp_store=MEMORY", "cache_size=-2048"):
        database.execute(f"PRAGMA {pragma}")
    if not existed and not database.execute("SELECT 1 FROM sqlite_master").fetchall():
        database.executescript(_SCHEMA)
        database.execute("INSERT INTO owner VALUES (?, ?)", (fingerprint, name))
        database.execute("COMMIT")
    if (version := _check(database, path, fingerprint, name)) < STORE_VERSION:
        migrate(database, version)
    for pragma in ("journal_mode=WAL", "journal_size_limit=8388608", "fullfsync=ON"):
        database.execute(f"PRAGMA {pragma}")
    if not fsync:
        database.execute("PRAGMA synchronous=OFF")
    if not existed:
        os.write(lock, b"This directory has held a store.\n")
    return database


def _check(database: sqlite3.Connection, path: Path, fingerprint: str, name: str) -> int:
    """The store's format, once it is known to be sound and this node's."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if not 1 <= version <= STORE_VERSION:
        raise UnusableStore(
            f"the store {path} has format {version}, and this bvc reads up to {STORE_VERSION}"
        )
    if path.stat().st_size <= _MAX_SCANNED_BYTES:
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict)
    its_fingerprint, its_name = database.execute("SELECT fingerprint, name FROM owner").fetchone()
    if (its_fingerprint, its_name) != (fingerprint, name):
        raise UnusableStore(
            f"the store {path} belongs to {its_name} of cluster {its_fingerprint[:16]}, and this is {name} "
            f"of cluster {fingerprint[:16]}: restore the cluster file, or use another data directory"
        )
    return version
