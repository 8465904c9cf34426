"""Standard streams that are closed, full, broken or unread. It imports nothing slow."""

import atexit
import io
import os
import select
import sys
import threading
from collections import deque
from typing import Any

# What a daemon keeps for a reader that has fallen behind.
SPOOL_BYTES = 1 << 20
# How long a process that is ending waits for that reader.
_DRAIN_SECONDS = 1.0


def repair_streams() -> None:
    """Afterwards a closed stream is the null device, and what standard error cannot take is lost quietly.

    Otherwise the next file or socket to be opened would get the closed stream's number, and its output too.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            stream = io.FileIO(descriptor, "w" if descriptor else "r", closefd=False)
            setattr(sys, name, io.TextIOWrapper(stream, "utf-8", "backslashreplace"))
    if sys.stderr is sys.__stderr__:
        _replace_stderr(_Lossy())


def spool_stderr() -> None:
    """Afterwards no write to standard error waits. A stream that a host program put there is left alone."""
    if sys.stderr is sys.__stderr__ or type(_raw_stderr()) is _Lossy:
        _replace_stderr(_Spool())
        atexit.register(drain_stderr)


def drain_stderr() -> None:
    if isinstance(spool := _raw_stderr(), _Spool):
        spool.drain()


def lost_lines() -> int:
    """How many writes to standard error have been given up."""
    return raw.lost if isinstance(raw := _raw_stderr(), _Lossy) else 0


def _raw_stderr() -> object:
    return getattr(sys.stderr, "buffer", None)


def _replace_stderr(raw: Any) -> None:
    sys.stderr = io.TextIOWrapper(raw, sys.stderr.encoding, "backslashreplace", line_buffering=True)


class _Lossy(io.RawIOBase):
    lost = 0
    name = "<stderr>"

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return 2

    def isatty(self) -> bool:
        return os.isatty(2)

    def write(self, data: Any) -> int:
        rest = bytes(data)
        while rest:
            try:
                rest = rest[os.write(2, rest) :]
            except BlockingIOError:
                select.select([], [2], [])
            except OSError:
                self.lost += 1
                break
        return len(data)


class _Spool(_Lossy):
    """A thread does the writing. Each write is kept whole or dropped whole."""

    def __init__(self) -> None:
        self._waiting: deque[bytes] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._abandoned = False
        threading.Thread(target=self._run, name="bvc-log", daemon=True).start()

    def write(self, data: Any) -> int:
        with self._changed:
            if self._bytes + len(data) > SPOOL_BYTES:
                self.lost += 1
            else:
                self._waiting.append(bytes(data))
                self._bytes += len(data)
                self._changed.notify_all()
        return len(data)

    def drain(self) -> None:
        with self._changed:
            if not self._abandoned:
                self._abandoned = not self._changed.wait_for(lambda: not self._waiting, _DRAIN_SECONDS)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
            super().write(self._waiting[0])
            with self._changed:
                self._bytes -= len(self._waiting.popleft())
                self._changed.notify_all()
