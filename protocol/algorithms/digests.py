"""Reliable broadcast of long vectors, whose votes name a value by its SHA-256.

A node echoes only a value that it holds, and its store keeps that value for as long as the instance's votes.
Whatever is delivered was echoed by f+1 honest nodes. So a node that lacks it asks f+1 of the echoers, of whom
one is honest, and gets that node's ECHO again, with the value in full.

A vote in full is always accepted. bvc 0.1.0 cast no others, and its logs are still read.
"""

from collections.abc import Callable, Set
from hashlib import sha256

from ..machine import Fetch, Machine
from ..messages import Kind, Message
from ..parameters import Parameters, vectors_per_message
from .broadcast import Broadcasts

DIGEST_BYTES = 32
# Up to here, repeating a value costs less than storing it apart.
MOST_REPEATED_COORDINATES = 32


def digest_of(value: bytes) -> bytes:
    return sha256(value).digest()


def names_by_digest(parameters: Parameters) -> bool:
    return parameters.agreed_dim > MOST_REPEATED_COORDINATES


def vector_broadcasts(machine: Machine, number: int, check: Callable[[bytes], bytes]) -> Broadcasts:
    return (LongBroadcasts if names_by_digest(machine.parameters) else Broadcasts)(machine, number, check)


class LongBroadcasts(Broadcasts):
    __slots__ = ("_asked", "_held", "_won")

    def __init__(self, machine: Machine, number: int, check: Callable[[bytes], bytes]) -> None:
        super().__init__(machine, number, check)
        self._held: dict[bytes, bytes] = {}
        """By digest. No vote puts a value here unless it is needed, so liars cannot fill it."""
        self._won: dict[int, bytes] = {}
        """The origins that lack only their value to be delivered, each with its digest."""
        self._asked: dict[int, set[int]] = {}

    def record(self, sender: int, message: Message) -> None:
        if message.kind != Kind.INIT:
            message = message._replace(values=tuple([self._named(sender, each) for each in message.values]))
        super().record(sender, message)

    def due(self, kind: Kind) -> dict[int, bytes]:
        votes = super().due(kind)
        if self._machine.votes_in_full:
            return {origin: digest for origin, digest in votes.items() if digest in self._held}
        return votes

    def vote(self, kind: Kind, votes: dict[int, bytes]) -> None:
        machine = self._machine
        if machine.votes_in_full:
            origins, most = sorted(votes), vectors_per_message(machine.parameters)
            for start in range(0, len(origins), most):
                super().vote(kind, {each: self._held[votes[each]] for each in origins[start : start + most]})
            return
        if kind == Kind.ECHO:
            # This node's own value is in its INIT.
            for origin in sorted(votes.keys() - {machine.me}):
                machine.keep(Message(kind, self._number, bytes([origin]), (self._held[votes[origin]],)))
        super().vote(kind, votes)

    def lacking(self) -> Set[int]:
        return self._needed().keys()

    def fetch(self) -> None:
        machine, nodes = self._machine, self._machine.parameters.nodes
        for origin, digest in self._needed().items():
            asked, echoers = self._asked.setdefault(origin, set()), self._echoers_of(origin, digest)
            # Each node starts with its neighbour, which spreads the work.
            for peer in (*range(machine.me + 1, nodes), *range(machine.me)):
                if peer in echoers and peer not in asked and len(asked) < machine.quorums.one_honest:
                    asked.add(peer)
                    machine.fetch(Fetch(peer, self._number, origin))

    def _needed(self) -> dict[int, bytes]:
        if not self._machine.votes_in_full:
            return self._won
        due = super().due(Kind.READY)
        return self._won | {origin: digest for origin, digest in due.items() if digest not in self._held}

    def _named(self, sender: int, vote: bytes) -> bytes:
        if len(vote) == DIGEST_BYTES:
            return vote
        digest = digest_of(self._check(vote))
        # The votes that came just before it may have made it needed.
        self.count()
        if sender == self._machine.me or digest in self._needed().values():
            self._hold(digest, vote)
        return digest

    def _take_offer(self, value: bytes) -> tuple[bytes, bytes]:
        self._hold(digest := digest_of(self._check(value)), value)
        return value, digest

    def _hold(self, digest: bytes, value: bytes) -> None:
        """What it completes is delivered at once, since the rest of its message may prove false."""
        self._held.setdefault(digest, value)
        for origin in [origin for origin, won in self._won.items() if won == digest]:
            self._deliver(origin, digest)

    def _check_name(self, name: bytes) -> bytes:
        """It can be delivered only if an honest node has checked the value."""
        return name

    def _deliver(self, origin: int, name: bytes) -> None:
        if name in self._held:
            self.delivered[origin] = self._held[name]
            self._won.pop(origin, None)
        else:
            self._won[origin] = name
