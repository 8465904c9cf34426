"""Clusters of daemons: local processes, Compose, fault scenarios, and checking and reporting on a run."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .local import LocalCluster

__all__ = ["LocalCluster"]


def __getattr__(name: str) -> object:
    # On first use, so that reading a table or planning loads no HTTP library.
    if name == "LocalCluster":
        from .local import LocalCluster

        return LocalCluster
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
