"""Liars that rewrite their messages."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from ..algorithms.identical import leader_of
from ..bounds import SET_BASED
from ..faults import Misbehaviour
from ..messages import Kind, Message, encode_set
from ..replica import frames
from .base import VOTES, Behaviour, entries_of, same_for, same_for_each_side

# What helps a peer to finish.
_ENDINGS = (Kind.VOUCH, Kind.DONE, Kind.DIGEST, Kind.RESULT, Kind.DECISION)
# Messages of later rounds are not kept for replay, which bounds the memory.
_REPLAYED_ROUNDS = 8


class Equivocate(Behaviour):
    """Tells the two sides different things, and votes on each side for what that side was told.

    It backs an accomplice's stories in the same way, and helps only the near side to finish.
    """

    @same_for_each_side
    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        plot, kind = self._plot(instance), message.kind
        far = peer in plot.far_side
        if kind in VOTES:
            stories = plot.encoded_stories
            if stories[not far] in message.values:
                message = message._replace(
                    values=tuple(stories[far] if v in stories else v for v in message.values)
                )
            return _without_origin(message, self.me)
        if kind == Kind.INIT and self._names_sets(message):
            return _backed(
                message, plot.other_set(message.values[0], message.round) if far else message.values[0]
            )
        if kind == Kind.INIT:
            return _backed(message, plot.encoded_stories[far])
        if kind == Kind.CHAINS and message.round > 1:
            return (Message(kind, message.round),) if far else (message,)
        if kind in _ENDINGS:
            return () if far else (message,)
        return (self.restate(instance, message, plot.stories[far]),)


class FalseWitness(Behaviour):
    """Gives its true input, but misreports what it has seen and announces a false result from the start."""

    @same_for(lambda liar, _, peer: peer if liar.parameters.algorithm == "witness" else None)
    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        plot, (kind, number, _, values) = self._plot(instance), message
        if kind in _ENDINGS:
            return self._false_result(instance) if kind in (Kind.DONE, Kind.DECISION) else ()
        if kind == Kind.REPORT:
            return ()
        if self._names_sets(message) and kind == Kind.INIT:
            return _backed(message, plot.other_set(values[0], number))
        if self._names_sets(message) and kind in VOTES:
            return _without_origin(message, self.me)
        told = [message]
        if kind == Kind.INIT and self.parameters.algorithm == "witness":
            # Each peer gets a report of its own, before anything can have been delivered.
            members = plot.other_set(bytes(range(self.parameters.nodes)), number + peer)
            told.append(Message(Kind.REPORT, number, values=(members,)))
        if kind in (Kind.INIT, Kind.STATE, Kind.CHAINS) and number <= 1:
            told += self._false_result(instance)
        return told

    def _false_result(self, instance: str) -> list[Message]:
        parameters, value = self.parameters, self._plot(instance).encoded_stories[0]
        if parameters.algorithm in SET_BASED:
            return [Message(Kind.VOUCH, 1, bytes([self.me]), (value,)), Message(Kind.DONE, 0)]
        if parameters.algorithm == "exact":
            value += bytes([parameters.faults])
        kinds = (Kind.RESULT, Kind.DECISION) if parameters.synchronous else (Kind.DECISION,)
        return [Message(kind, 0, values=(value,)) for kind in kinds]


class Spoiler(Behaviour):
    """Works against the leaders of `identical`, and is never caught, so that its own turns are waited for.

    It keeps the early values apart, marks none, and casts no vote on a value that the others wait for. When
    it is to lead, it gives that value to the near side alone, or to nobody.
    """

    @same_for_each_side
    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        if self.parameters.algorithm != "identical" or not self._names_sets(message):
            return (message,)
        plot, (kind, number, _, values), nodes = self._plot(instance), message, self.parameters.nodes
        leader, next_leader = (leader_of(instance, nodes, each) for each in (number, number + 1))
        if kind in VOTES:
            votes = _without_origin(message, self.me)
            return _without_origin(votes[0], next_leader) if votes and next_leader is not None else votes
        if kind != Kind.INIT:
            return (message,)
        if next_leader == self.me:
            return () if peer in plot.far_side or self.me in plot.far_side else _backed(message, values[0])
        if leader is not None and self.parameters.faults:
            return _backed(message, encode_set(set(range(nodes)) - {leader}))
        return _backed(message, plot.other_set(values[0], number))


class Replay(Behaviour):
    """Says everything twice, and passes off old words as new.

    The far side first gets what this node said at the same point of another instance, signatures and all.
    The near side also gets, as this node's own, the last message overheard from a peer.
    """

    def prepare(self) -> None:
        self._said: dict[tuple[int, int], list[tuple[str, Message]]] = {}
        self._overheard: Sequence[Message] = ()

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        with suppress(Misbehaviour):
            for _, chunk in entries_of(frames.decode_frame(frame))[-1:]:
                self._overheard = frames.decode_chunk(chunk)[:1]
        return super().receive(peer, frame, now)

    @same_for_each_side
    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        key = message.kind, message.round
        earlier = [said for said in self._said.get(key, ()) if said[0] != instance][-1:]
        if message.round <= _REPLAYED_ROUNDS:
            self._said[key] = [*earlier, (instance, message)]
        if peer in self._plot(instance).far_side:
            return (*(stale for _, stale in earlier), message, message)
        return (message, message, *self._overheard)


def _backed(offer: Message, value: bytes) -> list[Message]:
    return [Message(kind, offer.round, offer.origins, (value,)) for kind in (Kind.INIT, *VOTES)]


def _without_origin(votes: Message, origin: int) -> tuple[Message, ...]:
    kind, number, origins, values = votes
    if (at := origins.find(origin)) < 0:
        return (votes,)
    rest = Message(kind, number, origins[:at] + origins[at + 1 :], values[:at] + values[at + 1 :])
    return (rest,) if rest.values else ()
