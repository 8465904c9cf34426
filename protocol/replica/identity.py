"""Noticing that a node has forgotten what it said: its store was emptied, restored from a backup, or copied.

Each hello gives a mark of the sender's store, and the last mark that the sender has seen of the receiver's.
Both ends make the same comparison. This guards against accidents, and is no part of any proof.
"""

from typing import Literal

from ..parameters import Parameters
from .frames import Hello
from .ledger import Ledger
from .participant import Doubt
from .storage import Identity, Mark

_Finding = Literal["forgot", "runs-twice"]


def _compare(hello: Hello, seen: Mark) -> _Finding | None:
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


class Acquaintance:
    """What this node remembers of one peer's store."""

    def __init__(self, seen: Mark) -> None:
        self.seen = seen
        self._believed = False

    def greeted(self, hello: Hello) -> Doubt | None:
        """A peer that has forgotten is remembered as it was, until it rejoins."""
        finding = _compare(hello, self.seen)
        self._believed = finding != "forgot"
        if self._believed:
            self.seen = hello.own._replace(length=hello.length)
        return finding and Doubt(f"peer-{finding}")

    def pushed(self, upto: int) -> None:
        if self._believed and upto > self.seen.length:
            self.seen = Mark(*self.seen[:-1], upto)


class Standing:
    """Whether this node may speak, from what its peers remember of it. A `heedless` one always may."""

    def __init__(self, parameters: Parameters, ledger: Ledger, identity: Identity, *, heedless: bool) -> None:
        self.identity, self._heedless = identity, heedless
        self._ledger, self._quorums = ledger, parameters.quorums
        self._own = Mark(identity.store, identity.rejoined_at, identity.start, ledger.log.released)
        self._findings: dict[int, _Finding | None] = {}
        """From each peer's latest hello."""
        self._settle()

    def hello(self, seen: Mark) -> Hello:
        return Hello(self._ledger.log.released, self._own, self.rejoining, seen)

    def told(self, peer: int, seen: Mark) -> Doubt | None:
        if self._heedless:
            return None
        finding = self._findings[peer] = _compare(self.hello(Mark()), seen)
        if [*self._findings.values()].count("forgot") >= self._quorums.one_honest:
            self._save(self.identity._replace(condition="forgotten"))
        self._settle()
        return finding and Doubt(f"node-{finding}")

    def rejoined(self) -> None:
        self._save(self.identity._replace(condition="sound"))
        self._settle()

    def _settle(self) -> None:
        self.forgotten = self.identity.condition == "forgotten"
        self.rejoining = self.identity.condition == "rejoining"
        greeted = len(self._findings) >= self._quorums.available - 1
        self.confirmed = (greeted or self._heedless) and not self.forgotten
        """Whether enough peers have said what they remember. Until then the log does not grow."""
        self.in_full = self.confirmed and not self.rejoining
        """Whether the node may also vote, and not only learn."""

    def _save(self, identity: Identity) -> None:
        if identity != self.identity:
            self.identity = identity
            self._ledger.set_identity(identity)
