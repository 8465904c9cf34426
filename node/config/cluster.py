"""The cluster file: who the members are, and the parameters that they share.

A cluster has its seats, their names and its fingerprint for life. A seat's key and address may be replaced.
"""

import hashlib
import json
import re
import ssl
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator

from ...protocol import ConfigurationError, Parameters
from .files import CLUSTER_FILE, FORMAT_VERSION, StrPath, read_versioned
from .schema import DialAddress, Table, validated

# A name is also a directory, a certificate's common name and a metric's label.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")
# Until a key is replaced, the file stays in the version that every release reads.
_VERSION_WITH_RETIRED = 2


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ConfigurationError(
            f"{name!r} is not a node name: use 1 to 40 of A-Z a-z 0-9 . _ - and start with a letter or digit"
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
    address: DialAddress
    certificate: _Certificate
    retired: Annotated[tuple[_Certificate, ...], BeforeValidator(_as_tuple)] = ()
    """The earlier certificates of its seat, oldest first."""

    @property
    def der(self) -> bytes:
        return certificate_der(self.certificate)

    @property
    def history(self) -> tuple[bytes, ...]:
        """Every certificate that the seat has had, ending with the current one."""
        return tuple(map(certificate_der, (*self.retired, self.certificate)))


class _ClusterFile(Table):
    fingerprint: str | None = None
    parameters: dict[str, Any]
    members: list[Member]


@dataclass(frozen=True)
class Cluster:
    """A member's position is its index in the protocol."""

    parameters: Parameters
    members: tuple[Member, ...]

    def __post_init__(self) -> None:
        if len(self.members) != self.parameters.nodes:
            raise ConfigurationError(
                f"nodes is {self.parameters.nodes}, but {len(self.members)} members are listed"
            )
        for field in ("name", "address", "certificate"):
            seen: dict[str, Member] = {}
            for member in self.members:
                if (other := seen.setdefault(getattr(member, field), member)) is not member:
                    raise ConfigurationError(f"members {other.name} and {member.name} have the same {field}")
        certificates = [der for member in self.members for der in member.history]
        for member in self.members:
            if member.retired and any(certificates.count(der) > 1 for der in member.history):
                raise ConfigurationError(
                    f"a certificate of {member.name} is listed twice, and a key serves only once: "
                    "make a new one with bvc keygen"
                )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)

    @cached_property
    def settled_parameters(self) -> dict[str, Any]:
        """Those that have a value, so that a new optional parameter changes no existing fingerprint."""
        return {name: value for name, value in asdict(self.parameters).items() if value is not None}

    @cached_property
    def fingerprint(self) -> str:
        """Covers the parameters, the names and each seat's first certificate, and so never changes."""
        members = [(member.name, member.history[0].hex()) for member in self.members]
        return _digest("bvc cluster 1", self.settled_parameters, members)

    @cached_property
    def revision(self) -> str:
        """Covers that and every later certificate too. Addresses are left out, so a node can move."""
        histories = [[der.hex() for der in member.history] for member in self.members]
        return _digest("bvc revision 1", self.fingerprint, histories)

    @property
    def _version(self) -> int:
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
        version, table = read_versioned(path, _VERSION_WITH_RETIRED)
        file = validated(_ClusterFile, table, str(path))
        try:
            cluster = cls(_parameters_of(file.parameters), tuple(file.members))
        except ConfigurationError as error:
            raise ConfigurationError(f"{path}: {error}") from None
        if version > cluster._version:
            raise ConfigurationError(
                f"{path} has version {version}, but no retired certificate: put back the file that bvc "
                "replace wrote"
            )
        if file.fingerprint not in (None, cluster.fingerprint):
            raise ConfigurationError(
                f"{path}: the members or parameters no longer match the fingerprint. To change a key, undo "
                "the edit and use bvc replace. To make a new cluster, set the fingerprint to "
                f"{cluster.fingerprint} in every node's copy, and start without old data"
            )
        return cluster

    def to_toml(self) -> str:
        import tomli_w

        table = {
            "version": self._version,
            "fingerprint": self.fingerprint,
            "parameters": self.settled_parameters,
            "members": [member.model_dump(exclude_defaults=True) for member in self.members],
        }
        heading = (
            "# Public, and the same at every node. Edit only the addresses: bvc replace changes a key.\n"
        )
        return heading + tomli_w.dumps(table, multiline_strings=True)


def key_counts(cluster: Cluster) -> tuple[int, ...]:
    """How many keys each seat has had. Unlike two revisions, two of these show which file is the older."""
    return tuple(1 + len(member.retired) for member in cluster.members)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _parameters_of(table: dict[str, Any]) -> Parameters:
    if unknown := sorted(table.keys() - {field.name for field in fields(Parameters)}):
        raise ConfigurationError(f"unknown setting {'parameters.' + unknown[0]!r}")
    if missing := [name for name in ("nodes", "faults", "dim") if name not in table]:
        raise ConfigurationError(f"parameters.{missing[0]} is missing")
    if not isinstance(table.get("blocks", []), list):
        raise ConfigurationError("parameters.blocks must be a list of sizes, such as [2, 2, 3]")
    return Parameters(**table)
