"""Making a store that was lost, restored or damaged fit to start again. Nothing is deleted."""

import os
import tempfile
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from .database import (
    LOCK_FILE,
    STORE_FILE,
    CorruptStore,
    files_of,
    lock_directory,
    storage_error,
    sync_directory,
)
from .storage import SqliteStorage


class Rejoined(NamedTuple):
    path: Path
    set_aside: Path | None
    """The directory that now holds the files of a corrupt store."""


def rejoin_store(directory: Path, fingerprint: str, name: str) -> Rejoined:
    """It can be interrupted and run again."""
    path, set_aside = directory / STORE_FILE, None

    def rejoin() -> None:
        with closing(SqliteStorage(directory, fingerprint, name, locked=True)) as store:
            store.check_rows()
            store.rejoin()

    try:
        with lock_directory(directory):
            try:
                rejoin()
            except CorruptStore:
                set_aside = _set_aside(path)
                rejoin()
    except OSError as error:
        raise storage_error(path, error) from error
    return Rejoined(path, set_aside)


def _set_aside(path: Path) -> Path | None:
    """The main file goes first, so that no start can take it for whole without its write-ahead log."""
    files, place = files_of(path), None
    if files:
        place = Path(tempfile.mkdtemp(prefix="corrupt-", dir=path.parent))
        for file in files:
            file.rename(place / file.name)
        sync_directory(place)
        sync_directory(path.parent)
    os.truncate(path.with_name(LOCK_FILE), 0)
    return place
