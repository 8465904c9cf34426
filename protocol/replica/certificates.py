"""Signatures on decisions: gathered from the peers when a client asks, and given when a peer does.

A node signs only what its own store says that it decided or vouched for. A request names instances and
nothing more, and a reply names each payload by its digest, so no bytes of a peer's are ever signed or shown.
"""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from itertools import islice
from typing import NamedTuple

from ..bounds import BIT_EQUAL
from ..faults import FaultKind, Misbehaviour
from ..messages import Kind
from ..parameters import Parameters
from ..signing import Signer
from ..statements import decision_payload
from ..vectors import COORDINATE_BYTES, Packed, completed, unpack
from . import prices
from .frames import MAX_ITEMS, PAGE_BYTES, Sign, Signatures, decode_chunk, encode_frame
from .participant import Certificate, Shortfall
from .peer import Peer
from .storage import Record, Storage

# Signatures are kept for this many instances, which is as many as clients may wait for at once.
_CACHED_INSTANCES = 4096
# A payload is slow to write, so the latest are kept: this many, or fewer with this many coordinates in all.
_CACHED_PAYLOADS = 256
_CACHED_COORDINATES = 1 << 20
# One reply signs one instance, or as many as take a few milliseconds, so that votes are not kept waiting.
_REQUEST_INSTANCES = 32
_REQUEST_COORDINATES = 4096
# A peer that had nothing to sign is usually about to decide. It is asked again, ever less often.
_FIRST_RETRY_SECONDS = 0.002
_LAST_RETRY_SECONDS = 1.0


class _Signed(NamedTuple):
    payload: bytes
    digest: bytes
    signature: bytes


@dataclass(slots=True)
class _Gathering:
    good: dict[bytes, dict[int, bytes]] = field(default_factory=dict)
    """For the digest of each payload that this node would sign, the signatures by node."""
    unchecked: dict[tuple[bytes, int], bytes] = field(default_factory=dict)
    refused: set[int] = field(default_factory=set)
    """The peers that gave a bad signature. A check is costly, so each has one chance for each revision."""
    ask_at: float = 0.0
    retry_seconds: float = _FIRST_RETRY_SECONDS

    def lacks(self, peer: int, digest: bytes) -> bool:
        return peer not in self.refused and digest in self.good and peer not in self.good[digest]


class SignatureCollector:
    def __init__(
        self, parameters: Parameters, me: int, storage: Storage, signer: Signer, peers: Mapping[int, Peer]
    ) -> None:
        self._parameters, self._me, self._storage, self._signer = parameters, me, storage, signer
        self._peers = peers
        most = min(_REQUEST_INSTANCES, MAX_ITEMS // parameters.nodes, _REQUEST_COORDINATES // parameters.dim)
        self._batch = max(1, most)
        self._signed = lru_cache(min(_CACHED_PAYLOADS, _CACHED_COORDINATES // parameters.dim))(self._sign)
        self._gatherings: OrderedDict[str, _Gathering] = OrderedDict()
        self._wanted: dict[int, dict[str, None]] = {}
        self._asked: set[int] = set()
        """The peers whose reply is outstanding."""
        self._requests: dict[int, Sign] = {}
        self._reply_at: dict[int, float] = {}
        """A reply waits for what its peer owed when it asked, but not for Asks that came later."""

    @property
    def deadline(self) -> float | None:
        if not self._requests:
            return None
        return min([self._reply_at[at] for at in self._requests if self._peers[at].is_writable], default=None)

    def certify(self, instance: str, now: float) -> Certificate | Shortfall:
        if not (own := self._own_signatures(self._storage.record(instance))):
            return Shortfall(f"{instance} is not decided at this node", _LAST_RETRY_SECONDS)
        gathering = self._gathering(instance)
        self._check(gathering, own)
        needed = self._parameters.quorums.one_honest
        for payload, digest, _ in own:
            if len(signatures := gathering.good[digest]) >= needed:
                return Certificate(payload, dict(sorted(signatures.items())))
        if now >= gathering.ask_at:
            gathering.ask_at = now + gathering.retry_seconds
            gathering.retry_seconds = min(2 * gathering.retry_seconds, _LAST_RETRY_SECONDS)
            for peer, each in self._peers.items():
                if each.is_linked and any(gathering.lacks(peer, digest) for digest in gathering.good):
                    self._wanted.setdefault(peer, {})[instance] = None
        return Shortfall(self._reason(max(map(len, gathering.good.values()))), gathering.ask_at - now)

    def forget(self) -> None:
        """Some seat's key has been replaced."""
        self._signed.cache_clear()
        self._gatherings.clear()
        self._wanted.clear()

    def unlinked(self, peer: int) -> None:
        self._asked.discard(peer)
        self._wanted.pop(peer, None)
        self._requests.pop(peer, None)

    def requested(self, peer: int, request: Sign) -> bool:
        """False, and ignored, if the last has not been answered."""
        if len(request.instances) > self._batch:
            raise Misbehaviour(FaultKind.MALFORMED)
        if taken := self._requests.setdefault(peer, request) is request:
            self._reply_at[peer] = self._peers[peer].spare_at
        return taken

    def came(self, peer: int, reply: Signatures) -> list[str] | None:
        """The instances that may now have a certificate, or None if the peer was not asked."""
        if peer not in self._asked:
            return None
        self._asked.remove(peer)
        news: dict[str, None] = {}
        for instance, digest, signature in reply.entries:
            gathering = self._gatherings.get(instance)
            if gathering and gathering.lacks(peer, digest):
                gathering.unchecked[digest, peer], news[instance] = signature, None
        return list(news)

    def frames(self, now: float) -> list[tuple[int, bytes]]:
        frames: list[tuple[int, bytes]] = []
        if not (self._wanted or self._requests):
            return frames
        for peer in list(self._wanted):
            if self._peers[peer].is_writable and peer not in self._asked:
                frames += self._ask(peer)
        for peer in list(self._requests):
            if self._peers[peer].is_writable and now >= self._reply_at[peer]:
                frames.append((peer, encode_frame(self._reply(peer, self._requests.pop(peer), now))))
        return frames

    def _own_signatures(self, record: Record | None) -> list[_Signed]:
        """On this node's decision, and then on the other values that it has vouched for as final."""
        if record is None or record.decision is None:
            return []
        values, parameters = [record.decision], self._parameters
        if parameters.algorithm == "fast" and record.life == "closed":
            # Only its final messages are left in the log, with at most a vouch for each node.
            most_bytes = PAGE_BYTES + parameters.nodes * len(record.decision)
            for entry in self._storage.log(0, MAX_ITEMS, most_bytes, record.instance):
                vouched = [m.values[0] for m in decode_chunk(entry.chunk) if m.kind == Kind.VOUCH]
                values += [completed(parameters, value) for value in vouched]
        return [self._signed(record.instance, value, record.tolerated) for value in dict.fromkeys(values)]

    def _sign(self, instance: str, value: Packed, tolerated: int | None) -> _Signed:
        payload = decision_payload(self._signer.cluster, instance, unpack(value), tolerated)
        return _Signed(payload, sha256(payload).digest(), self._signer.certify(payload))

    def _gathering(self, instance: str) -> _Gathering:
        gathering = self._gatherings.setdefault(instance, _Gathering())
        self._gatherings.move_to_end(instance)
        if len(self._gatherings) > _CACHED_INSTANCES:
            oldest, _ = self._gatherings.popitem(last=False)
            for wanted in self._wanted.values():
                wanted.pop(oldest, None)
        return gathering

    def _check(self, gathering: _Gathering, own: list[_Signed]) -> None:
        """A bad signature proves no lie, since the peer may have changed its key a moment ago."""
        for signed in own:
            gathering.good.setdefault(signed.digest, {self._me: signed.signature})
        payloads = {signed.digest: signed.payload for signed in own}
        for (digest, peer), signature in gathering.unchecked.items():
            if digest in payloads and self._signer.is_certified(peer, payloads[digest], signature):
                gathering.good[digest][peer] = signature
            else:
                gathering.refused.add(peer)
        gathering.unchecked.clear()

    def _reason(self, signers: int) -> str:
        parameters, linked = self._parameters, 1 + sum(each.is_linked for each in self._peers.values())
        needed = parameters.quorums.one_honest
        reason = f"it takes {needed} signatures, and there are {signers}; {linked} nodes are linked"
        if parameters.algorithm in BIT_EQUAL or linked == signers:
            return reason
        return (
            f"{reason}. Decisions of {parameters.algorithm} may differ, and too few nodes may share this one"
        )

    def _ask(self, peer: int) -> list[tuple[int, bytes]]:
        wanted = self._wanted[peer]
        instances = tuple(islice(wanted, self._batch))
        for instance in instances:
            del wanted[instance]
        if not wanted:
            del self._wanted[peer]
        if not instances:
            return []
        self._asked.add(peer)
        return [(peer, encode_frame(Sign(instances)))]

    def _reply(self, peer: int, request: Sign, now: float) -> Signatures:
        entries: list[tuple[str, bytes, bytes]] = []
        dim, written, vectors_read = self._parameters.dim, self._signed.cache_info().misses, 0
        for instance in request.instances:
            own = self._own_signatures(record := self._storage.record(instance))
            entries += [(instance, signed.digest, signed.signature) for signed in own]
            if record:
                vectors_read += 1 + 2 * len(own) + len(record.trace) + len(record.received)
        written = self._signed.cache_info().misses - written
        seconds = prices.FRAME_SECONDS + 2 * prices.QUERY_SECONDS * len(request.instances)
        seconds += vectors_read * dim * COORDINATE_BYTES * prices.BYTE_SECONDS
        seconds += len(entries) * prices.SIGNATURE_SECONDS + written * dim * prices.PAYLOAD_COORDINATE_SECONDS
        self._peers[peer].charge_foreground(seconds, now, wasted=False)
        return Signatures(tuple(entries))
