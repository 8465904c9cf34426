"""The limits that each node may choose for itself."""

from dataclasses import dataclass, replace

from ..parameters import MAX_MESSAGE_COORDINATES, Parameters
from ..vectors import COORDINATE_BYTES


@dataclass(frozen=True, kw_only=True, slots=True)
class Settings:
    max_open_instances: int = 4096
    """Proposals are refused while this many of them are undecided. Peers may open twice as many."""

    quota_instances: int = 4096
    """How many unopened instances are remembered for each peer. Older ones are read again from its log."""

    quota_bytes: int = 1 << 20
    """How much of one peer's messages is held for those. The rest is asked for again on admission."""

    expiry_seconds: float = 60.0
    """An undecided instance in which this node has had nothing to say for this long leaves memory."""

    linger_seconds: float = 2.0
    """The same for a decided one that a peer may still need."""

    keep_trace: bool = False
    """Record this node's value after each round with the decision."""


def fitted(settings: Settings, parameters: Parameters) -> Settings:
    """Very wide instances count as several, so that they take no more memory, and their inputs get room."""
    weight = parameters.nodes * parameters.dim / MAX_MESSAGE_COORDINATES
    if weight <= 1:
        return settings
    return replace(
        settings,
        max_open_instances=max(1, int(settings.max_open_instances / weight)),
        quota_bytes=max(settings.quota_bytes, 2 * parameters.dim * COORDINATE_BYTES),
    )
