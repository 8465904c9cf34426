"""What a replica keeps across restarts, and what it asks of the store that keeps it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from ..vectors import Vector

# `pending` may become anything. `expired` may become `failed`, and either may become `decided`, which
# never changes. `pruned` is a tombstone, which only the store makes.
Status = Literal["pending", "decided", "failed", "expired", "pruned"]

# An open instance is in memory. One asleep is woken by its peers' traffic. A closed one is needed by
# nobody beyond its last words.
Life = Literal["open", "asleep", "closed"]


class Record(NamedTuple):
    instance: str
    life: Life = "open"
    status: Status = "pending"
    input: Vector | None = None
    decision: Vector | None = None
    rounds: int | None = None
    tolerated: int | None = None
    """For `exact`: how many liars among the senders that remained the decision is proof against."""
    reason: str | None = None
    """Why it failed or expired."""
    trace: tuple[tuple[int, Vector], ...] = ()
    """This node's value after each round, if the replica was asked to keep it."""
    awaiting: bytes = b""
    """The peers that had not yet repeated their messages when the instance fell asleep."""
    received: tuple[tuple[int, Vector], ...] = ()
    """The inputs that this node had accepted when it decided, if it keeps a trace."""


class Said(NamedTuple):
    """One entry of the log of all that this node has said. Sequence numbers rise and are never reused."""

    sequence: int
    instance: str
    chunk: bytes


@dataclass(slots=True)
class Batch:
    """One atomic write. Apply the fields in this order."""

    records: dict[str, Record] = field(default_factory=dict)
    """Each replaces the instance's record."""
    erased: list[int] = field(default_factory=list)
    """The sequence numbers of log entries to delete."""
    said: list[Said] = field(default_factory=list)
    cursors: dict[int, int] = field(default_factory=dict)
    """How far each peer's log has been read."""
    lobby: dict[str, int | None] = field(default_factory=dict)
    """Instances heard of but not admitted, with the peer that each is charged to. None removes one."""

    def __bool__(self) -> bool:
        return bool(self.records or self.erased or self.said or self.cursors or self.lobby)


class Recovered(NamedTuple):
    last_sequence: int
    """The highest ever written, even if that entry has been deleted; 0 at first."""
    open: list[Record]
    cursors: dict[int, int]
    lobby: dict[str, int]


class Storage(Protocol):
    """Reads see whole commits only.

    A store may prune an instance that is not open: it deletes the log entries, and for ever after gives
    `Record(instance, "closed", "pruned")` as its record.
    """

    def recover(self) -> Recovered: ...

    def commit(self, batch: Batch) -> None:
        """Return only once the batch is durable. After an exception the replica must not be used again."""
        ...

    def record(self, instance: str) -> Record | None: ...

    def log(self, after: int, limit: int, max_bytes: int, instance: str | None = None) -> list[Said]:
        """The first `limit` entries past `after`, of one instance or all, in order.

        Stop early after the entry that brings the chunks' total size to `max_bytes` or more.
        """
        ...

    def awaiting(self, peer: int, after: str, limit: int) -> list[str]:
        """The first `limit` ids past `after`, in order, of the instances asleep and awaiting `peer`."""
        ...
