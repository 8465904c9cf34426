"""Real time, for code that runs inside other people's tests."""

import time


def now() -> float:
    """Seconds on the monotonic clock. freezegun and the like stop `time.monotonic`, but not this."""
    return time.clock_gettime(time.CLOCK_MONOTONIC)
