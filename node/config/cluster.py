"""The cluster file: who the members are, and the parameters that they share.

A cluster has its seats, their names and its fingerprint for life. A seat's key and address may be replaced,
and topics may be added and retired.
"""

import hashlib
import json
import re
import ssl
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field

from ...protocol import ConfigurationError, Parameters
from ...protocol.ticks import NAME_PATTERN
from ..errors import UnknownTopic
from ..limits import MAX_TOPICS
from .files import CLUSTER_FILE, FORMAT_VERSION, StrPath, read_versioned
from .schema import DialAddress, Table, validated

# A name is also a directory, a certificate's common name and a metric's label.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")
# Until a key is replaced or a topic is added, the file stays in the version that every release reads.
_VERSION_WITH_RETIRED = 2
_VERSION_WITH_TOPICS = 3


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ConfigurationError(
            f"{name!r} is not a node name: use 1 to 40 of A-Z a-z 0-9 . _ - and start with a letter or digit"
        )
    return name


def check_topic_name(name: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        raise ConfigurationError(
            f"{name!r:.80} is not a topic's name: use 1 to 64 of A-Z a-z 0-9 . _ - "
            "and start with a letter or digit"
        )
    return name


def certificate_der(pem: str) -> bytes:
    try:
        return ssl.PEM_cert_to_DER_cert(pem.strip())
    except ValueError:
        raise ConfigurationError("not a certificate in PEM form") from None


def _normal_pem(pem: str) -> str:
    return ssl.DER_cert_to_PEM_cert(certificate_der(pem))


def _as_tuple(value: object) -> object:
    if not isinstance(value, list | tuple):
        raise ValueError("must be a list of certificates, as bvc replace writes it")
    return tuple(value)


_Certificate = Annotated[str, AfterValidator(_normal_pem)]


class Member(Table):
    """All that is public of one node."""

    name: Annotated[str, AfterValidator(check_name)]
    """Its name, which outlasts its key."""
    address: DialAddress
    """HOST:PORT, where its peers reach it."""
    certificate: _Certificate
    """Its current TLS certificate, as PEM."""
    retired: Annotated[tuple[_Certificate, ...], BeforeValidator(_as_tuple)] = ()
    """The earlier certificates of its seat, oldest first."""

    @property
    def der(self) -> bytes:
        """That certificate as DER."""
        return certificate_der(self.certificate)

    @property
    def history(self) -> tuple[bytes, ...]:
        """Every certificate that the seat has had, ending with the current one."""
        return tuple(map(certificate_der, (*self.retired, self.certificate)))


class _ClusterFile(Table):
    fingerprint: str | None = None
    parameters: dict[str, Any]
    members: list[Member]
    topics: dict[str, dict[str, Any]] = Field(default_factory=dict)
    retired_topics: list[str] = Field(default_factory=list)


@dataclass(frozen=True)
class Cluster:
    """The contents of a cluster file."""

    parameters: Parameters
    """Those of the default topic."""
    members: tuple[Member, ...]
    """In the file's order. A member's position is its index in the protocol."""
    topics: Mapping[str, Parameters] = field(default_factory=dict, hash=False)
    """By name, the shapes beside the cluster's own."""
    retired_topics: tuple[str, ...] = ()
    """The names of removed topics, which can never be used again."""

    def __post_init__(self) -> None:
        self._check_topics()
        if len(self.members) != self.parameters.nodes:
            raise ConfigurationError(
                f"nodes is {self.parameters.nodes}, but {len(self.members)} members are listed"
            )
        for part in ("name", "address", "certificate"):
            seen: dict[str, Member] = {}
            for member in self.members:
                if (other := seen.setdefault(getattr(member, part), member)) is not member:
                    raise ConfigurationError(f"members {other.name} and {member.name} have the same {part}")
        certificates = [der for member in self.members for der in member.history]
        for member in self.members:
            if member.retired and any(certificates.count(der) > 1 for der in member.history):
                raise ConfigurationError(
                    f"a certificate of {member.name} is listed twice, and a key serves only once: "
                    "make a new one with bvc keygen"
                )

    def _check_topics(self) -> None:
        if len(self.topics) > MAX_TOPICS:
            raise ConfigurationError(f"a cluster has at most {MAX_TOPICS} topics: remove one first")
        # A name is also a directory, and some file systems ignore case.
        seen: set[str] = set()
        for name in map(check_topic_name, (*self.retired_topics, *self.topics)):
            # Two that differ only so may both be retired, or files that had one each could not be merged.
            if name.lower() in seen and name in self.topics:
                raise ConfigurationError(
                    f"the name {name} is or was a topic's, in some case of letters, and serves only once"
                )
            seen.add(name.lower())
        for name, parameters in self.topics.items():
            if parameters.nodes != len(self.members):
                raise ConfigurationError(f"topic {name} is not for the cluster's {len(self.members)} nodes")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The members' names, in order."""
        return tuple(member.name for member in self.members)

    @cached_property
    def settled_parameters(self) -> dict[str, Any]:
        return _settled(self.parameters)

    @cached_property
    def fingerprint(self) -> str:
        """Covers the parameters, the names and each seat's first certificate, and so never changes."""
        members = [(member.name, member.history[0].hex()) for member in self.members]
        return _digest("bvc cluster 1", self.settled_parameters, members)

    @cached_property
    def revision(self) -> str:
        """Covers every key and topic as well. Addresses are left out, so that a node can move."""
        histories = [[der.hex() for der in member.history] for member in self.members]
        topics = [topic_fingerprints(self), sorted(self.retired_topics)] if topic_changes(self) else []
        return _digest("bvc revision 1", self.fingerprint, histories, *topics)

    @property
    def _version(self) -> int:
        if topic_changes(self):
            return _VERSION_WITH_TOPICS
        return _VERSION_WITH_RETIRED if any(member.retired for member in self.members) else FORMAT_VERSION

    def with_member(self, name: str, newcomer: Member) -> Self:
        """The seat keeps its name, and takes the newcomer's key and address. Repeating it changes nothing."""
        if name not in self.names:
            raise ConfigurationError(f"no member is called {name!r}: the names are {', '.join(self.names)}")
        if newcomer.name != name and newcomer.name in self.names:
            raise ConfigurationError(
                f"that key was made for {newcomer.name}, not {name}: make one with bvc keygen --name {name}"
            )
        old = self.members[self.names.index(name)]
        retired = old.retired if newcomer.der == old.der else (*old.retired, old.certificate)
        new = Member(name=name, address=newcomer.address, certificate=newcomer.certificate, retired=retired)
        return replace(self, members=tuple(new if member is old else member for member in self.members))

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read a cluster file, or the one in a directory."""
        path = Path(path, CLUSTER_FILE) if Path(path).is_dir() else Path(path)
        version, table = read_versioned(path, _VERSION_WITH_TOPICS)
        file = validated(_ClusterFile, table, str(path))
        try:
            topics = {
                name: topic_parameters(name, len(file.members), each) for name, each in file.topics.items()
            }
            cluster = cls(
                _parameters_of(file.parameters), tuple(file.members), topics, tuple(file.retired_topics)
            )
        except ConfigurationError as error:
            raise ConfigurationError(f"{path}: {error}") from None
        if version > cluster._version:
            lack, command = (
                ("topic", "topic") if version == _VERSION_WITH_TOPICS else ("retired certificate", "replace")
            )
            raise ConfigurationError(
                f"{path} has version {version}, but no {lack}: put back the file that bvc {command} wrote"
            )
        if file.fingerprint not in (None, cluster.fingerprint):
            raise ConfigurationError(
                f"{path}: the members or parameters no longer match the fingerprint. To change a key, undo "
                "the edit and use bvc replace. To make a new cluster, set the fingerprint to "
                f"{cluster.fingerprint} in every node's copy, and start without old data"
            )
        return cluster

    def to_toml(self) -> str:
        """The text of the cluster file."""
        import tomli_w

        table = {
            "version": self._version,
            "fingerprint": self.fingerprint,
            **({"retired_topics": self.retired_topics} if self.retired_topics else {}),
            "parameters": self.settled_parameters,
            **(
                {"topics": {name: _settled(each) for name, each in self.topics.items()}}
                if self.topics
                else {}
            ),
            "members": [member.model_dump(exclude_defaults=True) for member in self.members],
        }
        heading = (
            "# Public, and the same at every node. Edit only the addresses: bvc replace changes a key.\n"
        )
        return heading + tomli_w.dumps(table, multiline_strings=True)


@dataclass(frozen=True)
class _TopicView(Cluster):
    topic_fingerprint: str = ""

    @cached_property
    def fingerprint(self) -> str:
        return self.topic_fingerprint


def view_of(cluster: Cluster, topic: str | None) -> Cluster:
    """The same members with a topic's parameters and fingerprint, for code that knows nothing of topics."""
    if topic is None:
        return cluster
    if topic not in cluster.topics:
        known = f"it has {', '.join(cluster.topics):.300}" if cluster.topics else "bvc topic add makes one"
        cause = "it was removed" if topic in cluster.retired_topics else known
        raise UnknownTopic(f"the cluster file has no topic {topic!r:.80}: {cause}")
    return _TopicView(
        cluster.topics[topic], cluster.members, topic_fingerprint=_topic_fingerprint(cluster, topic)
    )


def topic_fingerprints(cluster: Cluster) -> dict[str, str]:
    return {name: _topic_fingerprint(cluster, name) for name in cluster.topics}


def topic_changes(cluster: Cluster) -> int:
    """How many times a topic has been added or removed."""
    return len(cluster.topics) + 2 * len(cluster.retired_topics)


def topic_parameters(name: str, nodes: int, table: Mapping[str, Any]) -> Parameters:
    try:
        return _parameters_of({"nodes": nodes, **table})
    except ConfigurationError as error:
        raise ConfigurationError(f"topic {check_topic_name(name)}: {error}") from None


def key_counts(cluster: Cluster) -> tuple[int, ...]:
    """How many keys each seat has had. Unlike two revisions, two of these show which file is the older."""
    return tuple(1 + len(member.retired) for member in cluster.members)


def _topic_fingerprint(cluster: Cluster, name: str) -> str:
    return _digest("bvc topic 1", cluster.fingerprint, name, _settled(cluster.topics[name]))


def _settled(parameters: Parameters) -> dict[str, Any]:
    """Those that have a value, so that a new optional parameter changes no existing fingerprint."""
    return {name: value for name, value in asdict(parameters).items() if value is not None}


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _parameters_of(table: dict[str, Any]) -> Parameters:
    if unknown := sorted(table.keys() - {each.name for each in fields(Parameters)}):
        raise ConfigurationError(f"unknown setting {'parameters.' + unknown[0]!r}")
    if missing := [name for name in ("nodes", "faults", "dim") if name not in table]:
        raise ConfigurationError(f"parameters.{missing[0]} is missing")
    if not isinstance(table.get("blocks", []), list | tuple | None):
        raise ConfigurationError("parameters.blocks must be a list of sizes, such as [2, 2, 3]")
    return Parameters(**table)
