"""What a node has seen of its peers across instances, as hints for the next one."""

import math
from collections.abc import Set
from typing import NamedTuple

from ..machine import Hints, Machine
from ..parameters import Parameters
from .attendance import REST_WAITS, Attendance
from .pings import Pings

# Proof of a lie is never a matter of bad luck, so it is remembered for longer than an absence.
_CAUGHT_SECONDS = 60.0
# An instance brings a node about n² votes at each step. A generous price for one, and the most in all.
_VOTE_SECONDS = 5e-5
_MAX_BACKLOG_SECONDS = 5.0
# A lone instance takes a dozen turns. They share one look at the peers, unless something happens to one.
_FRESH_SECONDS = 0.01


class Outlook(NamedTuple):
    """The same for all the instances that take a step together."""

    expected: Set[int]
    """The nodes whose inputs are worth waiting for."""
    caught: Set[int]
    tardy: Set[int]
    unlinked: Set[int]
    round_trip_seconds: float
    backlog_seconds: float

    def advise(self, hints: Hints) -> None:
        hints.caught, hints.tardy = self.caught, self.tardy
        hints.unlinked, hints.round_trip_seconds = self.unlinked, self.round_trip_seconds
        # The last instances of a crowd have queued the longest.
        hints.backlog_seconds = max(hints.backlog_seconds, self.backlog_seconds)


class Pacer:
    def __init__(self, parameters: Parameters, me: int) -> None:
        self.pings = Pings(parameters.faults)
        self._nodes, self._grace_seconds = parameters.nodes, parameters.grace_seconds or 0.0
        self._linked, self._relinked = {me}, set[int]()
        self._inputs, self._votes = Attendance(parameters.nodes), Attendance(parameters.nodes)
        self._caught_until: dict[int, float] = {}
        self._stale_at = -math.inf

    def begin_turn(self, now: float) -> None:
        while self._relinked:
            # While there was no link, this node may have been the one that was cut off.
            self._inputs.excuse(peer := self._relinked.pop(), now)
            self._votes.excuse(peer, now)

    def outlook(self, backlog: int, now: float) -> Outlook:
        if now >= self._stale_at:
            caught = {node for node, until in self._caught_until.items() if now < until}
            expected = self._linked.difference(caught, self._inputs.resting(now))
            tardy, unlinked = set(self._votes.resting(now)), set(range(self._nodes)) - self._linked
            self._seen = expected, caught, tardy, unlinked, self.pings.round_trip_seconds(now)
            self._stale_at = now + _FRESH_SECONDS
        return Outlook(*self._seen, min(backlog * self._nodes**2 * _VOTE_SECONDS, _MAX_BACKLOG_SECONDS))

    def connected(self, peer: int) -> None:
        self._linked.add(peer)
        self._relinked.add(peer)
        self._inputs.attended(peer)
        self.pings.forget(peer)
        self._stale_at = -math.inf

    def disconnected(self, peer: int) -> None:
        self._linked.discard(peer)
        self.pings.forget(peer)
        self._stale_at = -math.inf

    def blamed(self, peer: int, now: float) -> None:
        self._caught_until[peer] = now + max(REST_WAITS * self._grace_seconds, _CAUGHT_SECONDS)
        self._stale_at = -math.inf

    def finished(self, machine: Machine, opened_at: float, now: float) -> None:
        # One that learnt its decision with fewer inputs may itself have been the slow one.
        if len(machine.inputs) >= machine.quorums.available:
            wait_seconds = max(self._grace_seconds, machine.hints.backlog_seconds)
            self._inputs.take(self._linked, machine.inputs, opened_at, wait_seconds, now)
            # A node that others overtook has cast too few votes itself, which is no reason to wait less.
            self._votes.take(self._linked - {machine.me}, machine.voters, opened_at, wait_seconds, now)
            self._stale_at = -math.inf
