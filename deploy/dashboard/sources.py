"""Which nodes the dashboard can read, and with which tokens."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from ...node import Client, Cluster
from ...node.config.directory import NodeConfig
from ...node.config.files import READ_TOKEN_FILE, TOKEN_FILE, check_token, read_token
from ...protocol import ConfigurationError, UsageError
from ..layout import check_environment


@dataclass(frozen=True)
class Sources:
    clients: Mapping[str, Client]
    """By node. Without a cluster file there is one, under its URL."""
    cluster: Cluster | None = None
    unread: Mapping[str, str] = field(default_factory=dict)
    """Why a node has no client, where there is more to say than that it was not asked for."""

    @classmethod
    def of_url(cls, client: Client) -> Self:
        return cls({client.url: client})

    @classmethod
    def of_node(cls, directory: Path, client: Client) -> Self:
        """A reader may have been given no more than the node's settings and a token."""
        try:
            node = NodeConfig.load(directory, {}, {})
        except UsageError:
            return cls.of_url(client)
        return cls({node.name: client}, node.cluster)

    @classmethod
    def of_cluster(cls, directory: Path, token: str | None = None, ca_file: Path | None = None) -> Self:
        """Each node is read with its own token. A given one goes only to the nodes whose it is."""
        check_environment()
        cluster, token = Cluster.load(directory), None if token is None else check_token(token, "the token")
        clients: dict[str, Client] = {}
        unread: dict[str, str] = {}
        for name in cluster.names:
            try:
                own = _token(directory / name, token)
                client = Client.from_directory(directory / name, token=own, ca_file=ca_file)
            except ConfigurationError as error:
                unread[name] = str(error)
                continue
            # Whichever of them is on this host would be sent the others' tokens.
            if twin := next((other for other, its in clients.items() if its.url == client.url), None):
                raise ConfigurationError(
                    f"{twin} and {name} both serve at {client.url}, so they run on different hosts: "
                    "give the directory of the node on this host, or --url"
                )
            clients[name] = client
        if not clients:
            raise ConfigurationError(f"no node of {directory} can be read: {unread[cluster.names[0]]}")
        return cls(clients, cluster, unread)


def _token(home: Path, given: str | None) -> str:
    """A liar could use another node's token to propose in that node's name."""
    own = []
    for name in (TOKEN_FILE, READ_TOKEN_FILE):
        with suppress(ConfigurationError):
            own.append(read_token(home / name))
    if given and given not in own:
        raise ConfigurationError(f"the token that was given is not one of those in {home}")
    return given or (own[0] if own else read_token(home / TOKEN_FILE))
