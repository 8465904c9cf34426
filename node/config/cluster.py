"""The cluster file: who the members are, and the parameters that they share."""

import hashlib
import json
import re
import ssl
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator

from ...protocol import ConfigurationError, Parameters
from .files import CLUSTER_FILE, FORMAT_VERSION, StrPath, read_toml
from .schema import DialAddress, Table, validated

# A name is also a directory, a certificate's common name and a metric's label.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")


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


class Member(Table):
    """All that is public of one node."""

    name: Annotated[str, AfterValidator(check_name)]
    address: DialAddress
    certificate: Annotated[str, AfterValidator(_normal_pem)]

    @property
    def der(self) -> bytes:
        return certificate_der(self.certificate)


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
        for field in Member.model_fields:
            seen: dict[str, Member] = {}
            for member in self.members:
                if (other := seen.setdefault(getattr(member, field), member)) is not member:
                    raise ConfigurationError(f"members {other.name} and {member.name} have the same {field}")

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)

    @cached_property
    def settled_parameters(self) -> dict[str, Any]:
        """Those that have a value, so that a new optional parameter changes no existing fingerprint."""
        return {name: value for name, value in asdict(self.parameters).items() if value is not None}

    @cached_property
    def fingerprint(self) -> str:
        """Covers names, certificates and parameters. Addresses are left out, so a node can move."""
        members = [(member.name, member.der.hex()) for member in self.members]
        text = json.dumps(["bvc cluster 1", self.settled_parameters, members], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read a cluster file, or the one in a directory."""
        path = Path(path, CLUSTER_FILE) if Path(path).is_dir() else Path(path)
        file = validated(_ClusterFile, read_toml(path), str(path))
        try:
            cluster = cls(_parameters_of(file.parameters), tuple(file.members))
        except ConfigurationError as error:
            raise ConfigurationError(f"{path}: {error}") from None
        if file.fingerprint not in (None, cluster.fingerprint):
            raise ConfigurationError(
                f"{path}: the members or parameters no longer match the fingerprint. To make a new cluster "
                f"of them, set it to {cluster.fingerprint} in every node's copy, and start without old data"
            )
        return cluster

    def to_toml(self) -> str:
        import tomli_w

        table = {
            "version": FORMAT_VERSION,
            "fingerprint": self.fingerprint,
            "parameters": self.settled_parameters,
            "members": [member.model_dump() for member in self.members],
        }
        heading = "# Public, and the same at every node. Only the addresses may be changed.\n"
        return heading + tomli_w.dumps(table, multiline_strings=True)


def _parameters_of(table: dict[str, Any]) -> Parameters:
    if unknown := sorted(table.keys() - {field.name for field in fields(Parameters)}):
        raise ConfigurationError(f"unknown setting {'parameters.' + unknown[0]!r}")
    if missing := [name for name in ("nodes", "faults", "dim") if name not in table]:
        raise ConfigurationError(f"parameters.{missing[0]} is missing")
    if not isinstance(table.get("blocks", []), list):
        raise ConfigurationError("parameters.blocks must be a list of sizes, such as [2, 2, 3]")
    return Parameters(**table)
