"""The first process of a node's container, which becomes the daemon. Its arguments name the node's files.

With `--rejoin` after them, as `docker compose run NODE --rejoin` puts it, it becomes `bvc rejoin` instead.

A key has mode 0600, and its owner on the host may appear in a container as any user: as root under a rootless
engine, for one. So the container starts as root, reads the node's files, and gives up root for good before it
writes a private copy in memory and starts the daemon on that.
"""

import os
import sys
from pathlib import Path

MOUNT = "/etc/bvc"
REJOIN = "--rejoin"
_COPY = Path("/tmp/node")
# The Dockerfile's user.
_USER = 10001


def give_up_root() -> None:
    if os.getuid() == 0:
        os.setgroups([])
        os.setgid(_USER)
        os.setuid(_USER)


def _main(arguments: list[str]) -> None:
    names = [name for name in arguments if name != REJOIN]
    command = ["bvc.cli", "rejoin"] if REJOIN in arguments else ["bvc.node"]
    try:
        files = {name: Path(MOUNT, name).read_bytes() for name in names}
    except OSError as error:
        sys.exit(
            f"error: cannot read {error.filename}: {error.strerror}. "
            "The Docker engine must be able to mount the cluster's directory"
        )
    give_up_root()
    os.umask(0o077)
    for name, content in files.items():
        (_COPY / name).parent.mkdir(parents=True, exist_ok=True)
        (_COPY / name).write_bytes(content)
    os.execv(sys.executable, [sys.executable, "-m", *command, str(_COPY)])


if __name__ == "__main__":
    _main(sys.argv[1:])
