"""One connection to a peer: the handshake, the hello, frames, and acknowledgements.

Inside TLS, a packet is its kind, its length and its bytes. The end that dialled sends HELLO, whose
fingerprint says which topic the connection is for, and the other answers with its own. Either node of a pair
may dial, so the one with the lower index chooses among their connections, and says ACCEPT on the one to use.
A later HELLO, between nodes that name their revisions, tells of a change in the topics.
A PONG returns a PING's random bytes, which proves that all that came before them was read.
"""

import asyncio
import os
import ssl
import struct
import time
from enum import StrEnum
from typing import Protocol, cast

from ..limits import DEAD_AFTER_TICKS, MAX_HANDSHAKE_BYTES, PING_AFTER_TICKS, WINDOW_BYTES
from .budget import Budget, work_seconds
from .hello import MAX_HELLO_BYTES, Hello
from .tls import Session

# Any later version must keep the header, at least for the hello.
HEADER = struct.Struct(">BI")
HELLO, ACCEPT, FRAME, PING, PONG = range(5)
_MAX_CONTROL_BYTES = 256
_NONCE_BYTES = 8
_NOT_CURRENT = "its certificate is not in the cluster file, or is retired"


class Rejection(StrEnum):
    """Why a connection never became a link."""

    UNKNOWN_CERTIFICATE = "unknown-certificate"
    CERTIFICATE_REFUSED = "certificate-refused"  # The other end does not know ours.
    WRONG_PEER = "wrong-peer"  # A member, but not the one that was dialled.
    WRONG_CLUSTER = "wrong-cluster"
    WRONG_VERSION = "wrong-version"
    BAD_HANDSHAKE = "bad-handshake"
    HANDSHAKE_TIMEOUT = "handshake-timeout"
    TOO_MANY_HANDSHAKES = "too-many-handshakes"


class Owner(Protocol):
    me: int
    hello: Hello
    max_frame_bytes: int

    def identify(self, certificate: bytes) -> int | None: ...
    def on_connection(self, link: "Link") -> None: ...
    def route(self, link: "Link", fingerprint: bytes) -> "Owner": ...
    def on_ready(self, link: "Link", peer: int) -> None: ...
    def on_new_hello(self, peer: int) -> None: ...
    def on_frame(self, peer: int, frame: bytes) -> bool: ...
    def on_writable(self, peer: int, writable: bool) -> None: ...
    def on_violation(self, peer: int) -> None: ...
    def on_closed(self, link: "Link", detail: str, rejection: Rejection | None) -> None: ...


class Link(asyncio.Protocol):
    def __init__(self, owner: Owner, context: ssl.SSLContext, budget: Budget, dialled: int | None) -> None:
        self.dialled = dialled
        self.context = context
        self.peer: int | None = None
        """Known once TLS has proved it."""
        self.version: int | None = None
        """The wire version that the hellos chose."""
        self.hello: Hello | None = None
        """The peer's, once it is accepted."""
        self.remote_host = ""
        self.opened_at = time.monotonic()
        self.up = False
        self.closed = False
        self._owner = owner
        self._budget = budget
        self._session = Session(context, server=dialled is None)
        self._buffer = bytearray()
        self._paused = False
        self._handshake_bytes = 0
        self._silent_ticks = 0
        self._sent_bytes = 0
        self._acknowledged_bytes = 0
        self._writable = True
        self._nonce: bytes | None = None
        self._ping_end = 0
        self._pong_end = 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.remote_host = (transport.get_extra_info("peername") or ("",))[0]
        self._owner.on_connection(self)
        if self.dialled is not None:
            self._work()

    def data_received(self, data: bytes) -> None:
        self._silent_ticks = 0
        if self.version is None:
            if self._handshake_bytes > MAX_HANDSHAKE_BYTES:
                self.close("the handshake is too long", Rejection.BAD_HANDSHAKE)
            self._handshake_bytes += len(data)
        self._session.feed(data)
        self._work()

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(str(exc) if exc else "closed by the other end")

    def adopt(self, budget: Budget, *, choosing: bool) -> None:
        self.up = True
        self._budget = budget
        if choosing:
            self._write(ACCEPT, b"")

    def send(self, frame: bytes) -> None:
        self._write(FRAME, frame)
        if self._sent_bytes - self._acknowledged_bytes >= WINDOW_BYTES // 4:
            self._control_flow()

    def greet(self) -> None:
        self._write(HELLO, self._owner.hello.encode())

    def tick(self) -> None:
        if not self._paused:
            self._silent_ticks += 1
        if self._silent_ticks > DEAD_AFTER_TICKS:
            self.close("it stopped answering")
        elif self._silent_ticks >= PING_AFTER_TICKS:
            self._ping()

    def close(self, detail: str, rejection: Rejection | None = None) -> None:
        if self.closed:
            return
        self.closed = True
        # A rejected peer is owed the few bytes that tell it why. Flushing more could wait on it for ever.
        if rejection:
            self._transport.close()
        else:
            self._transport.abort()
        self._owner.on_closed(self, detail, rejection)

    def _work(self) -> None:
        """Handle what has arrived, for as long as the peer's share of the CPU lasts."""
        while not self.closed:
            if pause_seconds := self._budget.pause_seconds():
                self._pause(pause_seconds)
                return
            started = work_seconds()
            try:
                useful = self._step()
            except ssl.SSLError as error:
                self._fail(error)
                useful = None
            self._budget.charge(work_seconds() - started, useful=useful is not False)
            if useful is None or not self._buffer:
                return

    def _pause(self, seconds: float) -> None:
        if not self._paused:
            self._paused = True
            self._budget.paused_seconds += seconds
            self._transport.pause_reading()
            asyncio.get_running_loop().call_later(seconds, self._resume)

    def _resume(self) -> None:
        self._paused = False
        self._work()
        if not self._paused and not self.closed:
            self._transport.resume_reading()

    def _step(self) -> bool | None:
        """Whether the next packet was of use, or None if it has not all arrived."""
        if self.peer is None:
            self._shake_hands()
        if self.peer is None or self.closed:
            return None
        buffer = self._buffer
        self._session.decrypt_into(buffer)
        if len(buffer) < HEADER.size:
            return None
        kind, size = HEADER.unpack_from(buffer)
        if size > self._max_bytes(kind):
            return self._violated(self.peer, f"it announced a packet of {size} bytes")
        if len(buffer) < (end := HEADER.size + size):
            return None
        payload = bytes(buffer[HEADER.size : end])
        del buffer[:end]
        if kind == FRAME and self.up:
            return self._owner.on_frame(self.peer, payload)
        return self._on_control(self.peer, kind, payload)

    def _max_bytes(self, kind: int) -> int:
        if kind == FRAME and self.up:
            return self._owner.max_frame_bytes
        return MAX_HELLO_BYTES if kind == HELLO else _MAX_CONTROL_BYTES

    def _shake_hands(self) -> None:
        certificate = self._session.handshake()
        self._transport.write(self._session.drain())
        if certificate is None:
            return
        peer = self._owner.identify(certificate)
        if peer is None:
            self.close(_NOT_CURRENT, Rejection.UNKNOWN_CERTIFICATE)
        elif peer == self._owner.me or self.dialled not in (None, peer):
            self.close(f"the member with index {peer} is there: check the addresses", Rejection.WRONG_PEER)
        else:
            self.peer = peer
            if self.dialled is not None:
                self.greet()

    def _on_control(self, peer: int, kind: int, payload: bytes) -> bool:
        if kind == HELLO and self.version is None:
            self._on_hello(peer, payload)
        elif kind == HELLO and self.up and (later := self._later_hello(payload)):
            self.hello = later
            self._owner.on_new_hello(peer)
        elif kind == ACCEPT and self.version is not None and not self.up:
            self._owner.on_ready(self, peer)
        # One PING is out at a time, so an honest peer has read the last PONG, and they cannot pile up here.
        elif kind == PING and self.up and self._flushed(self._pong_end):
            self._write(PONG, payload)
            self._pong_end = self._sent_bytes
        elif kind == PONG and payload == self._nonce:
            self._nonce = None
            self._acknowledged_bytes = self._ping_end
            self._control_flow()
        else:
            return self._violated(peer, f"it sent a packet of kind {kind} out of turn")
        return True

    def _later_hello(self, payload: bytes) -> Hello | None:
        """None unless only the revision and the topics have changed."""
        old, new = self.hello, Hello.decode(payload)
        if not (old and new and old.revision and new.revision):
            return None
        allowed = old._replace(revision=new.revision, topic_changes=new.topic_changes, topics=new.topics)
        return new if new == allowed else None

    def _on_hello(self, peer: int, payload: bytes) -> None:
        theirs = Hello.decode(payload)
        if self.dialled is None:
            self._owner = self._owner.route(self, theirs.fingerprint if theirs else b"")
            self.greet()
        ours = self._owner.hello
        if theirs is None:
            self.close("its hello is malformed", Rejection.BAD_HANDSHAKE)
        elif (version := ours.common_version(theirs)) is None:
            detail = f"its wire version is {theirs.versions}, and ours is {ours.versions}"
            older = "that" if theirs.newest < ours.newest else "this"
            self.close(f"{detail}: upgrade bvc on {older} node", Rejection.WRONG_VERSION)
        elif theirs.fingerprint != ours.fingerprint:
            its, our = theirs.fingerprint.hex()[:16], ours.fingerprint.hex()[:16]
            self.close(f"its cluster's fingerprint is {its}, and ours is {our}", Rejection.WRONG_CLUSTER)
        elif (seats := len(theirs.key_counts)) not in (0, len(ours.key_counts)):
            self.close(f"its hello counts the keys of {seats} seats", Rejection.BAD_HANDSHAKE)
        else:
            self.version, self.hello = version, theirs
            if self._owner.me < peer:
                self._owner.on_ready(self, peer)

    def _violated(self, peer: int, detail: str) -> bool:
        if self.up:
            self._owner.on_violation(peer)
        self.close(detail, None if self.up else Rejection.BAD_HANDSHAKE)
        return False

    def _fail(self, error: ssl.SSLError) -> None:
        """Anyone on the path can cause this, so it is never held against the peer."""
        self._transport.write(self._session.drain())
        reason = getattr(error, "reason", None) or str(error)
        if isinstance(error, ssl.SSLCertVerificationError):
            self.close(f"{_NOT_CURRENT} ({error.verify_message})", Rejection.UNKNOWN_CERTIFICATE)
        elif not self.up and reason.endswith(("ALERT_UNKNOWN_CA", "ALERT_BAD_CERTIFICATE")):
            self.close(
                "our certificate is not in its cluster file, or is retired", Rejection.CERTIFICATE_REFUSED
            )
        else:
            self.close(f"TLS failed: {reason}", None if self.up else Rejection.BAD_HANDSHAKE)

    def _control_flow(self) -> None:
        in_flight = self._sent_bytes - self._acknowledged_bytes
        if in_flight >= WINDOW_BYTES // 4:
            self._ping()
        if self.peer is not None and not self.closed and self._writable != (in_flight < WINDOW_BYTES):
            self._writable = not self._writable
            self._owner.on_writable(self.peer, self._writable)

    def _ping(self) -> None:
        if self._nonce is None:
            self._nonce = os.urandom(_NONCE_BYTES)
            self._write(PING, self._nonce)
            self._ping_end = self._sent_bytes

    def _flushed(self, position: int) -> bool:
        return not position or self._sent_bytes - self._transport.get_write_buffer_size() >= position

    def _write(self, kind: int, payload: bytes) -> None:
        if not self._transport.is_closing():
            data = self._session.encrypt(HEADER.pack(kind, len(payload)) + payload)
            self._sent_bytes += len(data)
            self._transport.write(data)
