"""The `bvc` command: it parses, calls the layers below, and prints.

It may import `geometry`, `protocol`, `node` and `deploy`.
"""

import os
import sys
from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit: 0 on success, 1 for no decision or a failed check, 2 for bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        # The process is ours, and its matrices are too small to share out among threads.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the commands takes long enough for a signal to arrive.
    if words[:1] == ["node"] and "--check" not in words:
        from ..node.signals import catch_signals

        catch_signals()
    try:
        from .app import main as run
    except KeyboardInterrupt:
        sys.exit(130)
    run(arguments)
