"""A command's standard streams, whatever they are connected to."""

import os
import sys
from collections.abc import Generator
from contextlib import contextmanager

from ..node.streams import repair_streams


@contextmanager
def guarded_streams() -> Generator[None]:
    """Results that cannot be written fail the command, and messages that cannot be written do not."""
    repair_streams()
    try:
        yield
    finally:
        try:
            sys.stdout.flush()
        except OSError as error:
            # Python would try again as it exits, print its own complaint, and exit with 120.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                raise SystemExit(1) from None
            raise OSError(error.errno, error.strerror, "standard output") from None
