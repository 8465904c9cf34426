"""What a replica keeps across restarts, and what it asks of the store that keeps it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from ...vectors import Packed
from ..incarnation import Incarnation
from .watermarks import Watermarks

# `pending` may become anything. `expired` may become `pending` on an input here, or `failed`. Any of them may
# become `decided`, which never changes. `pruned` is a tombstone, which the store makes.
Status = Literal["pending", "decided", "failed", "expired", "pruned"]

# An instance's phase as stores have always spelt it: "asleep" is evicted. See `instances/phases`.
Life = Literal["open", "asleep", "closed"]

PRUNED_BY_PEERS = "it is past the retention of this node's peers, which have pruned it"


class Record(NamedTuple):
    instance: str
    life: Life = "open"
    status: Status = "pending"
    input: Packed | None = None
    decision: Packed | None = None
    rounds: int | None = None
    tolerated: int | None = None
    """For `exact`: how many liars among the senders that remained the decision is proof against."""
    reason: str | None = None
    """Why it failed or expired."""
    trace: tuple[tuple[int, Packed], ...] = ()
    """This node's value after each round, if the replica was asked to keep it."""
    awaiting: bytes = b""
    """If it is evicted: the peers whose messages it has not had. It is loaded when they can repeat them."""
    received: tuple[tuple[int, Packed], ...] = ()
    """The inputs that this node had accepted when it decided, if it keeps a trace."""
    learner: bool = False
    """This node may have spoken here and forgotten, so it hears and says only final messages."""
    heard: bytes | None = None
    """The nodes whose inputs this node had accepted when it decided."""
    distances: Packed | None = None
    """Of a decided tick: how far the input of each of `heard` was from the decision."""

    @property
    def is_known_pruned(self) -> bool:
        """Here, or by the word of f+1 peers. Either way this node tells those that rejoin that it is."""
        return self.status == "pruned" or self.reason == PRUNED_BY_PEERS


def map_vectors(record: Any, convert: Callable[[Any], Any]) -> Any:
    """A record with its vectors in another form."""
    return record._replace(
        input=record.input and convert(record.input),
        decision=record.decision and convert(record.decision),
        trace=tuple([(number, convert(value)) for number, value in record.trace]),
        received=tuple([(node, convert(value)) for node, value in record.received]),
    )


class LogEntry(NamedTuple):
    """One entry of the log of all that this node has said. Sequence numbers rise and are never reused."""

    sequence: int
    instance: str
    chunk: bytes


class Echo(NamedTuple):
    """An ECHO with its value in full, of which the log holds only the digest."""

    instance: str
    round: int
    origin: int
    chunk: bytes


class Identity(NamedTuple):
    """Which store this is. Times are Unix microseconds, raised where need be so that they never fall."""

    store: int = 0
    """Random, drawn anew at each rejoin, and 0 for one that bvc 0.1.0 made."""
    rejoined_at: int = 0
    """When it last rejoined, if ever. Its log goes on from this number."""
    start: int = 0
    """When its node last started."""
    condition: Literal["sound", "forgotten", "rejoining"] = "sound"


class Position(NamedTuple):
    """Where a node stands in one peer's log, and what it must remember of that peer besides."""

    cursor: int = 0
    """How far it has been read once."""
    dropped: int | None = None
    """If anything read was not kept, a position before the first such entry."""
    seen: Incarnation = Incarnation()
    """The peer's store, as it was last seen."""
    keys: int = 0
    """How many keys its seat had had by then, or 0 if that is not known."""
    accepted: int = 0
    """This node's `rejoined_at` when the peer last greeted it with no memory to the contrary."""
    listed: int = 0
    """This node's `rejoined_at` when it last finished reading every peer's tombstones."""


@dataclass(slots=True)
class Batch:
    """One atomic write. Apply the fields in this order."""

    records: dict[str, Record] = field(default_factory=dict)
    """Each replaces the instance's record. A `pruned` one is of an id that has none."""
    evicted: dict[str, Record] = field(default_factory=dict)
    """Each replaces an evicted instance's record, unless it was pruned, and does not put off its pruning."""
    erased: list[int] = field(default_factory=list)
    """The sequence numbers of log entries to delete."""
    entries: list[LogEntry] = field(default_factory=list)
    echoes: list[Echo] = field(default_factory=list)
    unechoed: list[str] = field(default_factory=list)
    """The instances whose echoes to delete. Both come only with records or entries."""
    positions: dict[int, Position] = field(default_factory=dict)
    """By peer."""
    identity: Identity | None = None
    marks: Sequence[str] = ()
    values: Sequence[str] = ()
    """These two lift what is kept of some feeds: see `watermarks`."""
    skip_to: int = 0
    """Unless it is 0, the log and the stream of outcomes go on from this position. Apply it first."""

    def __bool__(self) -> bool:
        of_instances = self.records or self.evicted or self.erased or self.entries
        return bool(
            of_instances or self.positions or self.identity or self.skip_to or self.marks or self.values
        )


class Recovered(NamedTuple):
    last_sequence: int
    """The highest ever written, even if that entry has been deleted; 0 at first."""
    open: list[Record]
    positions: dict[int, Position]


class Pruning(NamedTuple):
    instances: list[str]
    more: bool
    """Whether another call may find more at once."""


class Storage(Protocol):
    """Reads see whole commits only."""

    last_pruned_entry: int
    """The highest sequence number that pruning has deleted from the log; 0 at first."""
    feeds: Watermarks
    """Only the store changes it."""

    def begin(self) -> Identity:
        """Raise the identity's `start`, durably."""
        ...

    def recover(self) -> Recovered: ...

    def commit(self, batch: Batch) -> None:
        """Return only once the batch is durable. After an exception the replica must not be used again."""
        ...

    def prune_idle(self, before: float) -> Pruning:
        """Prune some instances that have not been open since that time of the store's, but no feed's value.

        It deletes their log entries and echoes, and for ever after gives `Record(id, "closed", "pruned")`.
        """
        ...

    def record(self, instance: str) -> Record | None: ...

    def log(self, after: int, limit: int, max_bytes: int, instance: str | None = None) -> list[LogEntry]:
        """The first `limit` entries past `after`, of one instance or all, in order.

        Stop early after the entry that brings the chunks' total size to `max_bytes` or more.
        """
        ...

    def echoes(self, instance: str, only: tuple[int, int] | None = None) -> list[bytes]:
        """The chunks by round and origin, or just the one of that round and origin."""
        ...

    def awaiting(self, peer: int, after: str, limit: int) -> list[str]:
        """The first `limit` ids past `after`, in order, of the evicted instances that await `peer`."""
        ...

    def newest_decided_tick(self, after: str, upto: str) -> str | None:
        """Among the ids in (after, upto] that `ticks.time_of` can read."""
        ...

    def ids(self, after: str, limit: int) -> list[tuple[str, bool]]:
        """The first `limit` ids past `after`, in order, each with its record's `is_known_pruned`."""
        ...
