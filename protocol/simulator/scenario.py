"""Everything that is settled before a run starts. Times are virtual seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

from ..feeds.declaration import Feed
from ..parameters import Parameters
from ..replica.settings import Settings
from ..vectors import Vector

# Events of one tick reach a node together, as those of one turn of a daemon's loop do.
TICK_SECONDS = 1 / 128
# The links have exchanged their greetings by this time.
START_SECONDS = 0.25
# An expiry that no run reaches. A node asks again at half its expiry, which would hide what it had lost.
NO_EXPIRY_SECONDS = 1e6

# A step takes in events, commits, and sends.
Moment = Literal["before-commit", "before-send", "mid-send", "after-send"]
MOMENTS: tuple[Moment, ...] = get_args(Moment)


class Proposal(NamedTuple):
    instance: str
    node: int
    vector: Vector
    at: float = START_SECONDS


class Outage(NamedTuple):
    """A cut loses the frames on its links. A stall only holds them up."""

    kind: Literal["cut", "stall"]
    links: tuple[tuple[int, int], ...]
    start: float
    end: float


class Crash(NamedTuple):
    node: int
    step: int
    """Counted from the first proposal."""
    moment: Moment
    down_seconds: float = 0.0


class Restart(NamedTuple):
    """A crash at a set time."""

    node: int
    at: float


class Loss(NamedTuple):
    """A node's store is emptied, or put back as it was at `backup_at`.

    For each loss but the first, `at` counts from when the last one was mended.
    """

    node: int
    at: float
    backup_at: float | None = None
    down_seconds: float = 0.0
    careless: bool = False
    """The node is first started without rejoining."""
    running: bool = False
    """Its process goes back too, and runs on."""
    clock: Literal["right", "ahead", "stuck", "unset"] = "right"
    killed_after: float | None = None
    paused: tuple[int, float] | None = None
    """A peer that is paused as the rejoin begins, and for how long."""
    stale_seat: int | None = None
    """At first the node has a cluster file that lacks this seat's new key."""

    def describe(self) -> str:
        left = "nothing" if self.backup_at is None else f"a backup from {self.backup_at:.2f} s"
        words = [
            f"has {left}{' with its memory' * self.running}",
            f"rejoins {'only after a start' if self.careless else 'at once'} with its clock {self.clock}",
        ]
        if self.killed_after is not None:
            words.append(f"is killed {self.killed_after:.2f} s later")
        if self.paused:
            words.append(f"finds node {self.paused[0]} paused for {self.paused[1]:g} s")
        if self.stale_seat is not None:
            words.append(f"lacks the new key of node {self.stale_seat}")
        return ", ".join(words)


class Replacement(NamedTuple):
    """A seat gets a new key."""

    node: int
    installs: tuple[float, ...]
    """When each node takes the new cluster file."""
    stolen: bool = False
    """Until then, a thief of the old key tells a node that the seat has rejoined in the far future."""


class Retention(NamedTuple):
    """These nodes prune an instance once it has been out of memory for so long."""

    nodes: frozenset[int]
    seconds: float
    on_loading: bool = False
    """Also as soon as a peer has loaded it, which is the worst moment."""


class FeedPlan(NamedTuple):
    feed: Feed
    spells: tuple[tuple[float, float], ...]
    """When the sensors are at work."""
    vectors: tuple[Vector, ...]
    """What they may read."""
    clocks: tuple[tuple[tuple[float, float], ...], ...]
    """For each node: from which times on its wall clock is how far ahead."""
    calm: bool
    """The network is prompt, and liars and wrong clocks are at most f. So the value must be fresh."""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    seed: int
    parameters: Parameters
    proposals: tuple[Proposal, ...]
    settings: Settings = field(default_factory=Settings)
    liars: Mapping[int, str] = field(default_factory=dict)
    scheduler: str = "random"
    timely: bool = False
    """The run keeps the promise that a synchronous algorithm needs: delays within δ, and at most f faults."""
    outages: tuple[Outage, ...] = ()
    crashes: tuple[Crash, ...] = ()
    restarts: tuple[Restart, ...] = ()
    fragile: frozenset[int] = frozenset()
    """These nodes crash in every step in which they say something."""
    duplication: float = 0.0
    """The share of frames that arrive twice."""
    window_frames: int = 1024
    """A link with this many frames in flight is not writable."""
    calm_at: float = START_SECONDS
    """From here on, the scheduler keeps no frame waiting for long."""
    retention: Retention | None = None
    losses: tuple[Loss, ...] = ()
    replacement: Replacement | None = None
    liars_until: float = 0.0
    """The liars go on at least until this time."""
    paced: bool = False
    """Every input is prompt, a liar's too, and nothing goes wrong. So no instance may wait for long."""
    punctual: bool = False
    """Every frame takes a tick, nobody crashes, and honest inputs are well within the grace. So all count."""
    latency_seconds: float = 0.0
    """It is added to the delay of every frame."""
    evicts_eagerly: bool = False
    """Each honest node looks for idle instances in every step, and not just twice a second."""
    feed: FeedPlan | None = None

    @property
    def expires(self) -> bool:
        return self.settings.expiry_seconds < NO_EXPIRY_SECONDS

    @property
    def honest(self) -> list[int]:
        return [node for node in range(self.parameters.nodes) if node not in self.liars]

    def describe(self) -> list[str]:
        p = self.parameters
        validity = f"blocks {','.join(map(str, p.blocks))}" if p.blocks else p.validity
        timing = f", {'within' if self.timely else 'past'} δ={p.delta_seconds:g} s" if p.synchronous else ""
        lines = [
            f"{variant(p)}, n={p.nodes}, f={p.faults}, d={p.dim}, ε={p.epsilon:.3g}, {validity}",
            f"scheduler {self.scheduler}{timing}, grace {p.grace_seconds:g} s",
            *(f"node {node} lies: {behaviour}" for node, behaviour in self.liars.items()),
            *(f"node {node} crashes whenever it speaks" for node in sorted(self.fragile)),
            *(f"node {crash.node} crashes in step {crash.step}, {crash.moment}" for crash in self.crashes),
            *(f"node {node} restarts at {at:.2f} s" for node, at in self.restarts),
        ]
        for number, loss in enumerate(self.losses):
            when = f"{loss.at:.2f} s after that is mended" if number else f"at {loss.at:.2f} s"
            lines.append(f"node {loss.node} loses its store {when}, {loss.describe()}")
        if self.replacement:
            times = ", ".join(f"{at:.2f}" for at in self.replacement.installs)
            lines.append(f"node {self.replacement.node} gets a new key, which the nodes take at {times} s")
            lines += ["a thief of its old key claims a rejoin"] * self.replacement.stolen
        if self.feed:
            spells = " and ".join(f"from {start:g} s to {end:g} s" for start, end in self.feed.spells)
            lines.append(f"a feed with {self.feed.feed.describe()}, and readings {spells}")
            for node, clock in enumerate(self.feed.clocks):
                lines += [f"node {node}'s clock is {off:+.3g} s off from {at:.2f} s" for at, off in clock[1:]]
        if self.retention:
            nodes, seconds, on_loading = self.retention
            who = ", ".join(map(str, sorted(nodes)))
            lines.append(f"nodes {who} prune after {seconds:g} s{', and on loading' * on_loading}")
        for kind, links, start, end in self.outages:
            lines.append(
                f"{kind} from {start:.2f} s to {end:.2f} s: {' '.join(f'{a}-{b}' for a, b in links)}"
            )
        if self.punctual:
            lines.append("a history of undecided ids, and then punctual inputs")
        if self.latency_seconds:
            lines.append(f"every frame takes {self.latency_seconds:g} s longer")
        if self.evicts_eagerly:
            lines.append("instances are evicted at every chance")
        if self.duplication:
            lines.append(f"{self.duplication:.0%} of frames arrive twice")
        s = self.settings
        expiry = f"expiry {s.expiry_seconds:g} s" if self.expires else "no expiry"
        lines.append(
            f"quota {s.quota_instances} instances and {s.quota_bytes} bytes, {s.max_open_instances} open, "
            f"{expiry}, window {self.window_frames} frames"
        )
        return lines


def variant(parameters: Parameters) -> str:
    return f"{parameters.algorithm} ({parameters.rule})" if parameters.rule else parameters.algorithm
