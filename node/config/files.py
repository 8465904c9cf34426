"""The files of a node's directory: their names, and reading and writing them."""

import codecs
import glob
import os
import re
import stat
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...protocol import ConfigurationError, OperationError

CLUSTER_FILE = "cluster.toml"
SETTINGS_FILE = "node.toml"
MEMBER_FILE = "member.toml"
KEY_FILE = "node.key"
CERTIFICATE_FILE = "node.crt"
TOKEN_FILE = "api.token"
READ_TOKEN_FILE = "read.token"

SECRET_FILES = (KEY_FILE, TOKEN_FILE, READ_TOKEN_FILE)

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
    """The file's tables, less its `version`."""
    return read_versioned(path, FORMAT_VERSION)[1]


def read_versioned(path: Path, newest: int) -> tuple[int, dict[str, Any]]:
    """The file's version, which is 1 if it names none, and its tables."""
    try:
        table = tomllib.loads(read_text(path))
    except ConfigurationError:
        raise
    except (ValueError, RecursionError) as error:
        raise ConfigurationError(f"{path} is not valid TOML: {error}") from None
    version = table.pop("version", 1)
    if type(version) is not int or not 1 <= version <= newest:
        readable = " or ".join(str(each + 1) for each in range(newest))
        raise ConfigurationError(f"{path} has version {version!r}, and this bvc reads version = {readable}")
    return version, table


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


def replace_file(path: Path, text: str, *, mode: int = 0o644) -> None:
    """A reader, also after a power cut, finds the old text or the new. `mode` is for a file that is new."""
    path, draft = path.resolve(), None
    try:
        descriptor, draft = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
        with open(descriptor, "w", encoding="utf-8") as file:
            with suppress(FileNotFoundError, PermissionError):
                old = path.stat()
                mode = stat.S_IMODE(old.st_mode)
                os.fchown(descriptor, old.st_uid, old.st_gid)
            os.fchmod(descriptor, mode)
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
        directory = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)
    except OSError as error:
        if draft:
            with suppress(OSError):
                os.unlink(draft)
        raise OperationError(f"cannot write {path}: {error.strerror}") from None
