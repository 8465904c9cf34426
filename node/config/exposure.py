"""What the host's other users can read or change among a node's files."""

import shlex
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from . import files
from .directory import NodeConfig


def exposures(config: NodeConfig) -> Iterator[str]:
    """Each with the command that mends it. Sharing with a group is taken to be deliberate."""
    home, data, settings = config.directory, config.data_directory, config.settings
    secrets = [home / name for name in (*files.SECRET_FILES, settings.api_tls_key) if name]
    for path in dict.fromkeys(secrets):
        if _mode(path) & stat.S_IRWXO:
            yield f"a secret is open to other users: chmod 600 {shlex.quote(str(path))}"
    # Whoever can change these can choose the node's peers, or its clients' server.
    trusted = (files.CLUSTER_FILE, files.SETTINGS_FILE, files.CERTIFICATE_FILE, settings.api_tls_certificate)
    for path in dict.fromkeys([home, *(home / name for name in trusted if name)]):
        if _mode(path) & stat.S_IWOTH:
            yield f"other users can change the node's configuration: chmod o-w {shlex.quote(str(path))}"
    if _mode(data) & stat.S_IWOTH or (_mode(data) & stat.S_IXOTH and _holds_open_file(data)):
        yield f"the store is open to other users: chmod 700 {shlex.quote(str(data))}"


def _holds_open_file(directory: Path) -> bool:
    with suppress(OSError):
        return any(path.is_file() and _mode(path) & stat.S_IRWXO for path in directory.iterdir())
    return False


def _mode(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_mode
    return 0
