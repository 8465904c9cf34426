"""What signals do to a daemon, from before its imports until it exits. It imports nothing slow.

The event loop's own handlers last only as long as the loop, and a signal before or after would kill the node.
"""

import atexit
import os
import signal
import time
from collections.abc import Callable
from functools import cache

_STOPS = (signal.SIGTERM, signal.SIGINT)
# Scripts that rotate logs send the last two to daemons, and by default they kill.
_HANDLED = (*_STOPS, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
# A supervisor often signals both a process and its group, which is one request and not two.
_IMPATIENCE_SECONDS = 1.0


class Signals:
    def __init__(self) -> None:
        self.reload_due = False
        self.wake: Callable[[], object] | None = None
        """Called after each request. While there is none, the node holds nothing that a stop must close."""
        self._stop_at: float | None = None

    @property
    def stop_due(self) -> bool:
        return self._stop_at is not None

    def handle(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self.reload_due = True
        elif number in _STOPS:
            now = time.monotonic()
            self._stop_at = self._stop_at or now
            # The store survives an end at any moment, so an operator who asks again need not wait.
            if self.wake is None or now - self._stop_at > _IMPATIENCE_SECONDS:
                os._exit(0)
        if self.wake:
            self.wake()


@cache
def catch_signals() -> Signals:
    """For the rest of the process's life. The earlier it is first called, the better."""
    signals = Signals()
    for number in _HANDLED:
        signal.signal(number, signals.handle)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _HANDLED)
    atexit.register(_ignore_signals)
    return signals


def _ignore_signals() -> None:
    """Python puts back the fatal defaults while it shuts down, except for signals that are ignored."""
    for number in _HANDLED:
        signal.signal(number, signal.SIG_IGN)
