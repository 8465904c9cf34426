"""The `apart` scheduler of `identical`, which aims at its leaders and at its tests for a final value.

Two decisions can differ only if a few nodes find a value final, and the rest go on without ever seeing why.
So the seed picks a round for that. Until then the values are kept apart, and each leader's from the others.
"""

import math
from random import Random

from ..algorithms.identical import leader_of
from ..machine import Machine
from ..messages import Message
from .scenario import TICK_SECONDS
from .withholding import Held, Withholding

# With no such round, every leader is kept back until the doubling wait outlasts the scheduler.
_ROUNDS = (2, 2, 3, 3, 3, 4, 4, 4, 4, 4, 6, math.inf)
# Longer than the first wait for a leader.
_LEADER_SECONDS = 16 * TICK_SECONDS
# Enough for the rest to get through two more leaders.
_AMBUSH_SECONDS = 64 * TICK_SECONDS


class Ambush(Withholding):
    def __init__(self, inner: Machine, seed: str, instance: str) -> None:
        super().__init__(inner, seed)
        self._instance, self._lopsided = instance, False
        self._ambush_round = Random(f"{seed} ambush").choice(_ROUNDS)
        self._hidden_by_round: dict[int, frozenset[int]] = {}

    def _leader(self, number: int) -> int | None:
        return leader_of(self._instance, self.inner.parameters.nodes, number)

    def _hold(self, now: float, sender: int, message: Message) -> Held:
        held = super()._hold(now, sender, message)
        if self.inner.is_final_message(message):
            return held
        if message.round == self._ambush_round:
            return held._replace(until=held.until + _AMBUSH_SECONDS, round=math.inf)
        if self._leader(message.round + 1) is not None:
            return held._replace(until=held.until + _LEADER_SECONDS)
        return held

    def _hidden(self, number: int) -> frozenset[int]:
        if number > self._ambush_round:
            return frozenset()
        if number not in self._hidden_by_round:
            self._hidden_by_round[number] = self._choose_hidden(number)
        return self._hidden_by_round[number]

    def _is_past(self, number: int) -> bool:
        return number != self._ambush_round and super()._is_past(number)

    def _choose_hidden(self, number: int) -> frozenset[int]:
        me, nodes, faults = self.inner.me, self.inner.parameters.nodes, self.inner.parameters.faults
        if number == self._ambush_round:
            few = _draw(Random(f"{self._seed} few"), list(range(nodes)), faults, self._leader(number))
            return frozenset() if me in few else few
        others, leader = [node for node in range(nodes) if node != me], self._leader(number + 1)
        if number == self._ambush_round - 1:
            # Each node draws for itself, so that any number of them may end with one value, or with a mark.
            return _draw(Random(f"{self._seed} {me} eve"), others, faults, leader)
        return frozenset({leader}) if leader is not None and leader != me else super()._hidden(number)


def _draw(random: Random, nodes: list[int], count: int, leader: int | None) -> frozenset[int]:
    """Half of the time, the leader is put first."""
    order = random.sample(nodes, len(nodes))
    if random.random() < 0.5:
        order.sort(key=lambda node: node != leader)
    return frozenset(order[:count])
