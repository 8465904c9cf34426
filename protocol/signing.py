"""The signatures that `exact` needs from whoever runs it."""

from typing import Protocol

SIGNATURE_BYTES = 64


class Signer(Protocol):
    """One node's key and everyone's public keys. A signature must not verify in another cluster."""

    def sign(self, statement: bytes) -> bytes: ...

    def verify(self, node: int, statement: bytes, signature: bytes) -> bool: ...
