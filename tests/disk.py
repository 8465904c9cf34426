"""A disk that loses what was not synced, fails once, or hangs. `disk.c` puts it under the real SQLite."""

import atexit
import shutil
import struct
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

_SECTOR_BYTES = 512


@cache
def library():
    """For LD_PRELOAD."""
    if sys.platform != "linux":
        pytest.skip("the shim needs Linux")
    directory = Path(tempfile.mkdtemp(prefix="bvc-disk-"))
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    source = Path(__file__).with_suffix(".c")
    subprocess.run(["cc", "-shared", "-fPIC", "-w", "-o", directory / "disk.so", source, "-ldl"], check=True)
    return str(directory / "disk.so")


class Disk:
    """Of the stopped node in `home`. Whatever its store holds by now is taken to be synced."""

    def __init__(self, home):
        self._data, self._disk = home / "data", home / "disk"
        self._disk.mkdir()
        for file in self._files:
            shutil.copy(file, self._disk)

    @property
    def _files(self):
        return sorted(self._data.glob("store.sqlite3*"))

    @property
    def hanging(self):
        return (self._disk / "hanging").exists()

    def fail_once(self, operation):
        """The next `write` or `sync` gives EIO."""
        (self._disk / f"fail-{operation}").touch()

    def fail_every_sync(self):
        (self._disk / "broken").touch()

    def hang(self):
        (self._disk / "hang").touch()

    def recover(self):
        for order in ("broken", "hang"):
            (self._disk / order).unlink(missing_ok=True)

    def cut_power(self, random):
        """Once the node is dead. Of the unsynced sectors, none have reached the disk, or some at random."""
        kept_share = random.choice((0, 0, 0.5, 0.95))
        for file in self._files:
            image, dirty = self._disk / file.name, self._disk / f"{file.name}.dirty"
            cached, content = file.read_bytes(), bytearray(image.read_bytes() if image.exists() else b"")
            sectors = {
                sector * _SECTOR_BYTES
                for offset, size in struct.iter_unpack("qq", dirty.read_bytes() if dirty.exists() else b"")
                for sector in range(offset // _SECTOR_BYTES, (offset + size - 1) // _SECTOR_BYTES + 1)
            }
            for start in sorted(sectors):
                if random.random() < kept_share and (sector := cached[start : start + _SECTOR_BYTES]):
                    content += bytes(max(0, start - len(content)))
                    content[start : start + len(sector)] = sector
            dirty.unlink(missing_ok=True)
            file.write_bytes(content)
            image.write_bytes(content)
