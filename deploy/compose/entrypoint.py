"""The first process of a node's container, which becomes the daemon.

A key has mode 0600, and its owner on the host may appear in a container as any user: as root under a rootless
engine, for one. So the container starts as root, reads the node's files, and gives up root for good before it
writes a private copy in memory and starts the daemon on that.
"""

import os
import sys
from pathlib import Path

MOUNT = "/etc/bvc"
_COPY = Path("/tmp/node")
# The Dockerfile's user.
_USER = 10001


def _node_files() -> dict[Path, bytes]:
    """Without the store and the log that a run outside containers may have left."""
    files = {}
    for folder, _, names in os.walk(MOUNT):
        for path in (Path(folder, name) for name in names):
            if path.is_file() and not any(s.startswith((".log", ".sqlite", ".db")) for s in path.suffixes):
                files[path.relative_to(MOUNT)] = path.read_bytes()
    return files


def _main() -> None:
    files = _node_files()
    if os.getuid() == 0:
        os.setgroups([])
        os.setgid(_USER)
        os.setuid(_USER)
    os.umask(0o077)
    for name, content in files.items():
        (_COPY / name).parent.mkdir(parents=True, exist_ok=True)
        (_COPY / name).write_bytes(content)
    os.execv(sys.executable, [sys.executable, "-m", "bvc.node", str(_COPY)])


if __name__ == "__main__":
    _main()
