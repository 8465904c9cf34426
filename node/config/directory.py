"""A node's directory, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...protocol import ConfigurationError
from .addresses import Address
from .cluster import Cluster, certificate_der
from .files import CERTIFICATE_FILE, CLUSTER_FILE, StrPath, check_node_directory, read_text
from .settings import NodeSettings


@dataclass(frozen=True)
class NodeConfig:
    directory: Path
    cluster: Cluster
    me: int
    settings: NodeSettings

    @classmethod
    def load(
        cls, directory: StrPath, environment: Mapping[str, str], overrides: Mapping[str, object]
    ) -> Self:
        directory = Path(directory)
        _check_layout(directory)
        settings = NodeSettings.load(directory, environment, overrides)
        cluster = Cluster.load(directory / CLUSTER_FILE)
        if strangers := sorted(settings.peer_addresses.keys() - cluster.names):
            raise ConfigurationError(f"peer_addresses names {strangers[0]!r}, which is not a member")
        if settings.byzantine:
            from ...protocol.behaviours import check_behaviour

            check_behaviour(settings.byzantine)
        return cls(directory, cluster, _own_index(directory, cluster), settings)

    @property
    def name(self) -> str:
        return self.cluster.names[self.me]

    @property
    def data_directory(self) -> Path:
        return self.directory / self.settings.data_dir

    @property
    def peer_listen(self) -> Address:
        if self.settings.peer_listen:
            return Address.parse(self.settings.peer_listen, listening=True)
        return Address.parse(self.cluster.members[self.me].address).listener()

    def dial_address(self, peer: int) -> Address:
        member = self.cluster.members[peer]
        return Address.parse(self.settings.peer_addresses.get(member.name, member.address))


def _check_layout(directory: Path) -> None:
    check_node_directory(directory)
    if not (directory / CLUSTER_FILE).exists():
        raise ConfigurationError(
            f"{directory} has no {CLUSTER_FILE}: copy in the one that bvc assemble wrote"
        )


def _own_index(directory: Path, cluster: Cluster) -> int:
    path = directory / CERTIFICATE_FILE
    pem = read_text(path)
    try:
        return [member.der for member in cluster.members].index(certificate_der(pem))
    except ValueError:
        raise ConfigurationError(
            f"{path} is not the certificate of any member in {directory / CLUSTER_FILE}"
        ) from None
