"""Links as a daemon has them: ordered and reliable while they last, and lost with whatever is on them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations
from random import Random
from zlib import crc32

from ..faults import Misbehaviour
from ..replica import frames
from .clock import Clock
from .host import Host
from .scenario import START_SECONDS, Outage, Scenario

# Like a daemon, a node reads ever more slowly from a peer that keeps sending it useless frames.
_USELESS_FRAMES_PER_PAUSE = 12
_FIRST_PAUSE_SECONDS = 0.01
_MAX_PAUSE_SECONDS = 2.0
# How long a node's last frames have to arrive, and its peers take to notice that it has died.
NOTICE_TICKS = 2


@dataclass(slots=True)
class _Pipe:
    """One direction of one connection."""

    sender: Host
    receiver: Host
    open: bool = True
    writable: bool = True
    in_flight: int = 0
    clear_at: float = 0.0
    useless: int = 0
    paused_until: float = 0.0
    pause_seconds: float = _FIRST_PAUSE_SECONDS


class Network:
    def __init__(
        self,
        scenario: Scenario,
        clock: Clock,
        hosts: list[Host],
        delay_seconds: Callable[[int, int, float], float],
        random: Random,
    ) -> None:
        self.frames = 0
        self.digest = 0
        """Of every frame sent, so that two runs can be compared."""
        self._scenario, self._clock, self._hosts = scenario, clock, hosts
        self._delay_seconds, self._random = delay_seconds, random
        self._pipes: dict[tuple[int, int], _Pipe] = {}
        self._cuts = dict.fromkeys(permutations(range(len(hosts)), 2), 0)
        self._stalled_until = dict.fromkeys(self._cuts, 0.0)
        for outage in scenario.outages:
            clock.call_at(outage.start, self.begin, outage)

    @property
    def in_flight(self) -> bool:
        return any(pipe.in_flight for pipe in self._pipes.values())

    def send(self, sender: int, receiver: int, data: bytes) -> None:
        if (pipe := self._pipes.get((sender, receiver))) is None:
            return
        self.frames, self.digest = self.frames + 1, crc32(data, self.digest)
        now = self._clock.now
        arrival = now + self._delay_seconds(sender, receiver, now) + self._scenario.latency_seconds
        pipe.clear_at = max(pipe.clear_at, arrival, self._stalled_until[sender, receiver])
        twice = self._scenario.duplication and self._random.random() < self._scenario.duplication
        for _ in range(2 if twice and _is_log(data) else 1):
            pipe.in_flight += 1
            self._clock.call_at(pipe.clear_at, self._arrive, pipe, data)
        self._control_flow(pipe)

    def join(self, node: int) -> None:
        for peer in range(len(self._hosts)):
            if peer != node:
                self._connect(node, peer)

    def leave(self, node: int) -> None:
        for link in [link for link in self._pipes if node in link]:
            pipe = self._pipes.pop(link)
            if pipe.receiver.index == node:
                pipe.open = False
            else:
                self._clock.call_at(
                    self._clock.now + NOTICE_TICKS * self._clock.tick_seconds, self._close, pipe
                )

    def _connect(self, a: int, b: int) -> None:
        ends = self._hosts[a], self._hosts[b]
        if (a, b) in self._pipes or self._cuts[a, b] or not all(host.participant for host in ends):
            return
        for sender, receiver in (ends, ends[::-1]):
            self._pipes[sender.index, receiver.index] = _Pipe(sender, receiver)
            if participant := sender.woken():
                participant.set_key_counts(receiver.index, receiver.key_counts(sender))
                participant.connected(receiver.index)

    def _close(self, pipe: _Pipe) -> None:
        pipe.open = False
        if participant := pipe.receiver.woken():
            participant.disconnected(pipe.sender.index)

    def begin(self, outage: Outage) -> None:
        for link in _both_ways(outage):
            if outage.kind == "stall":
                self._stalled_until[link] = max(self._stalled_until[link], outage.end)
                continue
            self._cuts[link] += 1
            if pipe := self._pipes.pop(link, None):
                pipe.open = False
                # An end that does not notice talks into the void until a new link replaces this one.
                if self._random.random() < 0.7:
                    self._close(pipe)
        if outage.kind == "cut":
            self._clock.call_at(outage.end, self._heal, outage)

    def _heal(self, outage: Outage) -> None:
        for link in _both_ways(outage):
            self._cuts[link] -= 1
        for link in outage.links:
            self._connect(*link)

    def _arrive(self, pipe: _Pipe, data: bytes) -> None:
        if not pipe.open or not (participant := pipe.receiver.participant):
            return
        now = self._clock.now
        pipe.in_flight -= 1
        pipe.useless += not participant.receive(pipe.sender.index, data, now)
        if participant.needs_turn:
            pipe.receiver.woken()
        if pipe.useless >= _USELESS_FRAMES_PER_PAUSE:
            pipe.useless, pipe.paused_until = 0, max(START_SECONDS, now + pipe.pause_seconds)
            pipe.pause_seconds = min(2 * pipe.pause_seconds, _MAX_PAUSE_SECONDS)
            self._clock.call_at(pipe.paused_until, self._control_flow, pipe)
        self._control_flow(pipe)

    def _control_flow(self, pipe: _Pipe) -> None:
        writable = pipe.in_flight < self._scenario.window_frames and pipe.paused_until <= self._clock.now
        if writable != pipe.writable and self._pipes.get((pipe.sender.index, pipe.receiver.index)) is pipe:
            pipe.writable = writable
            if participant := pipe.sender.woken():
                participant.set_writable(pipe.receiver.index, writable)


def _both_ways(outage: Outage) -> list[tuple[int, int]]:
    return [link for a, b in outage.links for link in ((a, b), (b, a))]


def _is_log(data: bytes) -> bool:
    """Only a log is repeated. Requests and their replies are paired by the link, which never repeats one."""
    with suppress(Misbehaviour):
        return isinstance(frames.decode_frame(data), frames.Log)
    return False
