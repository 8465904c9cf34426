"""A node loses its store, or gets an old one back, and its operator makes it rejoin."""

from collections.abc import Callable
from dataclasses import replace
from random import Random

from .clock import Clock
from .disk import Disk
from .history import History
from .host import Host
from .scenario import START_SECONDS, TICK_SECONDS, Loss, Proposal, Scenario

_CHANCE = 0.5
# Within the first instance, at about its end, and once the peers have saved, closed or pruned it.
_AFTER_SECONDS = (3 * TICK_SECONDS, 6 * TICK_SECONDS, 16 * TICK_SECONDS, 0.75, 2.5)
# How long a node that nobody stops runs on a store that has forgotten.
_CARELESS_SECONDS = 0.5


def with_loss(scenario: Scenario) -> Scenario:
    """The node takes the place of a liar. Its client may then give it another input for the same id."""
    random, proposals = Random(f"{scenario.seed} loss"), scenario.proposals
    if len(scenario.liars) >= scenario.parameters.faults or not proposals or random.random() >= _CHANCE:
        return scenario
    node, at = random.choice(scenario.honest), START_SECONDS + random.choice(_AFTER_SECONDS)
    backup_at = random.choice((None, None, START_SECONDS + 2 * TICK_SECONDS, random.uniform(0, at)))
    loss = Loss(node, at, backup_at, random.choice((0.0, 0.25)), careless=random.random() < 0.4)
    first, back_at = proposals[0].instance, at + loss.down_seconds
    if random.random() < 0.6:
        proposals += (Proposal(first, node, random.choice(proposals).vector, back_at + 3 * TICK_SECONDS),)
    if random.random() < 0.4:
        # Every input is needed, the rejoined node's too.
        p, later = scenario.parameters, back_at + random.choice((3 * TICK_SECONDS, 1.0))
        others = [each for each in scenario.honest if each != node]
        for each in (node, *random.sample(others, p.quorums.available - 1)):
            proposals += (Proposal("later", each, random.choice(proposals).vector, later),)
    return replace(scenario, loss=loss, proposals=proposals)


class Operator:
    """`crash` stops a running node for so many seconds."""

    def __init__(
        self,
        loss: Loss,
        host: Host,
        disk: Disk,
        history: History,
        clock: Clock,
        crash: Callable[[float], None],
    ) -> None:
        self.done = False
        self._loss, self._host, self._disk, self._history = loss, host, disk, history
        self._clock, self._crash = clock, crash
        self._backup = disk.copy()
        self._longest_log = 0
        if loss.backup_at is not None:
            clock.call_at(loss.backup_at, self._back_up)
        clock.call_at(loss.at, self._lose)

    def rejoin(self) -> None:
        if self.done:
            return
        if self._host.participant:
            self._crash(0.0)
        self.done = True
        self._disk.rejoin(self._longest_log + 1)
        self._history.on_rejoin(self._loss.node)

    def _back_up(self) -> None:
        self._backup = self._disk.copy()

    def _lose(self) -> None:
        loss, disk, clock = self._loss, self._disk, self._clock
        if not self._host.participant:
            clock.call_at(clock.now + clock.tick_seconds, self._lose)
            return
        self._crash(loss.down_seconds)
        self._longest_log = disk.recover().last_sequence
        disk.restore(self._backup)
        if loss.backup_at is None:
            disk.identity = disk.identity._replace(store=1)
        self._history.on_lost(loss.node, disk.peek)
        if loss.careless:
            clock.call_at(clock.now + loss.down_seconds + _CARELESS_SECONDS, self.rejoin)
        else:
            self.rejoin()
