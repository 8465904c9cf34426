"""The operator, who brings about a scenario's losses and mends each as the manual says, before the next."""

from collections import deque
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import NamedTuple

from ..replica.participant import Participant
from .clients import Clients
from .clock import Clock
from .disk import Disk
from .history import History, Violation
from .host import Host
from .network import Network
from .scenario import Loss, Outage, Scenario

# How long a node that nobody stops runs on a store that has forgotten, or rejoins with an old cluster file.
_CARELESS_SECONDS = 0.5
_STALE_SECONDS = 1.0
# What the clocks read at the start of a run, in microseconds.
_CLOCKS = {"right": 1 << 44, "ahead": 1 << 48}


class _Backup(NamedTuple):
    disk: dict[str, object]
    process: Participant | None


class Operator:
    """`crash` stops a running node for so many seconds."""

    def __init__(
        self,
        scenario: Scenario,
        hosts: list[Host],
        history: History,
        clock: Clock,
        network: Network,
        clients: Clients,
        crash: Callable[[Host, float], None],
    ) -> None:
        self.busy = bool(scenario.losses)
        """Whether the next move is the operator's own."""
        self._scenario, self._hosts, self._history, self._clock = scenario, hosts, history, clock
        self._network, self._clients, self._crash = network, clients, crash
        self._losses = deque(enumerate(scenario.losses))
        self._rejoining: Loss | None = None
        self._pruned: list[str] = []
        """The ids that f+1 honest peers had pruned when the node rejoined."""
        self._last_readings: dict[int, int] = {}
        self._backups = {number: _Backup(self._disk(loss).copy(), None) for number, loss in self._losses}
        for number, loss in self._losses:
            if loss.backup_at is not None:
                clock.call_at(loss.backup_at, self._back_up, number, loss)
        if scenario.losses:
            clock.call_at(scenario.losses[0].at, self._lose)

    def owed(self) -> Iterator[Violation]:
        if self._rejoining:
            yield Violation("readiness", f"node {self._rejoining.node} never read all its honest peers")

    def review(self) -> None:
        """The manual says to go on only when the node names no honest peer as unread."""
        if not (loss := self._rejoining) or self.busy:
            return
        node = self._hosts[loss.node].participant
        if node is None or node.behind or set(node.unread_peers) - self._scenario.liars.keys():
            return
        if self._disk(loss).identity.condition == "rejoining":
            # A daemon is ready only once the end of its rejoin is committed.
            return
        self._rejoining, self._history.progress_at = None, self._clock.now
        for name in self._pruned if loss.node not in self._history.older else ():
            record = self._disk(loss).peek(name)
            if record is None or not (record.life == "closed" or record.learner):
                self._history.violated("rejoining", f"{name}: node {loss.node} lost a tombstone of f+1 peers")
        if self._losses:
            self.busy = True
            self._clock.call_at(self._clock.now + self._losses[0][1].at, self._lose)
        elif len(self._scenario.losses) > 1:
            self._clients.propose_again()

    def rejoin(self, number: int | None = None) -> None:
        """The node has stopped itself, or with the number of its loss, the operator has seen to it."""
        if not self._losses or number not in (None, self._losses[0][0]):
            return
        (done, loss), history = self._losses.popleft(), self._history
        host, disk, now = self._hosts[loss.node], self._disk(loss), self._clock.now
        if loss.running and number is not None:
            history.violated("rejoining", f"node {loss.node} was rolled back, and nobody noticed")
        if host.participant:
            self._crash(host, 0.0)
        disk.rejoin(self._reading(loss), store=200 + done)
        history.on_rejoin(loss.node)
        self._rejoining, self.busy = loss, loss.stale_seat is not None
        peers = [each.disk for each in self._hosts if each.disk and each is not host]
        self._pruned = [
            name
            for name in history.instances
            if sum(peer.has_pruned(name) for peer in peers) > self._scenario.parameters.faults
        ]
        if loss.paused:
            peer, seconds = loss.paused
            links = tuple((peer, other.index) for other in self._hosts if other.index != peer)
            self._network.begin(Outage("stall", links, now, now + loss.down_seconds + seconds))
        if loss.killed_after is not None:
            self._clock.call_at(now + loss.down_seconds + loss.killed_after, self._kill, host)
        if loss.stale_seat is not None:
            host.stale_seat = loss.stale_seat
            self._clock.call_at(now + _STALE_SECONDS, self._give_newest_file, host, disk)

    def _disk(self, loss: Loss) -> Disk:
        disk = self._hosts[loss.node].disk
        assert disk is not None
        return disk

    def _back_up(self, number: int, loss: Loss) -> None:
        process = self._hosts[loss.node].participant if loss.running else None
        # The process is copied with its memory, and goes on in the same world.
        world = (self._scenario, self._history, *self._hosts, *(host.storage for host in self._hosts))
        self._backups[number] = _Backup(self._disk(loss).copy(), deepcopy(process, {id(x): x for x in world}))

    def _lose(self) -> None:
        (number, loss), clock = self._losses[0], self._clock
        host, disk, backup = self._hosts[loss.node], self._disk(loss), self._backups[number]
        if not host.participant:
            clock.call_at(clock.now + clock.tick_seconds, self._lose)
            return
        if backup.process:
            host.participant = backup.process
            for peer in self._hosts:
                if peer is not host:
                    backup.process.disconnected(peer.index)
        else:
            self._crash(host, loss.down_seconds)
        disk.restore(backup.disk)
        if loss.backup_at is None:
            disk.identity = disk.identity._replace(store=100 + number)
        self._history.on_lost(loss.node, disk.peek)
        if loss.careless:
            clock.call_at(clock.now + loss.down_seconds + _CARELESS_SECONDS, self.rejoin, number)
        else:
            self.rejoin(number)

    def _reading(self, loss: Loss) -> int:
        """What the host's clock says. One that is stuck says what it did at the last rejoin."""
        if loss.clock == "stuck":
            return self._last_readings.setdefault(loss.node, _CLOCKS["right"])
        reading = 0 if loss.clock == "unset" else _CLOCKS[loss.clock] + round(1e6 * self._clock.now)
        self._last_readings[loss.node] = reading
        return reading

    def _kill(self, host: Host) -> None:
        if host.participant:
            self._crash(host, 0.0)

    def _give_newest_file(self, host: Host, disk: Disk) -> None:
        if disk.identity.condition != "rejoining":
            self._history.violated(
                "rejoining", f"node {host.index} finished its rejoin with an old cluster file"
            )
        host.stale_seat, self.busy, self._history.progress_at = None, False, self._clock.now
        if participant := host.woken():
            participant.set_key_counts(host.index, host.key_counts(host))
