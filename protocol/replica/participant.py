"""The whole of a node's protocol as one object with no I/O. The daemon and the simulator both drive it.

Feed it events, then call `advance` once and act on the Output. Call `advance` again at `deadline`. Times
are seconds on a monotonic clock. Peers are indices into the cluster's members.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Protocol

from ..faults import Fault
from ..jobs import Work
from ..means import Exact
from .frames import Bulletin
from .storage import Record


class Gap(NamedTuple):
    """A peer says that its retention has removed entries that this node was owed."""

    peer: int
    unread: bool
    """False if this node had read them once, and dropped them since too few peers spoke there."""


class Doubt(StrEnum):
    """What a peer's hello suggests about its store, or claims about this node's. None is proof of a lie."""

    PEER_FORGOT = "peer-forgot"
    PEER_RUNS_TWICE = "peer-runs-twice"
    NODE_FORGOT = "node-forgot"
    NODE_RUNS_TWICE = "node-runs-twice"


class Certificate(NamedTuple):
    payload: bytes
    signatures: dict[int, bytes]
    """By node: f+1 or more, each checked."""


class Shortfall(NamedTuple):
    """Why there is no certificate yet, and when to try again if no signature comes before."""

    reason: str
    retry_seconds: float


@dataclass(slots=True)
class Output:
    """All of it is already durable."""

    frames: list[tuple[int, bytes]] = field(default_factory=list)
    """What to send to which peer, in order."""
    saved: list[Record] = field(default_factory=list)
    """The records that changed."""
    faults: list[Fault] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    doubts: dict[int, list[Doubt]] = field(default_factory=dict)
    """For each peer that has just greeted. They replace its earlier ones."""
    forgotten: bool = False
    """f+1 peers remember more than the store holds. The node says nothing new until it has rejoined."""
    signed: list[str] = field(default_factory=list)
    """The instances for which signatures have come."""
    opened: list[str] = field(default_factory=list)
    """The new instances that f+1 peers have begun."""
    bulletins: dict[int, Bulletin] = field(default_factory=dict)
    """By peer."""
    jobs: list[tuple[str, Work]] = field(default_factory=list)
    """Geometry too long for an event loop: call `job.run()` elsewhere and hand the result to `solved`."""


class Participant(Protocol):
    @property
    def deadline(self) -> float | None:
        """When `advance` is next due without any new event. It may be in the past."""
        ...

    @property
    def open_instances(self) -> int: ...

    @property
    def behind(self) -> bool:
        """From a start or a loss of the quorum, until n−f−1 logs are read as far as their hellos said.

        A node that rejoins is behind until it has also read their tombstones.
        """
        ...

    @property
    def unread_peers(self) -> list[int]:
        """After a rejoin: the peers whose logs and tombstones have yet to be read to the end."""
        ...

    @property
    def needs_turn(self) -> bool:
        """Whether the frames received since the last `advance` call for another. Any other event does."""
        ...

    def propose(self, inputs: Mapping[str, Iterable[object]], now: float) -> None:
        """Take all the inputs, or raise InvalidInput, Conflict or Overloaded and take none.

        They are durable after the next `advance`. Repeating one is harmless.
        """
        ...

    def certify(self, instance: str, now: float) -> Certificate | Shortfall:
        """What the signatures gathered so far come to. If they are too few, the peers are asked for more."""
        ...

    def forget_signatures(self) -> None:
        """Some seat's key has been replaced."""
        ...

    def set_key_counts(self, node: int, counts: Sequence[int]) -> None:
        """How many keys each seat has had, by this node's cluster file or by a peer's. Empty if unknown.

        Give a peer's before `connected`.
        """
        ...

    def prune_idle(self, before: float) -> bool:
        """Prune some instances that have been idle since that time of the store's. True if more may be."""
        ...

    def post_bulletin(self, bulletin: Bulletin) -> None:
        """The next `advance` sends it on every link that is writable."""
        ...

    def connected(self, peer: int) -> None:
        """A new link is up, and writable. Any earlier one is dead: give none of its frames after this."""
        ...

    def disconnected(self, peer: int) -> None:
        """The link is lost, perhaps with frames on it. Whatever is needed is sent again on the next."""
        ...

    def set_writable(self, peer: int, writable: bool) -> None:
        """While a link is not writable, it is given no frames, and nothing queues for it in memory."""
        ...

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        """Take any bytes from an authenticated peer.

        False means to read the peer more slowly: they were malformed, out of turn, or past its share.
        """
        ...

    def solved(self, instance: str, job: Work, result: Exact) -> None: ...

    def advance(self, now: float) -> Output:
        """Act on the events so far, and commit to storage before returning anything."""
        ...
