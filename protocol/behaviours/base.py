"""What every behaviour is built on."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from random import Random
from typing import Any, TypeVar

from ..algorithms.catalog import create_machine
from ..bounds import SET_BASED
from ..jobs import Work
from ..machine import Machine
from ..means import Exact
from ..messages import Kind, Message
from ..parameters import Parameters
from ..replica import frames
from ..replica.core import Replica
from ..replica.participant import Certificate, Output, Shortfall
from ..replica.settings import Settings
from ..replica.storage import Storage
from ..signing import Signer
from ..vectors import Vector, pack
from .plot import plotter
from .wrapper import Claiming, earliest

Sent = tuple[int, bytes]

VOTES = (Kind.ECHO, Kind.READY)


_Tell = TypeVar("_Tell")


def same_for(group_of: Callable[[Any, str, int], object]) -> Callable[[_Tell], _Tell]:
    """Marks a `tell` whose lies depend only on the peer's group, so that each is made once for the group.

    `group_of` is given the behaviour, the instance and the peer.
    """

    def mark(tell: _Tell) -> _Tell:
        vars(tell)["group_of"] = group_of
        return tell

    return mark


same_for_all = same_for(lambda _liar, _instance, _peer: None)
same_for_each_side = same_for(lambda liar, instance, peer: peer in liar._plot(instance).far_side)


class _Heedless(Replica):
    """A liar's peers remember its lies, which its store does not hold."""

    heedless = True


class Behaviour:
    """An honest node, until a subclass overrides `claim`, `tell` or `send`.

    Underneath, a replica runs the protocol, saves proposals and learns decisions as on any other node.
    Vectors here have `parameters.agreed_dim` coordinates: under `simplex`, all but the last. A behaviour's
    votes hold the vectors themselves, where an honest node's give digests of long ones.

    A subclass can read the cluster's `parameters`, its own index `me`, the node's limits as `settings`, and
    the `seed` that liars share. It does not override the constructor, but `prepare`.
    """

    def __init__(
        self,
        parameters: Parameters,
        me: int,
        storage: Storage,
        signer: Signer,
        settings: Settings,
        now: float,
        seed: int,
    ) -> None:
        self.parameters, self.me, self.settings, self.seed = parameters, me, settings, seed
        self.random = Random(f"{seed} {me}")
        """The only randomness that a simulation can replay."""
        self.writable: set[int] = set()
        """The peers whose links have room. Send extra frames only to these."""
        self.due: float | None = None
        """Set this to have `send` called at that time, even if nothing happens."""
        self._signer = signer
        self._plot = plotter(parameters, seed)
        self.prepare()
        self._replica = _Heedless(parameters, me, storage, signer, settings, now, self._create_machine)

    def prepare(self) -> None:
        """Set up the subclass's own state. It is called at each start of the node."""

    def patience_seconds(self, instance: str, seen: Mapping[int, Vector]) -> float:
        """How long to wait for one more input, having seen these, before `claim` is asked."""
        return 0.0

    def claim(self, instance: str, given: Vector | None, seen: Mapping[int, Vector]) -> Vector | None:
        """The input to run with, from the one proposed here (or None) and the peers' so far, by index.

        Return None to be asked again at the next event.
        """
        return given

    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        """What `peer` gets in place of an honest message. It is asked again if the message is resent."""
        return (message,)

    def send(self, outgoing: list[Sent], now: float) -> list[Sent]:
        """The (peer, frame) pairs to put on the links in place of these."""
        return outgoing

    def restate(self, instance: str, message: Message, vector: Sequence[float]) -> Message:
        """The message with `vector` for this node's input or state, signed anew if need be.

        A message that holds neither comes back unchanged.
        """
        kind, number, origins, values = message
        if kind == Kind.CHAINS and number == 1:
            return self._opening(instance, tuple(vector))
        if kind == Kind.STATE:
            return message._replace(values=(pack(tuple(vector)),))
        if (kind != Kind.INIT and kind not in VOTES) or self._names_sets(message) or self.me not in origins:
            return message
        at = origins.index(self.me)
        return message._replace(values=(*values[:at], pack(tuple(vector)), *values[at + 1 :]))

    # The rest is the Participant protocol.

    @property
    def deadline(self) -> float | None:
        return earliest(self.due, self._replica.deadline)

    @property
    def open_instances(self) -> int:
        return self._replica.open_instances

    @property
    def behind(self) -> bool:
        return self._replica.behind

    @property
    def unread_peers(self) -> list[int]:
        return self._replica.unread_peers

    @property
    def needs_turn(self) -> bool:
        return True

    def propose(self, inputs: Mapping[str, Iterable[object]], now: float) -> None:
        self._replica.propose(inputs, now)

    def certify(self, instance: str, now: float) -> Certificate | Shortfall:
        return self._replica.certify(instance, now)

    def forget_signatures(self) -> None:
        self._replica.forget_signatures()

    def set_key_counts(self, node: int, counts: Sequence[int]) -> None:
        self._replica.set_key_counts(node, counts)

    def prune_idle(self, before: float) -> bool:
        return self._replica.prune_idle(before)

    def post_bulletin(self, bulletin: frames.Bulletin) -> None:
        self._replica.post_bulletin(bulletin)

    def connected(self, peer: int) -> None:
        self.writable.add(peer)
        self._replica.connected(peer)

    def disconnected(self, peer: int) -> None:
        self.writable.discard(peer)
        self._replica.disconnected(peer)

    def set_writable(self, peer: int, writable: bool) -> None:
        (self.writable.add if writable else self.writable.discard)(peer)
        self._replica.set_writable(peer, writable)

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        return self._replica.receive(peer, frame, now)

    def solved(self, instance: str, job: Work, result: Exact) -> None:
        self._replica.solved(instance, job, result)

    def advance(self, now: float) -> Output:
        output, self.due = self._replica.advance(now), None
        if type(self).tell is not Behaviour.tell:
            output.frames = list(self._retold(output.frames))
        output.frames = self.send(output.frames, now)
        # The honest replica notices when the peers repeat its wrapper's lies.
        output.faults = [fault for fault in output.faults if fault.node != self.me]
        return output

    def _create_machine(self, parameters: Parameters, me: int, instance: str, signer: Signer) -> Machine:
        if type(self).claim is Behaviour.claim and type(self).patience_seconds is Behaviour.patience_seconds:
            return self._honest_machine(instance)
        claim, patience = partial(self.claim, instance), partial(self.patience_seconds, instance)
        return Claiming(self._honest_machine(instance), claim, patience).as_machine()

    def _honest_machine(self, instance: str) -> Machine:
        """Its votes are in full, so that `tell` always sees values."""
        machine = create_machine(self.parameters, self.me, instance, self._signer)
        machine.votes_in_full = True
        return machine

    def _names_sets(self, message: Message) -> bool:
        return self.parameters.algorithm in SET_BASED and message.round > 0

    def _opening(self, instance: str, vector: Vector) -> Message:
        """The first thing that an honest node with this input would say."""
        machine = self._honest_machine(instance)
        machine.input = pack(vector)
        return machine.advance(0.0, set()).messages[0]

    def _retold(self, outgoing: list[Sent]) -> Iterator[Sent]:
        group_of = getattr(self.tell, "group_of", lambda _liar, _instance, peer: peer)
        # Most peers are sent the same frame, which is decoded once.
        decoded: dict[bytes, tuple[frames.Frame, dict[tuple[int, object], list[frames.Entry]]]] = {}
        for peer, data in outgoing:
            if data not in decoded:
                decoded[data] = frames.decode_frame(data), {}
            frame, told = decoded[data]
            if not isinstance(frame, frames.Speech):
                yield peer, data
                continue
            entries: list[frames.Entry] = []
            for index, (instance, chunk) in enumerate(frame.entries):
                if (key := (index, group_of(self, instance, peer))) not in told:
                    told[key] = self._retold_entry(instance, peer, chunk)
                entries += told[key]
            for page in _pages(entries):
                yield peer, frames.encode_frame(frame._replace(entries=page))

    def _retold_entry(self, instance: str, peer: int, chunk: bytes) -> list[frames.Entry]:
        honest = frames.decode_chunk(chunk)
        lies = [lie for message in honest for lie in self.tell(instance, peer, message)]
        return [
            (instance, each) for each in ([chunk] if lies == list(honest) else frames.encode_chunks(lies))
        ]


def entries_of(frame: frames.Frame) -> tuple[frames.Entry, ...]:
    return frame.entries if isinstance(frame, frames.Speech) else ()


def chunk_of(messages: list[Message]) -> bytes:
    return next(frames.encode_chunks(messages))


def frame_of(entries: list[frames.Entry]) -> bytes:
    """A frame that claims no place in the sender's log."""
    return frames.encode_frame(frames.Log(0, 0, tuple(entries)))


def frames_of(entries: list[frames.Entry]) -> list[bytes]:
    """As many such frames as keep each within the limit."""
    return [frame_of(list(page)) for page in _pages(entries)]


def _pages(entries: list[frames.Entry]) -> Iterator[tuple[frames.Entry, ...]]:
    """Lies can be longer than the truth, and a frame past the limit would only cost the liar its link."""
    start = size = 0
    for index, (_, chunk) in enumerate(entries):
        if size >= frames.PAGE_BYTES or index - start == frames.MAX_ITEMS:
            yield tuple(entries[start:index])
            start, size = index, 0
        size += len(chunk)
    yield tuple(entries[start:])
