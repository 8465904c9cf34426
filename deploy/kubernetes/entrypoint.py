"""A pod's process: the daemon of the directory given, reloaded whenever a file in it changes.

Kubernetes renews the files of a mounted Secret or ConfigMap, but tells nobody.
"""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from ...node.__main__ import main
from ...node.signals import catch_signals

_POLL_SECONDS = 1.0


def _contents(directory: Path) -> dict[Path, bytes] | None:
    """None if the files were swapped under the reader."""
    with suppress(OSError):
        return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}
    return None


def _reload_on_change(directory: Path, seen: dict[Path, bytes] | None) -> None:
    while True:
        time.sleep(_POLL_SECONDS)
        if (found := _contents(directory)) and found != seen:
            seen = found
            os.kill(os.getpid(), signal.SIGHUP)


def _main(directory: Path) -> int:
    catch_signals()
    # Read before the daemon reads them, so that a change during its start is not missed.
    arguments = (directory, _contents(directory))
    threading.Thread(target=_reload_on_change, args=arguments, name="bvc-files", daemon=True).start()
    return main([str(directory)])


if __name__ == "__main__":
    sys.exit(_main(Path(sys.argv[1])))
