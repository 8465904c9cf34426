"""The paper's exact algorithm (§2.2): Dolev-Strong broadcast of every input, then one safe point.

A chain is a vector and the signatures of those who passed it on, its origin's first. In round r it needs r.
One accepted in the last round, f+1, has an honest signer, who has already sent it to everyone. So if all n
nodes enter that round holding the same values, it can change nothing, and the result needs no confirming.
"""

from collections import Counter

from ..faults import FaultKind, Misbehaviour
from ..machine import Decision
from ..messages import Kind, Message, only_value
from ..parameters import Parameters
from ..quorums import is_unanimous
from ..signing import SIGNATURE_BYTES, Signer, is_retired
from ..vectors import COORDINATE_BYTES, Packed
from .digests import DIGEST_BYTES, digest_of
from .rules import safe_point_job
from .synchronous import Synchronous

_LINK_BYTES = 1 + SIGNATURE_BYTES


class Exact(Synchronous):
    def __init__(self, parameters: Parameters, me: int, instance: str, signer: Signer) -> None:
        super().__init__(parameters, me)
        self._signer, self._prefix = signer, instance.encode() + b"\0"
        self._size = parameters.agreed_dim * COORDINATE_BYTES
        self._extracted: list[set[bytes]] = [set() for _ in range(parameters.nodes)]
        self._reported: dict[int, bytes] = {}
        self._digests: dict[int, bytes] = {}

    def _record(self, sender: int, message: Message) -> None:
        if message.kind != Kind.DIGEST:
            super()._record(sender, message)
        elif len(digest := only_value(message)) != DIGEST_BYTES:
            raise Misbehaviour(FaultKind.MALFORMED)
        elif self._digests.setdefault(sender, digest) != digest:
            raise Misbehaviour(FaultKind.EQUIVOCATION)

    def _check(self, sender: int, message: Message) -> None:
        kind, number, origins, chains = message
        nodes = self.parameters.nodes
        if kind != Kind.CHAINS or number == 0 or len(origins) != len(chains) or len(chains) > 2 * nodes:
            raise Misbehaviour(FaultKind.MALFORMED)
        if len(set(origins)) < len(origins):
            self._check_repeats(message)
        if chains:
            self._check_signers(sender, message)
        if number == 1:
            for chain in chains:
                self.offers.setdefault(sender, self._checked(chain[: self._size]))

    def _check_repeats(self, message: Message) -> None:
        """An honest node gives one input, and passes on at most two values of an origin, once each."""
        _, number, origins, chains = message
        claims = {(origin, chain[: self._size]) for origin, chain in zip(origins, chains, strict=True)}
        if number == 1 or len(claims) < len(chains) or max(Counter(origins).values()) > 2:
            raise Misbehaviour(FaultKind.MALFORMED)

    def _check_signers(self, sender: int, message: Message) -> None:
        """A round brings n² chains, so a message's are checked together, one place in the chain at a time."""
        _, number, origins, chains = message
        length, joined = self._size + number * _LINK_BYTES, b"".join(chains)
        places = [joined[at::length] for at in range(self._size, length, _LINK_BYTES)]
        if set(map(len, chains)) != {length} or min(map(len, map(set, zip(*places, strict=True)))) != number:
            raise Misbehaviour(FaultKind.BAD_SIGNATURE)
        if (
            places[0] != origins
            or set(places[-1]) != {sender}
            or max(b"".join(places)) >= self.parameters.nodes
        ):
            raise Misbehaviour(FaultKind.WRONG_SENDER)

    def _check_result(self, value: bytes) -> Packed:
        vector = self._checked(value[:-1])
        if value[-1] > self.parameters.faults:
            raise Misbehaviour(FaultKind.BAD_VALUE)
        return vector

    def _statement(self, origin: int, chain: bytes) -> bytes:
        return self._prefix + bytes([origin]) + chain[: self._size]

    def _signed(self, origin: int, chain: bytes) -> bytes:
        return chain + bytes([self.me]) + self._signer.sign(self._statement(origin, chain))

    def _opening(self) -> Message:
        if self.input is None:
            return Message(Kind.CHAINS, 1)
        return Message(Kind.CHAINS, 1, bytes([self.me]), (self._signed(self.me, self.input),))

    def _end_round(self, number: int, inbox: dict[int, Message]) -> Message | None:
        relayed: list[tuple[int, bytes]] = []
        extracted, size = self._extracted, self._size
        for sender, message in inbox.items():
            try:
                doubtful = 0
                for origin, chain in zip(message.origins, message.values, strict=True):
                    if chain[:size] in extracted[origin] or len(extracted[origin]) == 2:
                        continue
                    if not self._extract(origin, chain):
                        # A failed check proves no lie, so a sender gets only one replaced key's worth.
                        if (doubtful := doubtful + 1) > 2:
                            break
                    elif origin != self.me:
                        relayed.append((origin, chain))
            except Misbehaviour as misbehaviour:
                self.blame(sender, misbehaviour.kind)
        inbox.clear()  # The last round is ended again when its geometry is in.
        if number == self.parameters.rounds:
            return self._result()
        if number + 1 == self.parameters.rounds:
            held = b"".join([bytes([len(known)]) + b"".join(sorted(known)) for known in extracted])
            self.say(Message(Kind.DIGEST, 0, values=(digest_of(held),)))
        chains = tuple(self._signed(origin, chain) for origin, chain in relayed)
        return Message(Kind.CHAINS, number + 1, bytes(origin for origin, _ in relayed), chains)

    def _extract(self, origin: int, chain: bytes) -> bool:
        known, value = self._extracted[origin], chain[: self._size]
        self._checked(value)
        if not self._is_signed(origin, chain):
            return False
        known.add(value)
        if len(known) == 2:
            self.blame(origin, FaultKind.EQUIVOCATION)
        return True

    def _is_signed(self, origin: int, chain: bytes) -> bool:
        """Whether every signature is by a current key. Only the sender's own, the last, can prove a lie.

        Another seat's may be by a key that the sender, with an older or a newer cluster file, took for
        current. But the sender linked under the key that this node knows, and its log may be older than that
        key but never newer.
        """
        statement, verify = self._statement(origin, chain), self._signer.verify
        *others, (sender, own) = [
            (chain[at], chain[at + 1 : at + _LINK_BYTES]) for at in range(self._size, len(chain), _LINK_BYTES)
        ]
        if verify(sender, statement, own):
            return all(verify(node, statement, signature) for node, signature in others)
        if is_retired(self._signer, sender, statement, own):
            return False
        raise Misbehaviour(FaultKind.BAD_SIGNATURE)

    def _result(self) -> Message | None:
        p = self.parameters
        self.inputs = {origin: min(known) for origin, known in enumerate(self._extracted) if len(known) == 1}
        if len(self.inputs) < self.quorums.available:
            return Message(Kind.RESULT, 0)
        tolerated = min(p.faults, (len(self.inputs) - 1) // (p.hull_dim + 1))
        point = self._solve(safe_point_job(p, list(self.inputs.values()), tolerated))
        if point is None:
            return None
        return Message(Kind.RESULT, 0, values=(point + bytes([tolerated]),))

    def _record_decision(self, sender: int, message: Message) -> None:
        value = only_value(message)
        vector = self._check_result(value)
        if self._reported.setdefault(sender, value) != value:
            raise Misbehaviour(FaultKind.EQUIVOCATION)
        if sender == self.me:
            self.decision = Decision(vector, self.parameters.rounds, value[-1])

    def _confirm(self) -> None:
        if self.decision is not None:
            return
        if (mine := self._announced.get(self.me)) and self._is_unanimous():
            self.say(Message(Kind.DECISION, 0, values=mine))
        elif len(self._announced) >= self.quorums.available:
            self._adopt([values[0] for values in self._announced.values() if values], self.quorums.available)

    def _is_unanimous(self) -> bool:
        return is_unanimous(self._digests, self.parameters.nodes)

    def _learn(self) -> None:
        if len(self._reported) >= self.quorums.one_honest:
            count = self._adopt(list(self._reported.values()), self.quorums.one_honest)
            self.finished = self.decision is not None and count >= self.quorums.honest_majority

    def _adopt(self, results: list[bytes], quorum: int) -> int:
        value, count = next(iter(Counter(results).most_common(1)), (b"", 0))
        if count >= quorum and self.decision is None:
            self.say(Message(Kind.DECISION, 0, values=(value,)))
        return count
