"""How the client commands find a node and its token."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..protocol import UsageError

if TYPE_CHECKING:
    from ..node import Client

_REMOTE = "A remote node, in place of DIR"

_Url = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="Its API. Or set BVC_URL.", rich_help_panel=_REMOTE)
]
_Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        metavar="TOKEN",
        help="Its token, which other users of this host can then see. Or set BVC_TOKEN.",
        rich_help_panel=_REMOTE,
    ),
]
_TokenFile = Annotated[
    Path | None,
    typer.Option(
        "--token-file", help="Its api.token or read.token. Or set BVC_TOKEN_FILE.", rich_help_panel=_REMOTE
    ),
]
_CaFile = Annotated[
    Path | None,
    typer.Option("--ca-file", envvar="BVC_CA_FILE", help="Whom to trust for https.", rich_help_panel=_REMOTE),
]


@dataclass(frozen=True)
class Remote:
    """A group of options, for a command under `with_groups`."""

    url: _Url = None
    token: _Token = None
    token_file: _TokenFile = None
    ca_file: _CaFile = None

    def connect(
        self, directory: Path | None, timeout_seconds: float = 30.0, *, topic: str | None = None
    ) -> "Client":
        client = self._find(directory, timeout_seconds)
        return client if topic is None else client.topic(topic)

    def _find(self, directory: Path | None, timeout_seconds: float) -> "Client":
        """Flags come first, then a directory that was named, then the environment."""
        from ..node import Client
        from ..node.config.files import TOKEN_FILE, read_token

        token = self.token
        if token is None and self.token_file:
            token = read_token(self.token_file)
        if directory and not self.url:
            return Client.from_directory(
                directory, token=token, ca_file=self.ca_file, timeout_seconds=timeout_seconds
            )
        if not (url := self.url or os.environ.get("BVC_URL")):
            raise UsageError("give a node's directory, or --url")
        if token is None:
            token = read_token(directory / TOKEN_FILE) if directory else os.environ.get("BVC_TOKEN")
        if token is None and (path := os.environ.get("BVC_TOKEN_FILE")):
            token = read_token(Path(path))
        if token is None:
            raise UsageError("--url needs the node's token: give --token-file, or set BVC_TOKEN")
        return Client(url, token, ca_file=self.ca_file, timeout_seconds=timeout_seconds)


def split_directory(words: list[str], url: str | None) -> tuple[Path | None, list[str]]:
    """With a URL, the first word is the id, unless it is a node's directory."""
    from ..node.config.files import SETTINGS_FILE

    if options_left := [word for word in words if word.startswith("--")]:
        raise UsageError(f"no such option: {options_left[0]}")
    if (url or os.environ.get("BVC_URL")) and not os.path.exists(os.path.join(words[0], SETTINGS_FILE)):
        return None, words
    return Path(words[0]), words[1:]


def split_one_word(words: list[str], url: str | None, what: str) -> tuple[Path | None, str]:
    directory, rest = (Path(words[0]), words[1:]) if len(words) == 2 else split_directory(words, url)
    if len(rest) != 1:
        raise UsageError(f"give a node's directory or --url, then one {what}")
    return directory, rest[0]
