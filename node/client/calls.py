"""What the two clients share: finding a node, and wording a request."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import quote, urlsplit

from ...protocol import ConfigurationError, InvalidInput
from ...protocol.ticks import NAME_PATTERN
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
from ..errors import UnknownTopic, Unreachable
from ..limits import check_wait
from ..packed import JSON, PACKED
from ..times import Time, unix_seconds
from .answers import Answer
from .bodies import Body, as_json, as_packed
from .trust import pinning, trusting

RECONNECT_SECONDS = 0.25

# A topic that has stopped has none of these.
_OF_A_TOPIC = ("behind", "rejoining", "unread_peers", "open_instances", "last_sequence", "peers")


class Call(NamedTuple):
    method: str
    path: str
    fields: dict[str, Any] | None = None
    wait: float = 0.0
    of_topic: bool = False
    """Whether each topic has a route of its own for it."""
    headers: tuple[tuple[str, str], ...] = ()

    def target(self, topic: str | None) -> str:
        check_wait(self.wait)
        path = f"/v1/topics/{topic}{self.path[3:]}" if topic and self.of_topic else self.path
        return f"{path}{'&' if '?' in path else '?'}wait={self.wait:f}" if self.wait else path


def propose_call(instance: str, vector: Iterable[float], wait: float) -> Call:
    return Call("PUT", _instance_path(instance), {"input": vector}, wait, of_topic=True)


def batch_call(inputs: dict[str, Iterable[float]], wait: float) -> Call:
    return Call("POST", "/v1/instances", {"inputs": inputs}, wait, of_topic=True)


def get_call(instance: str, wait: float) -> Call:
    return Call("GET", _instance_path(instance), None, wait, of_topic=True)


def certificate_call(instance: str, wait: float) -> Call:
    return Call("GET", f"{_instance_path(instance)}/certificate", None, wait, of_topic=True)


def push_call(feed: str, vector: Iterable[float], time: Time | None = None) -> Call:
    timed = {} if time is None else {"time": unix_seconds("time", time)}
    return Call("PUT", feed_path(feed), {"input": vector, **timed})


def latest_call(feed: str, after: str | None, wait: float) -> Call:
    query = f"?after={_quoted(after, 'the id of a tick')}" if after else ""
    return Call("GET", feed_path(feed) + query, None, wait)


def stream_call(after: int) -> Call:
    return Call("GET", f"/v1/decisions?after={after:d}", of_topic=True)


def check_topic(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        raise UnknownTopic(f"{name!r:.80} is not a topic's name")
    return name


def status_of_topic(status: dict[str, Any], topic: str) -> dict[str, Any]:
    """The node's, with the topic's own state in place of the default topic's."""
    if (own := status.get("topics", {}).get(topic)) is None:
        raise UnknownTopic(f"this node has no topic {topic!r}")
    return {name: value for name, value in status.items() if name not in _OF_A_TOPIC} | own


def _instance_path(instance: str) -> str:
    return f"/v1/instances/{_quoted(instance, 'an instance id')}"


def feed_path(feed: str) -> str:
    return f"/v1/feeds/{_quoted(feed, 'the name of a feed')}"


def _quoted(name: str, what: str) -> str:
    # Any other bad name reaches the node, which explains the rule.
    if not isinstance(name, str) or not name:
        raise InvalidInput(f"{name!r:.140} is not {what}")
    return quote(name, safe=":", errors="replace")


class BaseClient:
    def __init__(
        self, url: str, token: str, *, ca_file: StrPath | None = None, timeout_seconds: float = 30.0
    ) -> None:
        """`ca_file` is whom to trust for https. `timeout_seconds` is allowed on top of any `wait`."""
        self.url = url.rstrip("/") if "://" in url else f"http://{url.rstrip('/')}"
        """The address of the node's API."""
        try:
            parts = urlsplit(self.url)
            port = parts.port
        except ValueError as error:
            raise ConfigurationError(f"{url!r} is not a URL: {error}") from None
        if parts.scheme not in ("http", "https") or not parts.hostname or not _is_plain(self.url):
            raise ConfigurationError(f"{url!r} is not a URL such as http://{DEFAULT_API_ADDRESS}")
        self._tls = trusting(ca_file) if parts.scheme == "https" else None
        self._pinned: Path | None = None
        self._address = Address.parse(str(Address(parts.hostname, port or (443 if self._tls else 80))))
        self._host, self._prefix = parts.netloc, parts.path
        self._timeout_seconds = timeout_seconds
        self._headers = {
            "Authorization": f"Bearer {check_token(token, 'the token')}",
            # Without the rank, a node would take this for a client of 0.2.0, and send no code with an error.
            "Accept": f"{PACKED}, {JSON};q=0.9",
        }
        self._may_pack = True
        self._topic: str | None = None
        self._prepare()

    def topic(self, name: str) -> Self:
        """A client with the same methods, for that topic. The two share connections, so close either.

        Its `status` has the topic's state in place of the default topic's, while `push`, `latest` and
        `metrics` stay the node's. At a node that lacks the topic, `ready` is False and the other methods
        raise `UnknownTopic`.
        """
        view = copy(self)
        view._topic = check_topic(name)
        return view

    @classmethod
    def from_directory(
        cls,
        directory: StrPath,
        *,
        token: str | None = None,
        ca_file: StrPath | None = None,
        timeout_seconds: float = 30.0,
    ) -> Self:
        """A client of the node on this host whose directory this is. BVC_API_* variables apply as to it.

        Over TLS it trusts only the first certificate in the node's `api_tls_certificate` file. It reads that
        file again after a failed call, and so follows a renewal.
        """
        return cls._from_directory(directory, os.environ, token, ca_file, timeout_seconds)

    @classmethod
    def _from_directory(
        cls,
        directory: StrPath,
        environment: Mapping[str, str],
        token: str | None = None,
        ca_file: StrPath | None = None,
        timeout_seconds: float = 30.0,
    ) -> Self:
        check_node_directory(Path(directory))
        table = read_toml(Path(directory, SETTINGS_FILE))

        def setting(name: str, default: str) -> str:
            return str(environment.get(f"BVC_{name.upper()}", table.get(name, default)))

        if not (listen := setting("api_listen", DEFAULT_API_ADDRESS)):
            raise ConfigurationError(f"the node in {directory} serves no API, as its api_listen is empty")
        certificate = setting("api_tls_certificate", "")
        url = Address.parse(listen).local_url(tls=bool(certificate))
        token = read_token(Path(directory, TOKEN_FILE)) if token is None else token
        client = cls(
            url, token, ca_file=ca_file or Path(directory, certificate), timeout_seconds=timeout_seconds
        )
        if certificate and not ca_file:
            client._pinned = Path(directory, certificate).absolute()
            client._tls = pinning(client._pinned)
        return client

    def _prepare(self) -> None:
        """Set up the subclass's connections, without opening any."""

    def _own_status(self, answer: Answer) -> dict[str, Any]:
        return answer.status() if self._topic is None else status_of_topic(answer.status(), self._topic)

    def _body(self, call: Call) -> Body | None:
        if call.fields is None:
            return None
        return (self._may_pack and as_packed(call.fields)) or as_json(call.fields)

    def _must_repeat(self, body: Body | None, answer: Answer) -> bool:
        """Release 0.1.0 reads only JSON, and so may a proxy. Neither has taken anything of a packed body."""
        if body is None or body.media != PACKED or not answer.wants_json():
            return False
        self._may_pack = False
        return True

    def _unreachable(self, error: BaseException) -> Unreachable:
        if self._pinned:
            # The node may have a renewed certificate, which the next call will then accept.
            with suppress(ConfigurationError):
                self._tls = pinning(self._pinned)
        reason = "timed out" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
        return Unreachable(f"no answer from the node at {self.url}: {reason}")


def _is_plain(url: str) -> bool:
    return url.isascii() and url.isprintable() and not set(url) & set(" ?#@")
