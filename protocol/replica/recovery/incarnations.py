"""Noticing that a node has forgotten what it said: its store was emptied, restored from a backup, or copied.

Each hello gives a mark of the sender's store, and the last mark that the sender has seen of the receiver's.
Both ends make the same comparison. This guards against accidents, and is no part of any proof.
"""

from typing import Literal

from ..frames import Hello, Incarnation
from ..participant import Doubt

Finding = Literal["forgot", "runs-twice"]


def compare(hello: Hello, seen: Incarnation) -> Finding | None:
    """What is amiss, if the node that greets in this way was once seen at that mark."""
    own = hello.own
    if seen.rejoined_at != own.rejoined_at:
        # While a node rejoins, its word counts over the order, which a wrong clock or a thief can upset.
        return "forgot" if seen.rejoined_at > own.rejoined_at and not hello.rejoining else None
    # What it has said since this start cannot make up for what it said before.
    held = 0 if seen.store != own.store else own.length if seen.start < own.start else hello.length
    if seen.length > held:
        return "forgot"
    return "runs-twice" if seen.start > own.start else None


class PeerIncarnation:
    """What this node remembers of one peer's store."""

    def __init__(self, seen: Incarnation) -> None:
        self.seen = seen
        self._believed = False

    def greeted(self, hello: Hello) -> Doubt | None:
        """A peer that has forgotten is remembered as it was, until it rejoins."""
        finding = compare(hello, self.seen)
        self._believed = finding != "forgot"
        if self._believed:
            self.seen = hello.own._replace(length=hello.length)
        return finding and Doubt(f"peer-{finding}")

    def pushed(self, upto: int) -> None:
        if self._believed and upto > self.seen.length:
            self.seen = Incarnation(*self.seen[:-1], upto)
