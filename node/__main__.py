"""`python -m bvc.node DIR`: `bvc node` without the command-line library, for programs that start daemons."""

import argparse
import sys
from collections.abc import Sequence

from ..protocol import OperationError, UsageError
from .process import parse_overrides, run_node


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m bvc.node", description="Run one daemon.")
    parser.add_argument("directory", metavar="DIR")
    parser.add_argument("--byzantine", metavar="BEHAVIOUR", help="misbehave on purpose")
    parser.add_argument("--set", metavar="NAME=VALUE", action="append", default=[], help="override a setting")
    given = parser.parse_args(arguments)
    try:
        run_node(given.directory, parse_overrides(given.set, byzantine=given.byzantine))
    except (UsageError, OperationError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
