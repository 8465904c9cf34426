"""The limits that each node may choose for itself."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True, slots=True)
class Settings:
    max_open_instances: int = 4096
    """Proposals are refused while this many are undecided. Peers may open as many again."""

    quota_instances: int = 4096
    """How many instances one peer may speak of before enough others do."""

    quota_bytes: int = 1 << 20
    """How much of one peer's messages is held for those. The rest is asked for again on admission."""

    expiry_seconds: float = 60.0
    """An undecided instance in which this node has had nothing to say for this long leaves memory."""

    linger_seconds: float = 2.0
    """The same for a decided one that a peer may still need."""

    keep_trace: bool = False
    """Record this node's value after each round with the decision."""
