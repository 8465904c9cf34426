"""The limits that each node may choose for itself."""

from dataclasses import dataclass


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
