"""`identical`: the shared rounds, and then leaders in turn, until all values are the same.

Each even round from 4 on has a leader. A set that names the leader takes the leader's value, and is *marked*.
A value with f+1 marks is final: every set of the next round names one of them, and takes its value. No leader
and no timing can make two values final. An honest leader whom all wait for ends the instance, so there is no
last round. docs/design/proofs.md has the argument.
"""

from collections.abc import Iterable, Set
from hashlib import sha256

from ..bounds import FIRST_LED_ROUND
from ..means import Exact
from ..parameters import Parameters
from .rounds import Rounds

# A leader may be caught during a long wait for it, and that news wakes no instance.
_LOOK_AGAIN_SECONDS = 1.0


def leader_of(instance: str, nodes: int, number: int) -> int | None:
    """None for a round that has no leader."""
    if number < FIRST_LED_ROUND or number % 2:
        return None
    start = int.from_bytes(sha256(instance.encode()).digest()[:8], "big")
    return (start + _turn(number)) % nodes


def _turn(number: int) -> int:
    """How many leaders came before this round's."""
    return (number - FIRST_LED_ROUND) // 2


class Identical(Rounds):
    def __init__(self, parameters: Parameters, me: int, instance: str) -> None:
        super().__init__(parameters, me)
        self.last_round = None
        self._instance = instance

    def _act(self, now: float, expected: Set[int]) -> None:
        super()._act(now, expected)
        self.counts_as_backlog = not self._waits.only_for_leaders
        if self.deadline is not None:
            self.deadline = min(self.deadline, now + _LOOK_AGAIN_SECONDS)

    def _leader(self, number: int) -> int | None:
        return leader_of(self._instance, self.parameters.nodes, number)

    def _marked(self, number: int, senders: Iterable[int]) -> list[int]:
        """Those of the senders whose sets name the round's leader. This node holds all their values."""
        leader, sets = self._leader(number), self._rounds[number].delivered
        return [] if leader is None else [sender for sender in senders if leader in sets[sender]]

    def _later_value(self, number: int, members: bytes) -> Exact:
        earlier, leader = self._values[number - 1], self._leader(number)
        if leader is not None:
            return earlier[leader if leader in members else members[0]]
        return earlier[min(self._marked(number - 1, members) or members)]

    def _other_finals(self, number: int) -> Iterable[Exact]:
        values = self._values[number]
        marked = self._marked(number, values)
        return [values[marked[0]]] if len(marked) >= self.quorums.one_honest else []

    def _waits_to_offer(self, number: int) -> bool:
        if (leader := self._leader(number)) is None:
            return super()._waits_to_offer(number)
        return leader not in self._values[number - 1] and self._waits.for_leader(leader, _turn(number))
