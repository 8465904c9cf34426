"""The signatures that `exact` and certificates need from whoever runs a replica."""

from typing import Protocol, runtime_checkable

SIGNATURE_BYTES = 64


class Signer(Protocol):
    """One node's key and everyone's public keys. A signature must not verify in another cluster."""

    cluster: str
    """Its fingerprint."""

    def sign(self, statement: bytes) -> bytes: ...

    def verify(self, node: int, statement: bytes, signature: bytes) -> bool:
        """Under the node's current key, as far as this node knows it."""
        ...

    def certify(self, payload: bytes) -> bytes:
        """Sign a decision for outsiders. No signature by `sign` can pass for one, nor the reverse."""
        ...

    def is_certified(self, node: int, payload: bytes, signature: bytes) -> bool: ...


@runtime_checkable
class SignerWithHistory(Protocol):
    """What the signer of a cluster whose keys can be replaced also offers."""

    def verify_retired(self, node: int, statement: bytes, signature: bytes) -> bool: ...


def is_retired(signer: Signer, node: int, statement: bytes, signature: bytes) -> bool:
    """Whether an earlier key of the node's seat made the signature. It then counts for nothing."""
    return isinstance(signer, SignerWithHistory) and signer.verify_retired(node, statement, signature)
