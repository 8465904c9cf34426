"""The daemon and its clients.

Each name is imported on first use, so that a script that needs only `Client` loads no server.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .async_client import AsyncClient
    from .client import Client
    from .cluster import Cluster, Member
    from .daemon import Node
    from .errors import Pruned, StorageError, Unauthorized, Unreachable
    from .instances import Instance
    from .provisioning import assemble, init_cluster, keygen, read_member

__all__ = [
    "AsyncClient",
    "Client",
    "Cluster",
    "Instance",
    "Member",
    "Node",
    "Pruned",
    "StorageError",
    "Unauthorized",
    "Unreachable",
    "assemble",
    "init_cluster",
    "keygen",
    "read_member",
]

_MODULES = {
    "async_client": ("AsyncClient",),
    "client": ("Client",),
    "cluster": ("Cluster", "Member"),
    "daemon": ("Node",),
    "errors": ("Pruned", "StorageError", "Unauthorized", "Unreachable"),
    "instances": ("Instance",),
    "provisioning": ("assemble", "init_cluster", "keygen", "read_member"),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
