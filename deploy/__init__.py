"""Clusters of daemons: ways to run one, to injure it, and to check and report on what it decided.

The files here are what the folders share: free ports, real time, the files that a container needs, the wait
for a cluster's links, the end of a log, the relay that cuts and delays links, an instance's checked
result, and the words for a node's status.

It may import `protocol` and `node`.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .testing.cluster import LocalCluster

__all__ = ["LocalCluster"]


def __getattr__(name: str) -> object:
    # On first use, so that reading a table or planning loads no HTTP library.
    if name == "LocalCluster":
        from .testing.cluster import LocalCluster

        return LocalCluster
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
