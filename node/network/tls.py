"""Mutual TLS 1.3 with pinned certificates, over buffers.

The event loop's own TLS hides three things that a link needs: a handshake until it has succeeded, the reason
for a failed one, and how much is waiting to be sent.
"""

import ssl
from typing import NamedTuple, Self

from ...protocol import ConfigurationError
from ..config.directory import NodeConfig
from ..config.files import CERTIFICATE_FILE, CLUSTER_FILE, KEY_FILE
from ..config.keys import load_identity

_RECORD_BYTES = 16 << 10


def peer_context(config: NodeConfig, *, server: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    if server:
        context.num_tickets = 0
    load_identity(context, config.directory / CERTIFICATE_FILE, config.directory / KEY_FILE)
    for member in config.cluster.members:
        try:
            context.load_verify_locations(cadata=member.der)
        except (ssl.SSLError, ValueError):
            path = config.directory / CLUSTER_FILE
            raise ConfigurationError(f"{path}: the certificate of {member.name} is damaged") from None
    return context


class PeerContexts(NamedTuple):
    server: ssl.SSLContext
    client: ssl.SSLContext

    @classmethod
    def load(cls, config: NodeConfig) -> Self:
        return cls(peer_context(config, server=True), peer_context(config, server=False))


class Session:
    """One end of a connection. Its methods raise ssl.SSLError, after which `drain` holds the alert."""

    def __init__(self, context: ssl.SSLContext, *, server: bool) -> None:
        self._incoming = ssl.MemoryBIO()
        self._outgoing = ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=server)
        self.feed = self._incoming.write
        self.drain = self._outgoing.read

    def handshake(self) -> bytes | None:
        """The peer's certificate, once it has proved that it holds the key."""
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            return None
        return self._tls.getpeercert(binary_form=True)

    def decrypt_into(self, buffer: bytearray) -> None:
        try:
            # Each read takes a whole record, so nothing is left inside OpenSSL.
            while self._incoming.pending:
                if not (data := self._tls.read(_RECORD_BYTES)):
                    raise ssl.SSLZeroReturnError("closed by the peer")
                buffer += data
        except ssl.SSLWantReadError:
            pass

    def encrypt(self, data: bytes) -> bytes:
        self._tls.write(data)
        return self._outgoing.read()
