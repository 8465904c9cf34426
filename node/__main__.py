"""`python -m bvc.node DIR`: `bvc node` without the command-line library, for programs that start daemons."""

import sys
from collections.abc import Sequence

from .signals import catch_signals
from .streams import drain_stderr, repair_streams


def main(arguments: Sequence[str] | None = None) -> int:
    catch_signals()
    repair_streams()
    try:
        return _run(arguments)
    except Exception as error:
        sys.excepthook(type(error), error, error.__traceback__)
        return 1
    finally:
        # A caller that forked this process leaves it with no exit handlers, and so with the log unwritten.
        drain_stderr()


def _run(arguments: Sequence[str] | None) -> int:
    # These imports take most of the start, so they come after the signals are caught.
    import argparse

    from ..protocol import OperationError, UsageError
    from .process import parse_overrides, run_node, warn

    parser = argparse.ArgumentParser(prog="python -m bvc.node", description="Run one daemon.")
    parser.add_argument("directory", metavar="DIR")
    parser.add_argument("--byzantine", metavar="BEHAVIOUR", action="append", help="misbehave on purpose")
    parser.add_argument("--set", metavar="NAME=VALUE", action="append", default=[], help="override a setting")
    given = parser.parse_args(arguments)
    *dropped, byzantine = given.byzantine or [None]
    if dropped:
        warn(f"--byzantine is given more than once: using the last, {byzantine!r}")
    try:
        run_node(given.directory, parse_overrides(given.set, byzantine=byzantine))
    except (UsageError, OperationError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
