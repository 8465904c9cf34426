"""Ed25519 keys, the self-signed certificates that pin them, and signatures."""

import hashlib
import ssl
from collections.abc import Sequence
from copy import copy
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from nacl.exceptions import BadSignatureError
from nacl.signing import SigningKey, VerifyKey

from ...protocol import ConfigurationError
from ...protocol.statements import signed_bytes
from .cluster import Cluster, Member
from .files import read_text

# Trust comes from pinning, so no clock, however wrong, should break a link. The end is RFC 5280's "never".
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
_VALID_UNTIL = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


def generate_identity(name: str) -> tuple[str, str]:
    """A new private key and its certificate, as PEM."""
    key = Ed25519PrivateKey.generate()
    # OpenSSL looks a trusted certificate up by its subject, so no two may share one.
    digest = hashlib.sha256(key.public_key().public_bytes_raw()).hexdigest()[:16]
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"{name} {digest}")])
    certificate = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(_VALID_UNTIL)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, None)
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return private.decode(), certificate.public_bytes(pem).decode()


def check_certificates(members: Sequence[Member]) -> None:
    """Refuse a certificate with which one member could speak for another, shadow it, or revive a key."""
    owners: dict[bytes | str, Member] = {}
    for member, der in [(each, der) for each in members for der in each.history]:
        certificate, key = _parse(member, der)
        subject = "".join(certificate.subject.rfc4514_string().replace("\\", "").casefold().split())
        for what, value in (("key", key.public_bytes_raw()), ("certificate subject", subject)):
            if owner := owners.get(value):
                who = f"members {owner.name} and" if owner is not member else "two certificates of"
                raise ConfigurationError(
                    f"{who} {member.name} have the same {what}: make a new one with bvc keygen"
                )
            owners[value] = member


def public_keys(member: Member) -> list[VerifyKey]:
    """Of the seat's whole history. The current one is last."""
    return [VerifyKey(_parse(member, der)[1].public_bytes_raw()) for der in member.history]


def is_signed(key: VerifyKey, message: bytes, signature: bytes) -> bool:
    try:
        key.verify(message, signature)
    except (BadSignatureError, ValueError):
        return False
    return True


def load_identity(context: ssl.SSLContext, certificate: Path, key: Path) -> None:
    try:
        # Without a password, OpenSSL would prompt for one on the terminal.
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        reason = (
            "they must be a matching pair in plain PEM" if isinstance(error, ssl.SSLError) else error.strerror
        )
        raise ConfigurationError(f"cannot load {certificate} with the key {key}: {reason}") from None


def _parse(member: Member, der: bytes) -> tuple[x509.Certificate, Ed25519PublicKey]:
    try:
        certificate = x509.load_der_x509_certificate(der)
        certificate.verify_directly_issued_by(certificate)
        key = certificate.public_key()
        authority = certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
        if isinstance(key, Ed25519PublicKey) and not authority:
            return certificate, key
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        pass
    raise ConfigurationError(
        f"the certificate of {member.name} is not self-signed Ed25519 with CA:FALSE: make one with bvc keygen"
    )


class Ed25519Signer:
    """The prefix ties a signature to one cluster, and sets it apart from those in TLS and certificates."""

    def __init__(self, cluster: Cluster, key_path: Path) -> None:
        pem = read_text(key_path).encode()
        try:
            key = serialization.load_pem_private_key(pem, None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise ConfigurationError(f"{key_path} is not an Ed25519 key in plain PEM")
        # libsodium verifies in half of OpenSSL's time.
        self._key = SigningKey(key.private_bytes_raw())
        self._histories = [public_keys(member) for member in cluster.members]
        self._bind(cluster)

    def of(self, topic: Cluster) -> "Ed25519Signer":
        """With the same keys, for signatures that hold in that topic alone."""
        signer = copy(self)
        signer._bind(topic)
        return signer

    def _bind(self, cluster: Cluster) -> None:
        self.cluster = cluster.fingerprint
        self._prefix = b"bvc statement 1\0" + bytes.fromhex(cluster.fingerprint)

    def adopt(self, newer: "Ed25519Signer") -> None:
        """Take the keys of a later revision. The open instances all hold this object, and so follow."""
        self._key, self._histories = newer._key, newer._histories

    def sign(self, statement: bytes) -> bytes:
        return self._key.sign(self._prefix + statement).signature

    def verify(self, node: int, statement: bytes, signature: bytes) -> bool:
        known = 0 <= node < len(self._histories)
        return known and is_signed(self._histories[node][-1], self._prefix + statement, signature)

    def verify_retired(self, node: int, statement: bytes, signature: bytes) -> bool:
        return any(is_signed(key, self._prefix + statement, signature) for key in self._histories[node][:-1])

    def certify(self, payload: bytes) -> bytes:
        return self._key.sign(signed_bytes(payload)).signature

    def is_certified(self, node: int, payload: bytes, signature: bytes) -> bool:
        return is_signed(self._histories[node][-1], signed_bytes(payload), signature)
