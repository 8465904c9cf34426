"""The first packet on a link, by which its two ends agree on a wire version and compare their cluster files.

Every version must keep its form: the newest version that the sender speaks, in two bytes; the cluster's
fingerprint; and then, unless it is empty, a msgpack map of further fields. A reader skips the fields that it
does not know, so adding one breaks no older node. Version 1 reads only the first two parts, and names the
versions in its refusal as long as the whole is within 256 bytes.

The field `oldest` is the oldest version that the sender speaks, if that is not the newest. `revision` is the
digest of its cluster file, and `keys` lists how many keys each seat has had there. bvc 0.2.0 sends neither.
`changes` counts the topics that the file has added and removed, and `topics` maps the name of each that the
sender runs to the start of its fingerprint. On a topic's link, the fingerprint is the topic's.
"""

from collections.abc import Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple, Self

import msgpack

from ...protocol.replica.frames import WIRE_VERSION
from ..limits import MAX_TOPICS

# For an upgrade to roll, this stays behind when WIRE_VERSION rises, and each link speaks its `version`.
OLDEST_WIRE_VERSION = WIRE_VERSION
MAX_HELLO_BYTES = 4096
# Enough to tell shapes apart. The link itself is checked by the whole fingerprint.
OFFER_BYTES = 16

_DIGEST_BYTES = 32
_FIELDS_AT = 2 + _DIGEST_BYTES
# A count then takes at most five bytes, so those of the largest cluster take 640.
_MAX_KEY_COUNT = (1 << 32) - 1


class Comparison(StrEnum):
    """How a peer's cluster file stands to this node's. It rests on the peer's word."""

    SAME = "same"
    OLDER = "older"
    NEWER = "newer"
    DIVERGED = "diverged"  # They differ, and the counts of keys and topics put neither first.


class Hello(NamedTuple):
    fingerprint: bytes
    oldest: int = OLDEST_WIRE_VERSION
    newest: int = WIRE_VERSION
    revision: bytes = b""
    key_counts: tuple[int, ...] = ()
    topic_changes: int = 0
    topics: Mapping[str, bytes] = MappingProxyType({})

    def encode(self) -> bytes:
        fields: dict[str, object] = {"oldest": self.oldest} if self.oldest != self.newest else {}
        if self.revision:
            fields |= {"revision": self.revision, "keys": self.key_counts}
        if self.topic_changes:
            fields |= {"changes": self.topic_changes, "topics": dict(self.topics)}
        return self.newest.to_bytes(2) + self.fingerprint + (msgpack.Packer().pack(fields) if fields else b"")

    @classmethod
    def decode(cls, payload: bytes) -> Self | None:
        """None if it is malformed."""
        newest = int.from_bytes(payload[:2])
        try:
            fields = msgpack.unpackb(payload[_FIELDS_AT:]) if len(payload) > _FIELDS_AT else {}
        except (ValueError, TypeError, msgpack.UnpackException):
            return None
        oldest = fields.get("oldest", newest) if isinstance(fields, dict) else None
        if type(oldest) is not int or not 0 <= oldest <= newest:
            return None
        revision, counts = fields.get("revision", b""), fields.get("keys", ())
        if ("revision" in fields or "keys" in fields) and not (_is_digest(revision) and _are_counts(counts)):
            return None
        changes, topics = fields.get("changes", 0), fields.get("topics", {})
        if type(changes) is not int or type(topics) is not dict or len(topics) > MAX_TOPICS:
            return None
        return cls(payload[2:_FIELDS_AT], oldest, newest, revision, tuple(counts), changes, topics)

    def common_version(self, other: "Hello") -> int | None:
        """The highest that both speak, which is the same whichever of them asks."""
        version = min(self.newest, other.newest)
        return version if version >= max(self.oldest, other.oldest) else None

    def compare(self, peer: "Hello") -> Comparison | None:
        """None if the peer does not say which file it has."""
        if not peer.revision:
            return None
        ahead, behind = (
            later_seats(peer.key_counts, self.key_counts) or peer.topic_changes > self.topic_changes,
            later_seats(self.key_counts, peer.key_counts) or self.topic_changes > peer.topic_changes,
        )
        if bool(ahead) != bool(behind):
            return Comparison.NEWER if ahead else Comparison.OLDER
        return Comparison.DIVERGED if ahead or peer.revision != self.revision else Comparison.SAME

    @property
    def versions(self) -> str:
        return str(self.newest) if self.oldest == self.newest else f"{self.oldest} to {self.newest}"


def later_seats(key_counts: tuple[int, ...], than: tuple[int, ...]) -> list[int]:
    """The seats that have had more keys by the first counts. There are none if either is unknown."""
    return [seat for seat, (one, other) in enumerate(zip(key_counts, than, strict=False)) if one > other]


def _is_digest(value: object) -> bool:
    return type(value) is bytes and len(value) == _DIGEST_BYTES


def _are_counts(value: object) -> bool:
    if type(value) is not list or not value:
        return False
    return all(type(count) is int and 1 <= count <= _MAX_KEY_COUNT for count in value)
