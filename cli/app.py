"""The list of commands, and what becomes of their errors."""

import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from ..protocol import OperationError, UsageError
from .certificates import certificate, verify
from .client import NUMBERS_AS_ARGUMENTS, get, propose, status, watch
from .compose import compose
from .daemon import node, rejoin
from .dashboard import dashboard
from .demo import demo
from .feeds import feed
from .kubernetes import kubernetes
from .plan import plan
from .repeats import WarnsOfRepeats
from .run import run
from .safe_point import safe_point
from .scenario import scenario
from .setup import assemble, init, keygen, replace
from .simulate import simulate
from .streams import guarded_streams
from .topics import topic
from .up import up

EXIT_FAILED = 1
EXIT_USAGE = 2

_TRY = "Try it"
_OPERATE = "Set up and run a cluster"
_CLIENT = "Talk to a node"
_TEST = "Test under faults"

app = typer.Typer(
    name="bvc", cls=WarnsOfRepeats, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)

app.command(rich_help_panel=_TRY)(demo)
app.command(rich_help_panel=_TRY)(run)
app.command(rich_help_panel=_TRY)(plan)
app.command(rich_help_panel=_TRY)(safe_point)
app.command(rich_help_panel=_OPERATE)(init)
app.command(rich_help_panel=_OPERATE)(keygen)
app.command(rich_help_panel=_OPERATE)(assemble)
app.command(rich_help_panel=_OPERATE)(replace)
app.add_typer(topic, rich_help_panel=_OPERATE)
app.command(rich_help_panel=_OPERATE)(node)
app.command(rich_help_panel=_OPERATE)(rejoin)
app.command(rich_help_panel=_OPERATE)(up)
app.command(rich_help_panel=_OPERATE)(compose)
app.command(rich_help_panel=_OPERATE)(kubernetes)
app.command(rich_help_panel=_CLIENT, context_settings=NUMBERS_AS_ARGUMENTS)(propose)
app.command(rich_help_panel=_CLIENT)(get)
app.command(rich_help_panel=_CLIENT)(feed)
app.command(rich_help_panel=_CLIENT)(watch)
app.command(rich_help_panel=_CLIENT)(status)
app.command(rich_help_panel=_CLIENT)(dashboard)
app.command(rich_help_panel=_CLIENT)(certificate)
app.command(rich_help_panel=_CLIENT)(verify)
app.command(rich_help_panel=_TEST)(scenario)
app.command(rich_help_panel=_TEST)(simulate)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"bvc {version('bvc')}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Byzantine vector consensus: nodes agree on a vector inside the convex hull of the honest inputs."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit: 0 on success, 1 for no decision or a failed check, 2 for bad input."""
    _tolerate_narrow_encodings()
    # Unwinding, where the default is to die at once, lets a command stop what it started.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _unwind)
    try:
        with guarded_streams():
            app(arguments, prog_name="bvc")
    except UsageError as error:
        _fail(str(error), EXIT_USAGE)
    except MemoryError:
        _fail("there is not enough memory for this input", EXIT_USAGE)
    except OperationError as error:
        _fail(str(error), EXIT_FAILED)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), EXIT_FAILED)


def _unwind(number: int, _frame: object) -> None:
    # An event loop is left between two of its steps, or whichever task was running would log a traceback.
    with suppress(KeyError, AttributeError, RuntimeError):
        sys.modules["asyncio"].get_running_loop().call_soon_threadsafe(sys.exit, 128 + number)
        return
    sys.exit(128 + number)


def _tolerate_narrow_encodings() -> None:
    """Messages hold ε and ≥, and names from files hold anything."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")


def _fail(message: str, code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)
