"""One node's own settings. Overrides win over BVC_* variables, which win over node.toml."""

import re
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field

from ...protocol import ConfigurationError, Parameters
from ...protocol.feeds.declaration import MAX_FEEDS, Feed, check_feeds
from ...protocol.replica.settings import Settings
from .addresses import DEFAULT_API_ADDRESS, Address
from .cluster import check_topic_name
from .files import SETTINGS_FILE, read_toml
from .schema import DialAddress, Table, validated

_PREFIX = "BVC_"
# These belong to the client and to the image's build, and may share a daemon's environment.
_OTHER_VARIABLES = {"BVC_URL", "BVC_TOKEN", "BVC_TOKEN_FILE", "BVC_CA_FILE", "BVC_BASE_IMAGE"}
# Kubernetes sets these for each Service whose name starts with bvc. The value is matched too, so that
# BVC_PORT=7400 is still reported as the mistake that it is.
_SERVICE_VARIABLE = re.compile(
    r"BVC(_\w+)?_(SERVICE_(HOST|PORT(_\w+)?)=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?=)"
)

_REPLICA = Settings()


def _is_setting(variable: str, text: str) -> bool:
    foreign = variable in _OTHER_VARIABLES or _SERVICE_VARIABLE.match(f"{variable}={text}")
    return variable.startswith(_PREFIX) and not foreign


def _listen_address(text: str) -> str:
    return text and str(Address.parse(text, listening=True))


def _pairs(form: str, value: object) -> object:
    """A variable or a flag writes a table as NAME=VALUE,NAME=VALUE."""
    if not isinstance(value, str):
        return value
    pairs = [part.partition("=") for part in value.split(",") if part.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(f"write NAME={form},NAME={form}, not {value!r}")
    return {name.strip(): text for name, _, text in pairs}


_ANY_CASE = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
_ListenAddress = Annotated[str, AfterValidator(_listen_address)]
_Path = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value)]
_Count = Annotated[int, Field(ge=1, le=1 << 40)]
_Seconds = Annotated[float, Field(ge=0, le=1e10)]


class FeedSettings(Table):
    """Each feed is a table, `[feeds.NAME]`. Give it the same period and age at every node.

    A name is 1 to 64 of `A-Z a-z 0-9 . _ -`, and starts with a letter or digit.
    """

    every_seconds: float
    """The period: from 0.01 s to a week, in whole milliseconds."""
    max_age_seconds: float | None = None
    """How old a reading may be at a tick, and how far a node's clock may be off. By default it is three
    periods, and at least 5 s.
    """
    tolerance: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """The distance from the decision past which a node counts as off, in the readings' units. It is each
    node's own choice, and by default there is none.
    """
    topic: Annotated[str, AfterValidator(check_topic_name)] | None = None
    """The topic whose parameters decide the ticks, in place of the default one. The feed is idle while that
    topic is not running.
    """


def _short_form(value: object) -> object:
    """A period alone or, as text, SECONDS:MAX_AGE."""
    if isinstance(value, str):
        return dict(zip(("every_seconds", "max_age_seconds"), value.split(":", 1), strict=False))
    return value if isinstance(value, Mapping | FeedSettings) else {"every_seconds": value}


def _with_defaults(feeds: dict[str, FeedSettings]) -> dict[str, FeedSettings]:
    """A setting that was not given stays out of node.toml, where bvc 0.2.0 would refuse it."""
    return {
        feed.name: FeedSettings.model_validate(
            feeds[feed.name].model_dump(exclude_none=True)
            | {"every_seconds": feed.every_ms / 1000, "max_age_seconds": feed.max_age_ms / 1000}
        )
        for feed in _declared(feeds)
    }


def _declared(feeds: dict[str, FeedSettings]) -> list[Feed]:
    return [Feed.declare(name, each.every_seconds, each.max_age_seconds) for name, each in feeds.items()]


_Addresses = Annotated[dict[str, DialAddress], BeforeValidator(partial(_pairs, "HOST:PORT"))]
_Feeds = Annotated[
    dict[str, Annotated[FeedSettings, BeforeValidator(_short_form)]],
    BeforeValidator(partial(_pairs, "SECONDS")),
    AfterValidator(_with_defaults),
]


class NodeSettings(Table):
    """Paths are relative to the node's directory. Empty text means "none"."""

    peer_listen: _ListenAddress = ""
    """Where peers connect, as HOST:PORT. By default it is the port of this node's address in the cluster
    file, on all interfaces unless the host there is loopback. For a host name, that is on both IPv4 and IPv6.
    """
    peer_addresses: _Addresses = Field(default_factory=dict)
    """Where to dial a peer, by name, in place of its address in the cluster file. In a variable or a flag,
    write `node1=HOST:PORT,node2=HOST:PORT`.
    """
    api_listen: _ListenAddress = DEFAULT_API_ADDRESS
    """Where clients connect. If it is empty, the node serves no API."""
    api_tls_certificate: _Path = ""
    """A PEM file with the certificate and its chain, to serve the API over TLS."""
    api_tls_key: _Path = ""
    """A PEM file with that certificate's key."""

    data_dir: _Path = "data"
    """The store's directory, which must be on a local file system."""
    fsync: bool = True
    """Whether each commit waits for the disk. Without it, a node survives `kill -9` but not a power cut."""
    retention_seconds: _Seconds = 0.0
    """How long an instance is kept after it leaves memory. 0 is for ever.

    Only an input at this node or an outcome restarts an instance's time, so no peer can put off the pruning.
    The time is counted while the node runs, and not by the host's clock, so a clock that jumps neither erases
    decisions nor stops the pruning.
    """
    feeds: _Feeds = Field(default_factory=dict)
    """The feeds, with a table for each. In a variable or a flag, write `room=0.5,hall=60:600`: each period
    and, after a colon, `max_age_seconds`.
    """

    log_format: Annotated[Literal["text", "json"], _ANY_CASE] = "text"
    """`text`, or `json` for one object a line."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _ANY_CASE] = "info"
    """`info`, `warning` or `error`. `debug` is accepted, and adds nothing."""

    byzantine: str = ""
    """The name of a way to lie, which the node then acts out. It is for testing a cluster."""
    byzantine_seed: int = 0
    """Liars that have the same seed work together."""

    max_open_instances: _Count = _REPLICA.max_open_instances
    """With this many of its own proposals in memory and undecided, a node answers further ones with 429.
    Instances that peers open never count, and have twice this room. Where n·d is over 200,000, an instance
    counts as n·d/200,000.
    """
    quota_instances: _Count = _REPLICA.quota_instances
    """A node opens an instance on a proposal, or once f+1 peers have spoken of it. This is how many unopened
    ones it remembers for each peer. It reads older ones again from the peer's log, in the background.
    """
    quota_bytes: _Count = _REPLICA.quota_bytes
    """How much of one peer's messages a node holds for unopened instances. It asks for the rest again later.
    Where n·d is over 200,000, there is room for at least two vectors.
    """
    expiry_seconds: Annotated[_Seconds, Field(gt=0)] = _REPLICA.expiry_seconds
    """How long an undecided instance stays in memory while this node has nothing to send in it. If too few
    inputs had come, it then reads as `expired`, but still takes inputs and can be decided. Keep this above
    eight times the longest round trip between nodes.
    """
    linger_seconds: _Seconds = _REPLICA.linger_seconds
    """How long a decided instance stays in memory with nothing to send, if a peer may still need it."""
    keep_trace: bool = _REPLICA.keep_trace
    """Keep the inputs that the node accepted and its value after each round, and show them in the API."""

    @classmethod
    def load(cls, directory: Path, environment: Mapping[str, str], overrides: Mapping[str, object]) -> Self:
        path = directory / SETTINGS_FILE
        layers = [validated(cls, read_toml(path), str(path))]
        for variable, text in sorted(environment.items()):
            if _is_setting(variable, text):
                name = variable.removeprefix(_PREFIX).lower()
                layers.append(validated(cls, {name: text}, variable, strict=False))
        layers.append(cls.given(overrides))
        settings = cls(**{name: getattr(layer, name) for layer in layers for name in layer.model_fields_set})
        if bool(settings.api_tls_certificate) != bool(settings.api_tls_key):
            raise ConfigurationError("set both api_tls_certificate and api_tls_key, or neither")
        return settings

    @classmethod
    def given(cls, overrides: Mapping[str, object]) -> Self:
        """Settings from a caller, for whom None means "not given"."""
        table = {name: value for name, value in overrides.items() if value is not None}
        return validated(cls, table, "the settings given", strict=False)

    @property
    def declared_feeds(self) -> dict[str, Feed]:
        return {feed.name: feed for feed in _declared(self.feeds)}

    def check_feeds(self, parameters: Parameters, topic: str | None = None) -> None:
        """Those of one topic, against its parameters. The limit on their number is for all topics."""
        if len(self.feeds) > MAX_FEEDS:
            raise ConfigurationError(f"a node takes at most {MAX_FEEDS} feeds, not {len(self.feeds)}")
        check_feeds(
            parameters, [feed for feed in _declared(self.feeds) if self.feeds[feed.name].topic == topic]
        )

    @property
    def replica(self) -> Settings:
        return Settings(**self.model_dump(include={field.name for field in fields(Settings)}))
