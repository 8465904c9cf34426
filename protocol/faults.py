"""A peer's misbehaviour, as data. Each kind is proof: no delay or crash makes an honest node commit one."""

from enum import StrEnum
from typing import NamedTuple


class FaultKind(StrEnum):
    MALFORMED = "malformed"  # Not a frame or message of this protocol.
    BAD_ROUND = "bad-round"  # A round that the algorithm never runs.
    BAD_VALUE = "bad-value"  # A vector with a coordinate that is not finite, or too large.
    BAD_SET = "bad-set"  # A set of nodes with repeats, strangers, or too few members.
    BAD_SIGNATURE = "bad-signature"
    WRONG_SENDER = "wrong-sender"  # Spoke in another node's name.
    EQUIVOCATION = "equivocation"  # Said two things where only one is allowed.


class Fault(NamedTuple):
    node: int
    kind: FaultKind


class Misbehaviour(Exception):
    """Abandons a peer's message from deep inside its handler. It never leaves this package."""

    def __init__(self, kind: FaultKind) -> None:
        self.kind = kind
