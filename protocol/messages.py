"""What the algorithms say. An honest node says every message to all nodes, itself included."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from .faults import FaultKind, Misbehaviour


class Kind(IntEnum):
    """A vector is big-endian doubles. A set of nodes is their indices as ascending bytes."""

    # Reliable broadcast, of vectors or (in `fast` and `identical`, from round 1) of sets.
    INIT = 0
    """Reliable broadcast: the sender's own value; the one origin is the sender."""
    ECHO = 1
    """One value for each origin. A long vector may be given by its SHA-256."""
    READY = 2
    """As for ECHO."""

    REPORT = 3
    """`witness`: the set of the first n−f nodes whose states the sender delivered."""
    STATE = 4
    """`simple-sync` and `simple-async`: the sender's state; no value if it has none."""
    CHAINS = 5
    """`exact`: for each origin, a vector followed by (signer byte, signature) pairs."""
    START = 6
    """Round 0, no value: start the clock."""
    RESULT = 7
    """Round 0: a synchronous result to be confirmed; no value if there is none."""
    DECISION = 8
    """Round 0: the sender's decision. For `exact`, both end in a byte for `tolerated`."""

    # Leaving `fast` and `identical`.
    VOUCH = 9
    """The one origin's decision, of the given round, is final."""
    DONE = 10
    """Round 0, no value."""

    DIGEST = 11
    """`exact`, round 0: the SHA-256 of all that the sender had accepted before the last round."""


class Message(NamedTuple):
    """What one node says to the others in an instance."""

    kind: int
    """A `Kind`."""
    round: int
    """The round that it belongs to."""
    origins: bytes = b""
    """One node index for each value, in the kinds that speak of origins."""
    values: tuple[bytes, ...] = ()
    """Vectors or sets of nodes, as `Kind` describes."""


class _Shape(NamedTuple):
    in_rounds: bool
    """Otherwise its round is 0."""
    origins: int
    values: tuple[int, ...]


# Reliable broadcast and `exact` check their own kinds, whose sizes depend on n.
_SHAPES: dict[int, _Shape] = {
    Kind.REPORT: _Shape(True, 0, (1,)),
    Kind.STATE: _Shape(True, 0, (0, 1)),
    Kind.START: _Shape(False, 0, (0,)),
    Kind.RESULT: _Shape(False, 0, (0, 1)),
    Kind.DECISION: _Shape(False, 0, (1,)),
    Kind.VOUCH: _Shape(True, 1, (1,)),
    Kind.DONE: _Shape(False, 0, (0,)),
    Kind.DIGEST: _Shape(False, 0, (1,)),
}


def check_shape(message: Message) -> None:
    """A field that an honest node leaves empty must be empty, or a liar could fill memory with it."""
    kind, number, origins, values = message
    shape = _SHAPES.get(kind)
    if shape and (
        bool(number) != shape.in_rounds or len(origins) != shape.origins or len(values) not in shape.values
    ):
        raise Misbehaviour(FaultKind.MALFORMED)


def only_value(message: Message) -> bytes:
    if len(message.values) != 1:
        raise Misbehaviour(FaultKind.MALFORMED)
    return message.values[0]


def encode_set(nodes: Iterable[int]) -> bytes:
    return bytes(sorted(nodes))


def is_set(members: bytes) -> bool:
    return members == encode_set(set(members))


def check_set(members: bytes, nodes: int, least: int, most: int) -> bytes:
    if not least <= len(members) <= most or members[-1] >= nodes or not is_set(members):
        raise Misbehaviour(FaultKind.BAD_SET)
    return members
