"""Certificates for the API, as a private authority would issue them."""

import ipaddress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

TLS = {"api_tls_certificate": "api.crt", "api_tls_key": "api.key"}


class Issued(NamedTuple):
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey


def issue(name, issuer=None, *, authority=False, days=(-1, 90)):
    """With no key usage or key identifiers, which strict checking would demand."""
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    start, end = (datetime.now(UTC) + timedelta(days=each) for each in days)
    loopback = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    certificate = (
        x509.CertificateBuilder(issuer.certificate.subject if issuer else subject, subject, key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(authority, None), critical=True)
        .add_extension(x509.SubjectAlternativeName([loopback]), critical=False)
        .sign(issuer.key if issuer else key, hashes.SHA256())
    )
    return Issued(certificate, key)


def save(directory, *chain, stem="api"):
    pem = serialization.Encoding.PEM
    (directory / f"{stem}.crt").write_bytes(b"".join(each.certificate.public_bytes(pem) for each in chain))
    key = directory / f"{stem}.key"
    key.touch(0o600)
    key.write_bytes(
        chain[0].key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
