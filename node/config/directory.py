"""A node's directory, read and checked."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from ...protocol import ConfigurationError
from ...protocol.feeds.declaration import Feed
from .addresses import Address
from .cluster import Cluster, certificate_der, view_of
from .files import (
    CERTIFICATE_FILE,
    CLUSTER_FILE,
    KEY_FILE,
    MEMBER_FILE,
    StrPath,
    check_node_directory,
    read_text,
)
from .settings import NodeSettings

# In the data directory. It holds a directory with a store for each topic.
TOPICS_FOLDER = "topics"


@dataclass(frozen=True)
class NodeConfig:
    directory: Path
    cluster: Cluster
    me: int
    settings: NodeSettings
    topic: str | None = None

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
        settings.check_feeds(cluster.parameters)
        if settings.byzantine:
            from ...protocol.behaviours import check_behaviour

            check_behaviour(settings.byzantine)
        return cls(directory, cluster, _own_index(directory, cluster), settings)

    def reread(self) -> Self:
        """With the cluster file as it is now, which must still give this node its seat. Settings stay."""
        path = self.directory / CLUSTER_FILE
        cluster = Cluster.load(path)
        if cluster.fingerprint != self.cluster.fingerprint:
            raise ConfigurationError(
                f"{path} is of cluster {cluster.fingerprint[:16]}, and this node is of "
                f"{self.cluster.fingerprint[:16]}: put its file back, and change a key with bvc replace"
            )
        if (me := _own_index(self.directory, cluster)) != self.me:
            raise ConfigurationError(
                f"{self.directory / CERTIFICATE_FILE} is the certificate of {cluster.names[me]}, and this "
                f"node is {self.name}: put back its own {CERTIFICATE_FILE} and {KEY_FILE}"
            )
        return replace(self, cluster=cluster)

    def of_topic(self, topic: str) -> Self:
        """As if the topic were a cluster of its own, with a data directory of its own."""
        return replace(self, cluster=view_of(self.cluster, topic), topic=topic)

    @property
    def name(self) -> str:
        return self.cluster.names[self.me]

    @property
    def declared_feeds(self) -> dict[str, Feed]:
        """Those of this topic."""
        feeds = self.settings.declared_feeds.items()
        return {name: feed for name, feed in feeds if self.settings.feeds[name].topic == self.topic}

    @property
    def data_directory(self) -> Path:
        top = self.directory / self.settings.data_dir
        return top if self.topic is None else top / TOPICS_FOLDER / self.topic

    @property
    def peer_listeners(self) -> list[Address]:
        if self.settings.peer_listen:
            return [Address.parse(self.settings.peer_listen, listening=True)]
        return Address.parse(self.cluster.members[self.me].address).listeners()

    @property
    def peer_listen(self) -> Address:
        return self.peer_listeners[0]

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
    path, cluster_path = directory / CERTIFICATE_FILE, directory / CLUSTER_FILE
    pem = read_text(path)
    try:
        der = certificate_der(pem)
    except ConfigurationError as error:
        raise ConfigurationError(f"{path} is {error}") from None
    for index, member in enumerate(cluster.members):
        if der == member.der:
            return index
        if der in member.history:
            raise ConfigurationError(
                f"{path} is a retired certificate of {member.name} in {cluster_path}. If this node is to "
                f"keep the seat, copy in the {KEY_FILE} and {CERTIFICATE_FILE} that bvc keygen made for it"
            )
    raise ConfigurationError(
        f"{path} is not the certificate of any member in {cluster_path}. Install the newest cluster file, or "
        f"give this key a seat with: bvc replace {shlex.quote(str(cluster_path))} NAME {MEMBER_FILE}"
    )
