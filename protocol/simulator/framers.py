"""Liars that aim a node's defences at its honest peers, by making those speak, ask or be asked.

They work on the history that `framing` gives a run, and never say anything that proves a lie.
"""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from random import Random

from ..behaviours.base import VOTES, Sent, chunk_of, frames_of
from ..behaviours.crowding import Watchful
from ..faults import Misbehaviour
from ..messages import Kind, Message
from ..replica import frames
from ..vectors import Vector
from .scenario import START_SECONDS, TICK_SECONDS

# By this time the history has been evicted from memory.
ATTACK_SECONDS = 2.0
OLD_IDS = tuple(f"old{k}" for k in range(64))
"""Each was proposed at too few nodes to be decided, and with `old_vector`."""
EARLY_ID = "early"
"""One node got its input long before the rest."""

_SECONDING_SECONDS = START_SECONDS + 4 * TICK_SECONDS
# A little longer than a node takes to evict what was loaded in vain.
_BURST_INTERVAL_SECONDS = 0.5 + 2 * TICK_SECONDS
_ENDLESS = 1 << 40


def old_vector(lower: float | None, dim: int) -> Vector:
    """The liars give it too, so that an instance that they complete has only one valid decision."""
    return (lower or 0.0,) * dim


def victims(seed: int, nodes: int) -> list[int]:
    """The first honest one holds the whole history."""
    return Random(f"{seed} victims").sample(range(nodes), nodes)


class _Framer(Watchful):
    """Seconds the history, which opens it at the other nodes. Once it is evicted, the bursts begin."""

    seconds = True

    def prepare(self) -> None:
        super().prepare()
        self._next_at, self._bursts = _SECONDING_SECONDS, 0

    @cached_property
    def _order(self) -> list[int]:
        """The other nodes, in an order that accomplices share."""
        return [node for node in victims(self.seed, self.parameters.nodes) if node != self.me]

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        """Under `exact` it relays nothing, which would make up for an input that a node had lost."""
        if instance in OLD_IDS:
            return ()
        if message.kind == Kind.CHAINS and message.round > 1:
            return (Message(Kind.CHAINS, message.round),)
        return super().tell(instance, peer, message)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        if self._next_at <= now < ATTACK_SECONDS:
            self._next_at = ATTACK_SECONDS
            outgoing += self._to_all([self._mentions([EARLY_ID, *OLD_IDS])] * self.seconds)
        elif self._next_at <= now:
            self._next_at, self._bursts = now + _BURST_INTERVAL_SECONDS, self._bursts + 1
            outgoing += [sent for sent in self._burst() if sent[0] in self.writable]
        self.due = self._next_at
        return outgoing

    def _burst(self) -> list[Sent]:
        return []

    def _inputs(self, instances: Iterable[str]) -> list[bytes]:
        vector = old_vector(self.parameters.lower, self.parameters.agreed_dim)
        return frames_of([(name, chunk_of([self._opening(name, vector)])) for name in instances])


class Provoke(_Framer):
    """Makes honest nodes speak: gives its input for each old id to one node, or to all."""

    def _burst(self) -> list[Sent]:
        style = Random(f"{self.seed} provoke").choice(("one", "each", "all"))
        targets = {"one": self._order[-1:], "each": self._order[1:], "all": self._order}[style]
        # The last few come once the first have used up what the peers allow those who spoke.
        names = {1: OLD_IDS[:-8], 2: OLD_IDS[-8:]}.get(self._bursts, ())
        shares = {
            peer: names[k :: len(targets)] if style == "each" else names for k, peer in enumerate(targets)
        }
        return [(peer, data) for peer, share in shares.items() if share for data in self._inputs(share)]


class Rouse(_Framer):
    """Makes an honest node ask: speaks in evicted instances again and again. It offers no sets."""

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        if message.kind == Kind.INIT and self._names_sets(message):
            return ()
        return super().tell(instance, peer, message)

    def _burst(self) -> list[Sent]:
        return self._to_all([self._mentions(dict.fromkeys([*self._latest, *OLD_IDS]))])


class Bait(_Framer):
    """Has an honest node asked: shows the others an endless log, whose every page names the old ids."""

    seconds = False

    def prepare(self) -> None:
        super().prepare()
        self._resumes: dict[int, frames.Resume] = {}

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        with suppress(Misbehaviour):
            if isinstance(request := frames.decode_frame(frame), frames.Resume):
                self._resumes[peer] = request
                return True
        return super().receive(peer, frame, now)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        told = [(peer, self._endless(data)) for peer, data in outgoing]
        while self._resumes and now >= ATTACK_SECONDS:
            peer, (after, most) = self._resumes.popitem()
            entries = tuple((name, b"\x90") for name in OLD_IDS[:most])
            told.append((peer, frames.encode_frame(frames.Page(after, after + 1, entries))))
        return super().send(told, now)

    def _endless(self, data: bytes) -> bytes:
        frame = frames.decode_frame(data)
        return frames.encode_frame(frame._replace(length=_ENDLESS)) if type(frame) is frames.Hello else data


class Skimp(_Framer):
    """Keeps its input from one node, and its votes from another's input. It completes the old ids."""

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        kind, number, origins, values = message
        starved, snubbed = self._order[0], self._order[-1]
        if (kind, number, peer) == (Kind.INIT, 0, starved):
            return ()
        if kind in VOTES and number == 0 and snubbed in origins:
            at = origins.index(snubbed)
            message = Message(kind, 0, origins[:at] + origins[at + 1 :], values[:at] + values[at + 1 :])
        return super().tell(instance, peer, message) if message.origins or kind not in VOTES else ()

    def _burst(self) -> list[Sent]:
        return self._to_all(self._inputs(OLD_IDS[:4]) if self._bursts == 1 else [])


FRAMERS = {"provoke": Provoke, "rouse": Rouse, "bait": Bait, "skimp": Skimp}
