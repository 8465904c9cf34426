"""The daemon and its clients.

The files here are the running daemon, which wires the folders together and drives the replica. Five of them
are words that the folders share: `errors`, `instances`, `limits`, `logs` and `packed`. `process`, `signals`
and `streams` make a whole process of it. Each public name is imported on first use, so that a script that
needs only `Client` loads no server.

It may import `geometry` and `protocol`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .client.asynchronous import AsyncClient
    from .client.blocking import Client
    from .client.certificates import Certified, verify
    from .config.cluster import Cluster, Member
    from .config.provisioning import assemble, init_cluster, keygen, read_member, replace_member
    from .daemon import Node
    from .errors import (
        InvalidCertificate,
        Pruned,
        StorageError,
        Unauthorized,
        UnknownFeed,
        UnknownTopic,
        Unreachable,
    )
    from .instances import Instance

__all__ = [
    "AsyncClient",
    "Certified",
    "Client",
    "Cluster",
    "Instance",
    "InvalidCertificate",
    "Member",
    "Node",
    "Pruned",
    "StorageError",
    "Unauthorized",
    "UnknownFeed",
    "UnknownTopic",
    "Unreachable",
    "assemble",
    "init_cluster",
    "keygen",
    "read_member",
    "replace_member",
    "verify",
]

_MODULES = {
    "client.asynchronous": ("AsyncClient",),
    "client.blocking": ("Client",),
    "client.certificates": ("Certified", "verify"),
    "config.cluster": ("Cluster", "Member"),
    "config.provisioning": ("assemble", "init_cluster", "keygen", "read_member", "replace_member"),
    "daemon": ("Node",),
    "errors": (
        "InvalidCertificate",
        "Pruned",
        "StorageError",
        "Unauthorized",
        "UnknownFeed",
        "UnknownTopic",
        "Unreachable",
    ),
    "instances": ("Instance",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
