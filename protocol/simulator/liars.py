"""The simulator's own liars, which know its ids and its ticks, or attack one detail of the wire."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from random import Random

from ..algorithms.digests import digest_of, names_by_digest
from ..behaviours import Behaviour
from ..behaviours.base import VOTES, Sent, entries_of
from ..behaviours.crowding import Squat
from ..behaviours.noise import Flood, Garbage
from ..behaviours.stories import Equivocate
from ..behaviours.timing import InputOnly, Silent
from ..faults import Misbehaviour
from ..messages import Kind, Message
from ..replica import frames
from ..replica.frames import (
    Answer,
    Ask,
    Frame,
    Hello,
    Incarnation,
    ListPruned,
    Log,
    Page,
    Ping,
    Pong,
    PrunedList,
    Resume,
    Sign,
    Signatures,
)
from .framers import FRAMERS
from .scenario import START_SECONDS, TICK_SECONDS
from .shares import SHARES_LIARS

_FAR = 1 << 60
_SEEN_IDS = tuple(f"i{k}" for k in range(6))
_LEECHED = frames.encode_frame(Ask(tuple(f"x{k}" for k in range(frames.MAX_ITEMS))))
# An answer about so many ids takes four frames.
_LEECH_INTERVAL_SECONDS = 4 * TICK_SECONDS


class _Aimed(Behaviour):
    @property
    def _victim(self) -> int:
        """The same for all accomplices, but for the one that it would be."""
        nodes = self.parameters.nodes
        return (self.seed + (self.seed % nodes == self.me)) % nodes


class Seer(Squat):
    """A squatter that knows the ids before anyone has proposed them."""

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        """Under `exact` it relays nothing, which would make up for an input that a node had lost."""
        if message.kind == Kind.CHAINS and message.round > 1:
            return (Message(Kind.CHAINS, message.round),)
        return super().tell(instance, peer, message)

    def _guesses(self) -> list[str]:
        return list(_SEEN_IDS)


class Leech(_Aimed):
    """Takes part honestly, and asks one node about as many ids as it could ever answer."""

    def prepare(self) -> None:
        self._next_at = START_SECONDS

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        if self._victim in self.writable:
            if now >= self._next_at:
                self._next_at = now + _LEECH_INTERVAL_SECONDS
                outgoing.append((self._victim, _LEECHED))
            self.due = self._next_at
        return outgoing


class HalfCaught(_Aimed, InputOnly):
    """Lets one node catch it, so that the honest nodes differ on whom to wait for."""

    def prepare(self) -> None:
        self._shown = False

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        relays_inputs = message.round == 0 and message.kind in (Kind.ECHO, Kind.READY)
        return (message,) if relays_inputs else super().tell(instance, peer, message)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        if not self._shown and self._victim in self.writable:
            self._shown = True
            outgoing.append((self._victim, b"\xc1"))
        return outgoing


class JustInTime(InputOnly):
    """Gives its input at once. All else comes at about the end of a short wait, its pongs included."""

    def prepare(self) -> None:
        self._delay_seconds = self.random.randint(2, 8) * TICK_SECONDS
        self._held: deque[tuple[float, Sent]] = deque()

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        return (message,)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        self._held += [(now + self._delay_seconds, sent) for sent in outgoing]
        released = list(self._inputs(outgoing))
        while self._held and self._held[0][0] <= now:
            released.append(self._held.popleft()[1])
        self.due = self._held[0][0] if self._held else None
        return released

    def _inputs(self, outgoing: list[Sent]) -> Iterator[Sent]:
        for peer, data in outgoing:
            for instance, chunk in entries_of(frames.decode_frame(data)):
                for message in frames.decode_chunk(chunk):
                    for prompt in frames.encode_chunks(super().tell(instance, peer, message)):
                        yield peer, frames.encode_frame(Log(0, 0, ((instance, prompt),)))


class FalseDigest(Equivocate):
    """Under `exact`, shows each node of the near side its own digest, and the far side a made-up one."""

    def prepare(self) -> None:
        self._equivocates = self.random.random() < 0.5
        self._replies: list[Sent] = []

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        with suppress(Misbehaviour):
            for instance, chunk in entries_of(frames.decode_frame(frame)):
                for digest in (m for m in frames.decode_chunk(chunk) if m.kind == Kind.DIGEST):
                    if peer in self._plot(instance).far_side:
                        digest = digest._replace(values=(bytes(len(digest.values[0])),))
                    entries = tuple((instance, reply) for reply in frames.encode_chunks([digest]))
                    self._replies.append((peer, frames.encode_frame(Log(0, 0, entries))))
        return super().receive(peer, frame, now)

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        if message.kind == Kind.DIGEST:
            return ()
        return super().tell(instance, peer, message) if self._equivocates else (message,)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        replies, self._replies = self._replies, []
        return outgoing + replies


class Withhold(Behaviour):
    """Votes by digest, and so gives no value to those who ask it.

    Its own vector it shows to nobody, or to just enough nodes to have it delivered. The others get nothing in
    its place, or another vector. It may fall silent after the inputs, so that every honest node is needed.
    """

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        p, random = self.parameters, Random(f"{self.seed} {instance} withhold")
        style, quiet = random.choice(("none", "some", "some", "some", "rival")), random.random() < 0.7
        if message.kind in VOTES and names_by_digest(p) and not self._names_sets(message):
            return (message._replace(values=tuple(map(digest_of, message.values))),)
        if message.kind != Kind.INIT or self._names_sets(message):
            return () if quiet else (message,)
        others = [node for node in random.sample(range(p.nodes), p.nodes) if node != self.me]
        if style != "none" and peer in others[: p.quorums.intersecting - 1]:
            return (message,)
        return (self.restate(instance, message, self._plot(instance).stories[0]),) if style == "rival" else ()


class FalseControl(Behaviour):
    """Says only true things in instances. It drops, repeats or falsifies the frames around them."""

    def prepare(self) -> None:
        self._chance = self.random.choice((0.2, 0.6, 1.0))
        usual = (Hello, Log, Resume, Page, Ask, Answer, Ping, Pong)
        self._misused = [*self.random.sample(usual, 5), PrunedList, Signatures]
        self._instances: dict[str, None] = {"unheard-of": None}

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        told: list[Sent] = []
        for peer, data in outgoing:
            frame = frames.decode_frame(data)
            self._instances |= dict.fromkeys(instance for instance, _ in entries_of(frame))
            if type(frame) in self._misused and self.random.random() < self._chance:
                lies = self.random.choice([[], [frame, frame], *self._lies(frame)])
                told += [(peer, frames.encode_frame(lie)) for lie in lies]
            else:
                told.append((peer, data))
        return told

    def _lies(self, frame: Frame) -> list[list[Frame]]:
        known = tuple(self._instances)[: frames.MAX_ITEMS]
        match frame:
            case Hello(length):
                accusing, rejoining = (
                    frame._replace(seen=Incarnation(length=_FAR)),
                    Hello(0, Incarnation(rejoined_at=1), True),
                )
                return [
                    [Hello(0)],
                    [Hello(length + 3)],
                    [Hello(_FAR)],
                    [frame, Hello(_FAR)],
                    [accusing],
                    [rejoining],
                ]
            case Log() | Page():
                false = [
                    {"upto": frame.after},
                    {"upto": 0},
                    {"upto": _FAR},
                    {"after": _FAR},
                    {"pruned": _FAR},
                ]
                unasked = self.random.choice((Page(*frame), Answer(True, frame.entries, known)))
                return [*([frame._replace(**fields)] for fields in false), [frame, unasked]]
            case Answer():
                return [[frame._replace(last=False)], [Answer(True, (), known)], [Answer(True, ()), frame]]
            case Resume():
                return [[Resume(0, 1)], [Resume(_FAR)], [Resume(0), frame]]
            case Ask():
                values = tuple((instance, 0, origin) for instance in known[:8] for origin in range(8))
                return [[Ask(known)], [Ask(known), frame], [Ask(known, values)], [Ask(known[:1], values)]]
            case ListPruned() | PrunedList():
                return [[PrunedList(known, "")], [PrunedList(known, "0"), ListPruned("")]]
            case Signatures(entries):
                forged = tuple((instance, digest, sig[::-1]) for instance, digest, sig in entries)
                misnamed = tuple((instance, digest[::-1], sig) for instance, digest, sig in entries)
                return [[Signatures(forged)], [Signatures(misnamed + forged)], [frame, Sign(known[:1])]]
            case _:
                return [[frame, Pong(), Ping()], [frame, Resume(0), Ask(known)]]


def _towards_one(behaviour: type[Behaviour]) -> type[Behaviour]:
    """The same liar to one node, and an honest peer to the rest. Only its `send` is narrowed."""

    def send(liar: _Aimed, outgoing: list[Sent], now: float) -> list[Sent]:
        victim, writable = liar._victim, liar.writable
        liar.writable = writable & {victim}
        lies = behaviour.send(liar, [sent for sent in outgoing if sent[0] == victim], now)
        liar.writable = writable
        return [sent for sent in outgoing if sent[0] != victim] + lies

    return type(f"{behaviour.__name__}ToOne", (_Aimed, behaviour), {"send": send})


LIARS: dict[str, type[Behaviour]] = {
    "seer": Seer,
    "leech": Leech,
    "half-caught": HalfCaught,
    "just-in-time": JustInTime,
    "false-digest": FalseDigest,
    "withhold": Withhold,
    "false-control": FalseControl,
    "silent-to-one": _towards_one(Silent),
    "garbage-to-one": _towards_one(Garbage),
    "flood-to-one": _towards_one(Flood),
    "squat-to-one": _towards_one(Squat),
    "false-control-to-one": _towards_one(FalseControl),
    **FRAMERS,
    **SHARES_LIARS,
}

PROMPT = ("input-only", "half-caught", "just-in-time")
"""Those that give their input at once, whatever they do next."""
