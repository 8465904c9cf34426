"""Liars that say only true things, but too late or to too few."""

from collections import deque
from collections.abc import Iterable
from random import Random

from ..bounds import SET_BASED
from ..messages import Kind, Message
from ..replica import frames
from .base import Behaviour, Sent, entries_of, same_for_all

# Every algorithm takes a node at least this many broadcasts, so a crash falls inside the first instance.
_LATEST_CRASH = 3
# A slow node holds this much for a peer. Past it, the replica is told that the link is full.
_MAX_HELD_BYTES = 1 << 20
_LEAST_DELAY_SECONDS = 0.05


class Silent(Behaviour):
    """Says nothing in any instance. It still listens, so its own instances end and never pile up."""

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        return _requests(outgoing)


class Crash(Behaviour):
    """Gets one of its first broadcasts to only some of its peers, and is silent from then on."""

    def prepare(self) -> None:
        self._broadcasts_left = Random(self.seed).randint(1, _LATEST_CRASH)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        if not self._broadcasts_left:
            return _requests(outgoing)
        spoken = [entries[0][0] for _, data in outgoing if (entries := entries_of(frames.decode_frame(data)))]
        self._broadcasts_left -= bool(spoken)
        if self._broadcasts_left:
            return outgoing
        far_side = self._plot(spoken[0]).far_side
        reached = [sent for sent in outgoing if sent[0] not in far_side]
        return reached + _requests([sent for sent in outgoing if sent[0] in far_side])


class InputOnly(Behaviour):
    """Gives its input at once, so that the peers count on it, and says nothing more in the instance."""

    @same_for_all
    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        first_round = 0 if self.parameters.algorithm in SET_BASED else 1
        is_input = message.kind in (Kind.INIT, Kind.STATE, Kind.CHAINS) and message.round == first_round
        return (message,) if is_input else ()


class Slow(Behaviour):
    """Delays each link by about as long as the peers will wait, so some hear it just in time and some not."""

    def prepare(self) -> None:
        parameters, random = self.parameters, Random(self.seed)
        first_round_seconds = 3 * parameters.delta_seconds if parameters.synchronous else 0.0
        wait_seconds = max(_LEAST_DELAY_SECONDS, (parameters.grace_seconds or 0.0) + first_round_seconds)
        self._delays_seconds = [wait_seconds * random.uniform(0.5, 1.5) for _ in range(parameters.nodes)]
        self._held: dict[int, deque[tuple[float, bytes]]] = {}
        self._held_bytes: dict[int, int] = {}

    def connected(self, peer: int) -> None:
        self._held[peer], self._held_bytes[peer] = deque(), 0
        super().connected(peer)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        for peer, data in outgoing:
            self._held[peer].append((now + self._delays_seconds[peer], data))
            self._held_bytes[peer] += len(data)
        released: list[Sent] = []
        for peer in sorted(self.writable):
            held = self._held[peer]
            while held and held[0][0] <= now:
                released.append((peer, held.popleft()[1]))
                self._held_bytes[peer] -= len(released[-1][1])
            self._replica.set_writable(peer, self._held_bytes[peer] < _MAX_HELD_BYTES)
        self.due = min((self._held[peer][0][0] for peer in self.writable if self._held[peer]), default=None)
        return released


def _requests(outgoing: list[Sent]) -> list[Sent]:
    """Only the frames that ask the peers to speak."""
    speaks = {
        data: isinstance(frames.decode_frame(data), frames.Speech) for data in {data for _, data in outgoing}
    }
    return [sent for sent in outgoing if not speaks[sent[1]]]
