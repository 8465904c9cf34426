"""The first packet on a link, by which its two ends agree on a wire version.

Every version must keep its form: the newest version that the sender speaks, in two bytes; the cluster's
fingerprint; and then, unless it is empty, a msgpack map of further fields. A reader skips the fields that it
does not know, so adding one breaks no older node. Version 1 reads only the first two parts, and names the
versions in its refusal as long as the whole is within 256 bytes.
"""

from typing import NamedTuple, Self

import msgpack

from ...protocol.replica.frames import WIRE_VERSION

# For an upgrade to roll, this stays behind when WIRE_VERSION rises, and each link speaks its `version`.
OLDEST_WIRE_VERSION = WIRE_VERSION
MAX_HELLO_BYTES = 4096

_FIELDS_AT = 2 + 32


class Hello(NamedTuple):
    fingerprint: bytes
    oldest: int = OLDEST_WIRE_VERSION
    newest: int = WIRE_VERSION

    def encode(self) -> bytes:
        fields = {"oldest": self.oldest} if self.oldest != self.newest else {}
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
        return cls(payload[2:_FIELDS_AT], oldest, newest)

    def common_version(self, other: "Hello") -> int | None:
        """The highest that both speak, which is the same whichever of them asks."""
        version = min(self.newest, other.newest)
        return version if version >= max(self.oldest, other.oldest) else None

    @property
    def versions(self) -> str:
        return str(self.newest) if self.oldest == self.newest else f"{self.oldest} to {self.newest}"
