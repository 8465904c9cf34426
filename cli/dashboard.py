"""`bvc dashboard`: a running cluster in a browser."""

import os
import shlex
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .groups import with_groups
from .remote import Remote

if TYPE_CHECKING:
    from ..deploy.dashboard.sources import Sources

LISTEN = "127.0.0.1:0"


@with_groups
def dashboard(
    directory: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="A cluster's directory, or one node's.")
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the page. Port 0 is any free one.")
    ] = LISTEN,
    *,
    remote: Remote,
) -> None:
    """Serve a page that shows a running cluster, until interrupted."""
    from ..deploy.dashboard.server import serving
    from ..node.config.addresses import Address

    address = Address.parse(listen, listening=True)
    with suppress(KeyboardInterrupt), serving(_sources(directory, remote), address) as url:
        if not address.loopback:
            print(
                "warning: the page is plain HTTP, so whoever reads this network sees it, inputs and all",
                file=sys.stderr,
            )
        print(url, flush=True)
        threading.Event().wait()


def print_invitation(directory: Path) -> None:
    """As bvc was run, if it is not on the PATH: `make cluster` runs it from its own environment."""
    program = sys.argv[0] if Path(sys.argv[0]).name == "bvc" and not shutil.which("bvc") else "bvc"
    print(f"See it in a browser: {shlex.join([program, 'dashboard', str(directory)])}", flush=True)


def _sources(directory: Path | None, remote: Remote) -> "Sources":
    from ..deploy.dashboard.sources import Sources
    from ..node.config.files import CLUSTER_FILE, SETTINGS_FILE, read_token

    if not directory or remote.url:
        return Sources.of_url(remote.connect(directory))
    if os.path.exists(directory / SETTINGS_FILE) or not os.path.exists(directory / CLUSTER_FILE):
        return Sources.of_node(directory, remote.connect(directory))
    token = read_token(remote.token_file) if remote.token is None and remote.token_file else remote.token
    return Sources.of_cluster(directory, token, remote.ca_file)
