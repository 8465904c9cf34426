"""Opening the store's file: one process, one owner, one known format."""

import fcntl
import os
import secrets
import sqlite3
import stat
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from weakref import WeakSet

from ...protocol.replica.storage import Identity
from ..errors import StorageError, UnusableStore
from .distances import create_distances
from .echoes import ECHOES_TABLE
from .feeds import FEEDS_TABLE
from .migrations import STORE_VERSION, migrate
from .rows import State

STORE_FILE = "store.sqlite3"
LOCK_FILE = "lock"

# Reading every page of a larger file would hold up a restart. Each row is checked when it is read anyway.
_MAX_SCANNED_BYTES = 256 << 20

# The errors that say nothing against the file itself.
_PASSING = tuple(f"SQLITE_{kind}" for kind in ("FULL", "IOERR", "CANTOPEN", "READONLY", "BUSY", "NOMEM"))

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
{FEEDS_TABLE};
{ECHOES_TABLE};
PRAGMA user_version = {STORE_VERSION};
"""


class CorruptStore(UnusableStore):
    """As opposed to a sound one that is not for this node."""


def storage_error(path: Path, error: Exception) -> StorageError:
    name = getattr(error, "sqlite_errorname", "")
    if isinstance(error, OSError):
        lasting = isinstance(error, PermissionError | FileExistsError | NotADirectoryError)
        return (UnusableStore if lasting else StorageError)(f"cannot use the store {path}: {error.strerror}")
    if name.startswith(_PASSING):
        return StorageError(
            f"cannot write the store {path}: {error}. Nothing unsaved was sent: "
            "see that the disk is writable and not full, and start the node again"
        )
    return CorruptStore(
        f"the store {path} is corrupt: {str(error)!r:.200}. "
        "To set it aside and fetch the decisions from the peers, run bvc rejoin on the node's directory"
    )


@contextmanager
def lock_directory(directory: Path) -> Generator[None]:
    _make_directory(directory)
    lock = os.open(directory / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o600)
    owner = os.getpid()
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StorageError(f"{directory} is in use by another running node") from None
        yield
    finally:
        # A process that the host has forked shares the lock, and must neither keep it nor release it.
        if os.getpid() == owner:
            fcntl.flock(lock, fcntl.LOCK_UN)
        os.close(lock)


class _Database(sqlite3.Connection):
    """Unlike its base, it can be in a weak set."""


_DATABASES = WeakSet[_Database]()


def _keep_databases_open() -> None:
    """In a forked process. Closing one at exit would delete the write-ahead log that the parent commits to.

    Python closes a connection when it frees it, so each gets a reference that is never given back.
    """
    for database in _DATABASES:
        import ctypes

        ctypes.pythonapi.Py_IncRef(ctypes.py_object(database))


os.register_at_fork(after_in_child=_keep_databases_open)


def new_store_id() -> int:
    return 1 + secrets.randbits(60)


def open_database(
    path: Path, fingerprint: str, name: str, *, fsync: bool, resources: ExitStack
) -> sqlite3.Connection:
    """The caller holds the directory's lock. The connection is closed with `resources`."""
    # SQLite takes a missing or empty file for a new one, so the lock file remembers that there was a store.
    lock = path.with_name(LOCK_FILE)
    existed = lock.stat().st_size > 0
    if existed and not (path.exists() and path.stat().st_size):
        raise sqlite3.DatabaseError("the file is missing or empty")
    _keep_private(path)
    # After a failed sync, the write-ahead log can read well and yet not be on the disk, and no later sync
    # mends that. So it is written afresh and emptied into the main file, before anything rests on it.
    _write_again(Path(f"{path}-wal"))
    database = sqlite3.connect(path, isolation_level=None, timeout=0, factory=_Database)
    _DATABASES.add(database)
    resources.callback(database.close)
    # Exclusive locking spares each commit its file locks and shared memory.
    for pragma in ("locking_mode=EXCLUSIVE", "synchronous=FULL", "temp_store=MEMORY", "cache_size=-2048"):
        database.execute(f"PRAGMA {pragma}")
    database.execute("PRAGMA fullfsync=ON")
    if not existed and not database.execute("SELECT 1 FROM sqlite_master").fetchall():
        database.executescript(_SCHEMA)
        database.execute("INSERT INTO owner VALUES (?, ?)", (fingerprint, name))
        State(identity=Identity(new_store_id())).write(database)
        database.execute("COMMIT")
    version = _check(database, path, fingerprint, name)
    database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
    for pragma in ("journal_mode=WAL", "journal_size_limit=8388608"):
        database.execute(f"PRAGMA {pragma}")
    if version < STORE_VERSION:
        migrate(database, version)
    create_distances(database)
    if not fsync:
        database.execute("PRAGMA synchronous=OFF")
    if not existed:
        lock.write_text("This directory has held a store.\n")
    return database


def check_structure(database: sqlite3.Connection) -> None:
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict)


def files_of(path: Path) -> list[Path]:
    """Those that exist, the main one first."""
    return [each for end in ("", "-wal", "-journal") if (each := Path(f"{path}{end}")).exists()]


def sync_directory(directory: Path) -> None:
    """As with SQLite's own, a file system may refuse."""
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _make_directory(directory: Path) -> None:
    """A new directory outlasts a power cut only once its parent is synced."""
    new = [each for each in (directory, *directory.parents) if not each.exists()]
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    for each in new:
        sync_directory(each.parent)


def _write_again(path: Path) -> None:
    with suppress(FileNotFoundError), path.open("r+b", buffering=0) as file:
        while block := file.read(1 << 20):
            os.pwrite(file.fileno(), block, file.tell() - len(block))
        os.fsync(file.fileno())


def _keep_private(path: Path) -> None:
    """Whatever the umask. SQLite gives its other files the mode of the main one."""
    if not path.exists():
        path.touch(0o600)
    for each in files_of(path):
        if (mode := stat.S_IMODE(each.stat().st_mode)) & stat.S_IRWXO:
            with suppress(PermissionError):
                each.chmod(mode & ~stat.S_IRWXO)


def _check(database: sqlite3.Connection, path: Path, fingerprint: str, name: str) -> int:
    """The store's format, once it is known to be sound and this node's."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if not 1 <= version <= STORE_VERSION:
        raise UnusableStore(
            f"the store {path} has format {version}, and this bvc reads up to {STORE_VERSION}"
        )
    if path.stat().st_size <= _MAX_SCANNED_BYTES:
        check_structure(database)
    its_fingerprint, its_name = database.execute("SELECT fingerprint, name FROM owner").fetchone()
    if (its_fingerprint, its_name) != (fingerprint, name):
        raise UnusableStore(
            f"the store {path} belongs to {its_name} of cluster {its_fingerprint[:16]}, and this is {name} "
            f"of cluster {fingerprint[:16]}: restore the cluster file, or use another data directory"
        )
    return version
