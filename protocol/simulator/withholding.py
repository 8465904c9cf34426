"""The `apart` scheduler of the asynchronous algorithms, which works on single votes.

A link keeps its frames in order, and a frame carries votes on many origins, so delays alone seldom leave two
nodes with different sets. This sits between a replica and its machine. In each round it keeps up to f
origins from the node, different ones from different nodes, until the node has moved on without them.

Some instances are lopsided instead: the same f origins are kept from all the rest, and in every other round
they stay away for long. That lets a few nodes find a value final well before the rest.
"""

import math
from collections.abc import Set
from functools import lru_cache
from random import Random
from typing import NamedTuple

from ..behaviours.wrapper import Wrapper
from ..bounds import SET_BASED
from ..machine import Machine, Step
from ..messages import Kind, Message
from .scenario import TICK_SECONDS

# A node that cannot move on gets its votes this long after the grace would have ended.
_PATIENCE_SECONDS = 5 * TICK_SECONDS
# Several rounds. Final messages may wait this long too, so that a node has to decide by itself.
_LONG_SECONDS = 24 * TICK_SECONDS
_LOPSIDED_SHARE = 0.25


class Held(NamedTuple):
    until: float
    round: float
    """The message is released early once the node is past this round."""
    sender: int
    message: Message


class Withholding(Wrapper):
    def __init__(self, inner: Machine, seed: str) -> None:
        super().__init__(inner)
        self._seed, self._random = seed, Random(f"{seed} {inner.me}")
        self._lopsided = Random(seed).random() < _LOPSIDED_SHARE
        self._arrived: list[tuple[int, Message]] = []
        self._held: list[Held] = []
        self._round = 0

    def receive(self, sender: int, message: Message) -> bool:
        if sender == self.inner.me:
            self._note(message)
            return self.inner.receive(sender, message)
        passed, held = self._split(sender, message)
        if held:
            self._arrived.append((sender, held))
        return passed is None or self.inner.receive(sender, passed)

    def advance(self, now: float, expected: Set[int]) -> Step:
        waiting, self._held = self._held + [self._hold(now, *each) for each in self._arrived], []
        self._arrived.clear()
        for held in waiting:
            if held.until <= now or held.round < self._round:
                self.inner.receive(held.sender, held.message)
            else:
                self._held.append(held)
        self.inner.input = self.input
        step = self.inner.advance(now, expected)
        for message in step.messages:
            self._note(message)
        self.due = min((now if held.round < self._round else held.until for held in self._held), default=None)
        return step

    def _note(self, own: Message) -> None:
        if own.kind in (Kind.INIT, Kind.STATE):
            self._round = max(self._round, own.round)

    def _hold(self, now: float, sender: int, message: Message) -> Held:
        if self.inner.is_final_message(message):
            return Held(now + self._random.random() * _LONG_SECONDS, math.inf, sender, message)
        parameters = self.inner.parameters
        grace_seconds = (parameters.grace_seconds or 0.0) if parameters.algorithm in SET_BASED else 0.0
        if self._lopsided and message.round % 2:
            return Held(now + grace_seconds + _LONG_SECONDS, math.inf, sender, message)
        return Held(now + grace_seconds + _PATIENCE_SECONDS, message.round, sender, message)

    def _is_past(self, number: int) -> bool:
        return number < self._round

    def _hidden(self, number: int) -> frozenset[int]:
        p = self.inner.parameters
        return _hidden_from_each(self._seed, number, p.nodes, p.faults, self._lopsided)[self.inner.me]

    def _split(self, sender: int, message: Message) -> tuple[Message | None, Message | None]:
        """The part to pass on, and the part to hold."""
        kind, number, origins, values = message
        if self.inner.is_final_message(message):
            return None, message
        if self._is_past(number):
            return message, None
        hidden = self._hidden(number)
        if kind == Kind.STATE and sender in hidden:
            return None, message
        if kind == Kind.ECHO:
            # Enough ECHOs pass for the node to send READY, which others need, but never all n.
            hidden = hidden & {sender}
        if kind not in (Kind.ECHO, Kind.READY) or len(origins) != len(values) or hidden.isdisjoint(origins):
            return message, None
        return _votes_on(message, set(origins) - hidden), _votes_on(message, hidden)


def _votes_on(message: Message, origins: set[int] | frozenset[int]) -> Message | None:
    votes = [vote for vote in zip(message.origins, message.values, strict=True) if vote[0] in origins]
    kept, values = bytes(origin for origin, _ in votes), tuple(value for _, value in votes)
    return Message(message.kind, message.round, kept, values) if votes else None


@lru_cache(256)
def _hidden_from_each(
    seed: str, number: int, nodes: int, faults: int, lopsided: bool
) -> list[frozenset[int]]:
    """For each node, the origins kept from it in this round. Its own cannot be."""
    ring = Random(f"{seed} round {number}").sample(range(nodes), nodes) * 2
    if lopsided:
        return [frozenset(() if node in ring[:faults] else ring[:faults]) for node in range(nodes)]
    return [frozenset(ring[ring.index(node) + 1 :][:faults]) for node in range(nodes)]
