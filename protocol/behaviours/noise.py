"""Liars that take part honestly, and fill the rest of each link with what should be thrown away."""

import math
import struct
from abc import ABC, abstractmethod
from collections import deque
from itertools import islice
from random import Random

from ..bounds import SET_BASED
from ..messages import Kind, Message
from ..replica import frames
from .base import Behaviour, Sent, chunk_of, entries_of, frame_of, frames_of

# A burst this often is more than a daemon will read from a peer that it has caught.
_BURST_INTERVAL_SECONDS = 0.005
_GARBAGE_FRAMES = 6
_MAX_RANDOM_BYTES = 4096
# How many of its own latest frames a liar keeps, as raw material and to know which instances are live.
_RECENT_FRAMES = 8
_FLOODED_ROUNDS = 8

_ODD_NUMBERS = (math.nan, math.inf, -math.inf, -0.0, 1.7e308, 5e-324, 1e100)
_ODD_ROUNDS = (0, 1, 2, 255, 1 << 31, (1 << 62) - 1, (1 << 64) - 1, -1)
# msgpack for deep nesting, for arrays, maps and strings that claim four billion items, and for an extension.
_ODD_ENCODINGS = (
    b"\x91" * 2000,
    *(bytes([tag]) + b"\xff" * 4 for tag in b"\xdd\xdf\xdb\xc6"),
    b"\xd4\x01\x01",
)


class _Noisy(Behaviour, ABC):
    def prepare(self) -> None:
        self._recent: deque[bytes] = deque(maxlen=_RECENT_FRAMES)
        self._burst_at = -math.inf

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        spoken = (data for _, data in reversed(outgoing) if entries_of(frames.decode_frame(data)))
        self._recent.extend(islice(spoken, 1))
        if not self.writable:
            return outgoing
        if now >= self._burst_at:
            self._burst_at = now + _BURST_INTERVAL_SECONDS
            burst = self._burst()
            outgoing += [(peer, data) for peer in sorted(self.writable) for data in burst]
        self.due = self._burst_at
        return outgoing

    @abstractmethod
    def _burst(self) -> list[bytes]: ...


class Garbage(_Noisy):
    """Sends random bytes, its own frames with bytes changed, and sound frames that hold unsound messages."""

    def _burst(self) -> list[bytes]:
        random = self.random
        noise = random.randbytes(random.randrange(_MAX_RANDOM_BYTES))
        burst = [random.choice((noise, noise[:8], random.choice(_ODD_ENCODINGS)))]
        for data in random.choices(self._recent, k=_GARBAGE_FRAMES - 1) if self._recent else ():
            entries = entries_of(frames.decode_frame(data))
            if entries and random.random() < 0.7:
                instance, chunk = random.choice(entries)
                message = mutated_message(random, random.choice(frames.decode_chunk(chunk)))
                burst.append(frame_of([(instance, chunk_of([message]))]))
            else:
                burst.append(mutated_bytes(random, data))
        return burst


class Flood(_Noisy):
    """Opens instances that nobody proposed, and speaks in ever later rounds of the real ones."""

    def prepare(self) -> None:
        super().prepare()
        self._instances = self._rounds = 0
        self._message = self._opening("flood", self._plot("flood").stories[0])

    def _burst(self) -> list[bytes]:
        count, chunk = max(1, self.settings.quota_instances // 4), chunk_of([self._message])
        count = min(count, frames.MAX_ITEMS, max(1, frames.PAGE_BYTES // len(chunk)))
        first, self._instances = self._instances, self._instances + count
        burst = [frame_of([(f"flood-{self.seed}-{k}", chunk) for k in range(first, self._instances)])]
        for data in list(self._recent)[-2:]:
            for instance, _ in entries_of(frames.decode_frame(data))[-1:]:
                burst += frames_of([(instance, chunk_of([each])) for each in self._later_rounds()])
        return burst

    def _later_rounds(self) -> list[Message]:
        """Rounds that the algorithm allows, in turn, and then one from a count that never ends."""
        first, self._rounds = self._rounds, self._rounds + _FLOODED_ROUNDS
        allowed = max(1, self.parameters.rounds)
        message = self._message
        if self.parameters.algorithm in SET_BASED:
            message = message._replace(values=(bytes(range(self.parameters.nodes)),))
        elif message.kind == Kind.CHAINS:
            message = Message(Kind.CHAINS, 1)
        numbers = [*(1 + k % allowed for k in range(first, self._rounds)), allowed + self._rounds]
        return [message._replace(round=number) for number in numbers]


def mutated_bytes(random: Random, data: bytes) -> bytes:
    """One byte changed, a piece cut out or doubled, or the end cut off."""
    at = random.randrange(len(data) + 1)
    head, tail, size = data[:at], data[at:], random.randint(1, 8)
    changed = head + random.randbytes(1) + tail[1:]
    return random.choice((changed, changed, head + tail[size:], head + tail[:size] + tail, head))


def mutated_message(random: Random, message: Message) -> Message:
    """The message with one field made wrong."""
    _, number, origins, values = message
    at = random.randrange(len(values) or 1)
    value = values[at] if values else b""
    match random.randrange(6):
        case 0:
            return message._replace(kind=random.randrange(len(Kind) + 2))
        case 1:
            return message._replace(round=random.choice((number + 1, *_ODD_ROUNDS)))
        case 2:
            return message._replace(origins=mutated_bytes(random, origins))
        case 3:
            return Message(message.kind, number, *random.choice(((b"", ()), (origins * 2, values * 2))))
        case 4:
            value = struct.pack(">d", random.choice(_ODD_NUMBERS)) + value[8:]
        case _:
            value = mutated_bytes(random, value)
    return message._replace(values=(*values[:at], value, *values[at + 1 :]))
