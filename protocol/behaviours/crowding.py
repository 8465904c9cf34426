"""Liars that take part, and try to use up what a node keeps for its peers: room, memory and time."""

import math
import re
from collections import deque
from collections.abc import Iterable

from ..bounds import SET_BASED
from ..machine import Machine
from ..messages import Kind, Message, encode_set
from ..parameters import Parameters
from ..replica import frames
from ..signing import Signer
from .base import VOTES, Behaviour, Sent, chunk_of, frame_of, same_for_all

# Often enough to use up a peer's share, and seldom enough to cost the liar little.
_INTERVAL_SECONDS = 0.05
_GUESSES = 8
# A squatter that has filled its quota rests this long for each id that it made up.
_REST_SECONDS_PER_ID = 0.001
_NUMBERED = re.compile(r"(.{0,100}?)(\d{1,18})")
_PADDED_ROUNDS = 4
_PADDING_BYTES = 32 << 10
_WOKEN_AT_ONCE = 8


class Watchful(Behaviour):
    """Knows the latest instances that its own replica has opened."""

    def prepare(self) -> None:
        self._latest: deque[str] = deque(maxlen=frames.MAX_ITEMS)
        self._next_at = -math.inf

    @same_for_all
    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        """A true result would contradict the mention, and prove a lie."""
        return () if message.kind == Kind.DECISION and not self.parameters.synchronous else (message,)

    def _create_machine(self, parameters: Parameters, me: int, instance: str, signer: Signer) -> Machine:
        self._latest.append(instance)
        return super()._create_machine(parameters, me, instance, signer)

    def _mentions(self, instances: Iterable[str]) -> bytes:
        """A frame that speaks in each instance, with a message that no peer can hold against this node."""
        if self.parameters.algorithm in SET_BASED:
            message = Message(Kind.DONE, 0)
        elif self.parameters.synchronous:
            message = Message(Kind.START, 0)
        else:
            message = Message(Kind.DECISION, 0, values=(self._plot("mention").encoded_stories[0],))
        chunk = chunk_of([message])
        return frame_of([(instance, chunk) for instance in instances][: 1 + frames.PAGE_BYTES // len(chunk)])

    def _to_all(self, burst: list[bytes]) -> list[Sent]:
        return [(peer, data) for peer in sorted(self.writable) for data in burst]


class Squat(Watchful):
    """Speaks first in the ids that it expects next. When a peer does too, it overfills its own quota.

    A node that made room by forgetting a whole id would lose that peer's message with it.
    """

    def prepare(self) -> None:
        super().prepare()
        self._named: list[str] = []
        self._provoked = False
        self._made_up = 0

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        if now >= self._next_at and not self._provoked:
            self._provoked = any(instance.encode() in frame for instance in self._named)
        return super().receive(peer, frame, now)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        if now < self._next_at or not self.writable:
            return outgoing
        burst: list[bytes] = []
        if self._provoked:
            first, self._made_up = self._made_up, self._made_up + self.settings.quota_instances
            ids = [f"squat-{self.me}-{k}" for k in range(first, self._made_up)]
            burst += [
                self._mentions(ids[k : k + frames.MAX_ITEMS]) for k in range(0, len(ids), frames.MAX_ITEMS)
            ]
            self._next_at = now + max(_INTERVAL_SECONDS, _REST_SECONDS_PER_ID * len(ids))
        if (guesses := self._guesses()) and (self._provoked or guesses != self._named):
            burst.append(self._mentions(guesses))
            self._named = guesses
        self._provoked = False
        return outgoing + self._to_all(burst)

    def _guesses(self) -> list[str]:
        """The ids that follow the latest one, if that ends in a number."""
        if not self._latest or self._latest[-1] in self._named[:-1]:
            return self._named
        if not (match := _NUMBERED.fullmatch(self._latest[-1])):
            return self._named
        stem, digits = match.groups()
        return [f"{stem}{int(digits) + ahead:0{len(digits)}}" for ahead in range(1, _GUESSES + 1)]


class Pester(Watchful):
    """Keeps asking for the peers' whole logs and for old instances, and speaks in those to load them."""

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        """Its replica asked for few of the replies, and would have the links slowed for them."""
        super().receive(peer, frame, now)
        return True

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        if self.behind:
            return outgoing
        if self.writable and now >= self._next_at:
            self._next_at = now + _INTERVAL_SECONDS
            burst = [frames.encode_frame(frames.Resume(0)), frames.encode_frame(frames.Ping())]
            if known := tuple(dict.fromkeys(self._latest)):
                burst.append(frames.encode_frame(frames.Ask(known)))
                burst.append(self._mentions(self.random.sample(known, min(len(known), _WOKEN_AT_ONCE))))
            outgoing = outgoing + self._to_all(burst)
        self.due = self._next_at if self.writable else None
        return outgoing


class Pad(Behaviour):
    """Adds messages that say one sound thing hundreds of times, or fill a field that should be empty."""

    def prepare(self) -> None:
        self._fresh: str | None = None
        self._next_at = -math.inf

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        instance, self._fresh = self._fresh, None
        if instance is None or now < self._next_at:
            return outgoing
        self._next_at = now + _INTERVAL_SECONDS
        padded = frame_of([(instance, chunk_of([self._padded(instance)]))])
        return outgoing + [(peer, padded) for peer in sorted(self.writable)]

    def _create_machine(self, parameters: Parameters, me: int, instance: str, signer: Signer) -> Machine:
        self._fresh = instance
        return super()._create_machine(parameters, me, instance, signer)

    def _padded(self, instance: str) -> Message:
        p, random = self.parameters, self.random
        kind, _, origins, values = self._opening(instance, self._plot(instance).stories[0])
        number = random.randint(1, max(1, min(_PADDED_ROUNDS, p.rounds)))
        if not origins:
            return Message(kind, number, bytes(_PADDING_BYTES), values)
        if p.algorithm in SET_BASED:
            values = (encode_set(range(p.nodes)),)
        copies = max(2, min(frames.MAX_ITEMS, _PADDING_BYTES // len(values[0])))
        kind, number = (kind, 1) if kind == Kind.CHAINS else (random.choice(VOTES), number)
        return Message(kind, number, origins * copies, values * copies)
