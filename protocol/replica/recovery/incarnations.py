"""Noticing that a node has forgotten what it said: its store was emptied, restored, copied or rolled back.

Each hello gives the sender's incarnation, and the last one that the sender has seen of the receiver's. Both
ends make the same comparison. This guards against accidents, and is no part of any proof.
"""

from collections.abc import Collection
from typing import Literal

from ..frames import Hello, Incarnation
from ..storage import Position

Finding = Literal["forgot", "runs-twice"]

# No incarnation of a store uses this many positions in its log, or in its stream of outcomes.
_SPAN = 1 << 36
# Clients read positions as doubles, so nobody's word may take them near 2^53.
_HIGHEST_POSITION = (1 << 53) - (1 << 48)
# In place of a store's id, with a start of 0: the seat's key has been replaced, and only the length is left.
_VOID = 1


def compare(own: Incarnation, length: int, seen: Incarnation) -> Finding | None:
    """What is amiss, if a node was once seen like that. `length` is the most it has shown in this start."""
    if _is_void(seen) or seen.rejoined_at < own.rejoined_at:
        return None
    # What it has said since this start cannot make up for what it said before.
    held = 0 if seen.store != own.store else own.length if seen.start < own.start else length
    if seen.rejoined_at > own.rejoined_at or seen.length > held:
        return "forgot"
    return "runs-twice" if seen.start > own.start else None


def first_unused(position: int, remembered: Collection[int], one_honest: int) -> int:
    """Where a node that rejoins goes on from, given the lengths that its peers remember of its earlier logs.

    It passes what f+1 of them remember, and steps over what any one does, which moves it only a little.
    """
    lengths = sorted(length for length in remembered if length < _HIGHEST_POSITION)
    position = max(position, _SPAN)
    if len(lengths) >= one_honest:
        position = max(position, lengths[-one_honest] + _SPAN)
    for length in lengths:
        if length - 2 * _SPAN < position < length + _SPAN:
            position = length + _SPAN
    return position


class PeerMemory:
    """What this node and one peer remember of each other."""

    def __init__(self, saved: Position) -> None:
        self.seen = saved.seen
        """The peer's incarnation."""
        self.keys = saved.keys
        self.accepted = saved.accepted
        self.shown = 0
        """The most of its log that this node had shown the peer in this start, before the present link."""
        self.saw_rollback = False
        """The peer has remembered more than that. Our next hello may make it forget."""
        self._believed = False
        self._successor: Incarnation | None = None

    def greeted(self, hello: Hello) -> tuple[Finding | None, bool]:
        """What is amiss with the peer, and whether it has begun another log.

        A peer that has forgotten is remembered as it was, until it says that it has rejoined. Its word then
        counts over the order of its incarnations, which a wrong clock or a thief of its key can upset.
        """
        finding, seen = compare(hello.own, hello.length, self.seen), self.seen
        other_store = not is_same_store(hello.own, seen)
        self._believed, self._successor = finding != "forgot" or (hello.rejoining and other_store), None
        if not self._believed:
            return finding, False
        new_log = other_store and (seen.length > 0 or seen.rejoined_at != hello.own.rejoined_at)
        self.saw_rollback &= not new_log
        current = hello.own._replace(length=hello.length)
        if new_log and hello.length < seen.length:
            # It has yet to pass the positions that it once used, and may crash before it has heard of them.
            self._successor = current
        else:
            self.seen = current
        return None if new_log else finding, new_log

    def pushed(self, upto: int) -> None:
        if self._successor:
            self.seen, self._successor = self._successor, None
        if self._believed and upto > self.seen.length:
            self.seen = Incarnation(*self.seen[:-1], upto)

    def set_keys(self, keys: int) -> None:
        """A thief of the seat's old key may have claimed a rejoin, which must not count against the new."""
        if 0 < self.keys < keys:
            self.saw_rollback = False
            self.void_rejoins()
        self.keys = keys

    def void_rejoins(self) -> None:
        if self.seen.rejoined_at or self._successor:
            self.seen = Incarnation(_VOID, length=self.seen.length)
            self._believed, self._successor = False, None


def is_same_store(one: Incarnation, other: Incarnation) -> bool:
    """Each rejoin makes it another."""
    return (one.store, one.rejoined_at) == (other.store, other.rejoined_at)


def _is_void(seen: Incarnation) -> bool:
    return seen.store == _VOID and not seen.start
