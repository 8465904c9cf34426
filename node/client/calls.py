"""What the two clients share: finding a node, wording a request, and reading its answer."""

import json
import os
import ssl
from collections.abc import Iterable, Mapping, Set
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import quote, urlsplit

from ...protocol import ConfigurationError, Conflict, InvalidInput, OperationError, Overloaded
from ..config.addresses import DEFAULT_API_ADDRESS, Address
from ..config.files import (
    SETTINGS_FILE,
    TOKEN_FILE,
    StrPath,
    check_node_directory,
    check_token,
    read_token,
    read_toml,
)
from ..errors import Pruned, Unauthorized, Unreachable
from ..instances import Instance
from ..limits import check_wait

RECONNECT_SECONDS = 0.25

ERRORS: dict[int, type[Exception]] = {
    400: InvalidInput,
    401: Unauthorized,
    409: Conflict,
    410: Pruned,
    413: InvalidInput,
    429: Overloaded,
    503: Unreachable,
}


class Call(NamedTuple):
    method: str
    path: str
    body: bytes | None = None
    wait: float = 0.0

    @property
    def target(self) -> str:
        check_wait(self.wait)
        return f"{self.path}?wait={self.wait:f}" if self.wait else self.path


def propose_call(instance: str, vector: Iterable[float], wait: float) -> Call:
    return Call("PUT", _instance_path(instance), _encode({"input": vector}), wait)


def batch_call(inputs: Mapping[str, Iterable[float]], wait: float) -> Call:
    return Call("POST", "/v1/instances", _encode({"inputs": dict(inputs)}), wait)


def get_call(instance: str, wait: float) -> Call:
    return Call("GET", _instance_path(instance), None, wait)


def stream_call(after: int) -> Call:
    return Call("GET", f"/v1/decisions?after={after:d}")


def _instance_path(instance: str) -> str:
    # Any other bad id reaches the node, which explains the rule.
    if not isinstance(instance, str) or not instance:
        raise InvalidInput(f"{instance!r} is not an instance id")
    return f"/v1/instances/{quote(instance, safe=':', errors='replace')}"


def _encode(body: object) -> bytes:
    try:
        return _ENCODER.encode(body).encode()
    except TypeError as error:
        raise InvalidInput(str(error)) from None


def _plain(value: object) -> object:
    """Lets arrays, their scalars, fractions and generators stand for lists and floats."""
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Iterable) and not isinstance(value, bytes | Set | Mapping):
        return list(value)
    raise TypeError(f"an input must be a list of numbers, with no {type(value).__name__}")


_ENCODER = json.JSONEncoder(default=_plain, separators=(",", ":"))


def event_of(line: bytes) -> Instance | None:
    """A line that was cut short is no event: it comes again on resuming."""
    if line.startswith(b"data: ") and line.endswith(b"\n"):
        return Instance.from_json(json.loads(line[6:]))
    return None


class BaseClient:
    def __init__(
        self, url: str, token: str, *, ca_file: StrPath | None = None, timeout_seconds: float = 30.0
    ) -> None:
        """`ca_file` is whom to trust for https. `timeout_seconds` is allowed on top of any `wait`."""
        self.url = url.rstrip("/") if "://" in url else f"http://{url.rstrip('/')}"
        try:
            parts = urlsplit(self.url)
            port = parts.port
        except ValueError as error:
            raise ConfigurationError(f"{url!r} is not a URL: {error}") from None
        if parts.scheme not in ("http", "https") or not parts.hostname or not _is_plain(self.url):
            raise ConfigurationError(f"{url!r} is not a URL such as http://{DEFAULT_API_ADDRESS}")
        self._tls = _trusting(ca_file) if parts.scheme == "https" else None
        self._address = Address.parse(str(Address(parts.hostname, port or (443 if self._tls else 80))))
        self._prefix = parts.path
        self._timeout_seconds = timeout_seconds
        self._headers = {
            "Authorization": f"Bearer {check_token(token, 'the token')}",
            "Content-Type": "application/json",
        }
        self._prepare()

    @classmethod
    def from_directory(
        cls,
        directory: StrPath,
        *,
        token: str | None = None,
        ca_file: StrPath | None = None,
        timeout_seconds: float = 30.0,
    ) -> Self:
        """A client of the node on this host whose directory this is. BVC_API_* variables apply as to it."""
        check_node_directory(Path(directory))
        table = read_toml(Path(directory, SETTINGS_FILE))

        def setting(name: str, default: str) -> str:
            return str(os.environ.get(f"BVC_{name.upper()}", table.get(name, default)))

        if not (listen := setting("api_listen", DEFAULT_API_ADDRESS)):
            raise ConfigurationError(f"the node in {directory} serves no API, as its api_listen is empty")
        certificate = setting("api_tls_certificate", "")
        url = Address.parse(listen).local_url(tls=bool(certificate))
        token = read_token(Path(directory, TOKEN_FILE)) if token is None else token
        trusted = ca_file or Path(directory, certificate)
        client = cls(url, token, ca_file=trusted, timeout_seconds=timeout_seconds)
        if client._tls and not ca_file:
            # The node's own certificate is pinned, and need not name the loopback address.
            client._tls.check_hostname = False
        return client

    def _prepare(self) -> None:
        """Set up the subclass's connections, without opening any."""

    def _unreachable(self, error: BaseException) -> Unreachable:
        reason = "timed out" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
        return Unreachable(f"no answer from the node at {self.url}: {reason}")

    def _parse(self, status: int, data: bytes) -> dict[str, Any]:
        try:
            body = json.loads(data)
        except ValueError:
            body = None
        if status < 300 and isinstance(body, dict):
            return body
        if isinstance(body, dict) and "error" in body:
            raise ERRORS.get(status, OperationError)(body["error"])
        raise ERRORS.get(status, OperationError)(f"{self.url} answered {status}: {data[:200]!r}")


def _is_plain(url: str) -> bool:
    return url.isascii() and url.isprintable() and not set(url) & set(" ?#@")


def _trusting(ca_file: StrPath | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise ConfigurationError(f"cannot load certificates from {ca_file}: {error.strerror}") from None
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
