"""The files of a node's directory: their names, and reading and creating them."""

import codecs
import glob
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from ...protocol import ConfigurationError

CLUSTER_FILE = "cluster.toml"
SETTINGS_FILE = "node.toml"
MEMBER_FILE = "member.toml"
KEY_FILE = "node.key"
CERTIFICATE_FILE = "node.crt"
TOKEN_FILE = "api.token"

FORMAT_VERSION = 1

# What an HTTP header carries unchanged.
_TOKEN = re.compile(r"[!-~]{1,1024}")

StrPath = str | os.PathLike[str]


def check_node_directory(directory: Path) -> None:
    if not os.path.exists(directory / SETTINGS_FILE):
        if os.path.isdir(directory) and not os.access(directory, os.X_OK):
            raise ConfigurationError(f"cannot read {directory}: Permission denied")
        inside = sorted(glob.glob(f"*/{SETTINGS_FILE}", root_dir=directory))
        hint = (
            f"did you mean {directory / Path(inside[0]).parent}?"
            if inside
            else "bvc init and bvc keygen make one"
        )
        raise ConfigurationError(
            f"{directory} is not a node's directory, as it has no {SETTINGS_FILE}: {hint}"
        )


def read_text(path: Path) -> str:
    """As any editor saves it: UTF-8, or whatever a byte-order mark says, with any line ending."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ConfigurationError(f"cannot read {path}: {error.strerror}") from None
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise ConfigurationError(f"{path} is not UTF-8 text: save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, less its `version`. A file without one is of the first version."""
    try:
        table = tomllib.loads(read_text(path))
    except ConfigurationError:
        raise
    except (ValueError, RecursionError) as error:
        raise ConfigurationError(f"{path} is not valid TOML: {error}") from None
    version = table.pop("version", 1)
    if type(version) is not int or version != FORMAT_VERSION:
        raise ConfigurationError(
            f"{path} has version {version!r}, and this bvc reads version = {FORMAT_VERSION}"
        )
    return table


def check_token(token: str, source: str) -> str:
    if not _TOKEN.fullmatch(token := token.strip()):
        raise ConfigurationError(
            f"{source} must hold one token of 1 to 1,024 ASCII characters, without spaces"
        )
    return token


def read_token(path: Path) -> str:
    return check_token(read_text(path), str(path))


def create_file(path: Path, text: str, *, secret: bool = False) -> None:
    """Never replaces a file, and a secret is at no moment readable by others."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o644)
    with open(descriptor, "w", encoding="utf-8") as file:
        file.write(text)
