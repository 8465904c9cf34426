"""Every bound on what a peer or a client can make the daemon hold or wait for."""

from typing import NamedTuple

from ..protocol import InvalidInput

# Beside the default one. A hello names them all.
MAX_TOPICS = 32

# Links

# Beyond one for each member. When full, a newcomer evicts the oldest of the host that has the most, so that
# strangers who sit on the port cannot keep members out.
SPARE_HANDSHAKES = 64
# All the peers together dial a node's topics about this many at a time, within the spare handshakes.
TOPIC_DIALS = 32
# From the first packet to the hello.
HANDSHAKE_SECONDS = 10.0
# The kernel spaces its own retries ever further apart, which would prolong a partition that has healed.
CONNECT_SECONDS = 5.0
# Two certificates and a hello take about 2 KB.
MAX_HANDSHAKE_BYTES = 32 << 10
# Sent and not acknowledged. It allows 10 MB/s at a round trip of 100 ms.
WINDOW_BYTES = 1 << 20
# A node that starts dials at once, so the longest pause delays only the end of a partition.
FIRST_REDIAL_SECONDS = 0.05
LAST_REDIAL_SECONDS = 1.0
# While more peers than this have no link, those pauses and the time for a handshake grow in proportion. So a
# node redials at a bounded rate, and a crowd that starts together is not kept busy by its own retries.
UNLINKED_PEERS = 12
# A node with twice that many peers spreads its first dials over this long. That grows by the square, as the
# links do. Most pairs then shake hands once, and not from both ends.
FIRST_DIALS_SECONDS = 0.5
# Silence is counted in ticks, so that a node that was itself stalled does not blame its links.
TICK_SECONDS = 1.0
PING_AFTER_TICKS = 3
DEAD_AFTER_TICKS = 10

# One peer's share of the CPU

# What a peer that has been quiet may use at once, and so in one turn of the loop.
BURST_SECONDS = 0.02
# An honest peer can be over quota too, and must be heard again soon.
MAX_PAUSE_SECONDS = 2.0
# Shorter pauses would spend on waking up what they save.
MIN_PAUSE_SECONDS = 0.02
# Handshakes that others start may take one part in this many of a core, after a burst of this much for each
# handshake allowed. The node's own dialling is not held up by them.
HANDSHAKE_RATIO = 4
HANDSHAKE_CPU_SECONDS = 0.002

# The share of the topics whose f is not the largest

# Their turns may take one part in this many of the time, and so may reading their links.
TIER_RATIO = 2
# The same while a topic with a larger f is busy, which it is for this long after a commit.
TIER_RATIO_WHILE_BUSY = 16
TIER_BUSY_SECONDS = 0.25
# What their turns may overdraw, in seconds of waiting, so that a light load never waits.
TIER_CREDIT_SECONDS = 1.0

# Clients

MAX_BATCH = 1000
# Even indented, a full batch of narrow vectors fits within these bounds, and so does one of the widest.
# Parsed JSON takes up to 40 times its size.
BODY_BYTES_PER_COORDINATE = 48
MIN_BODY_BYTES = 1 << 20
MAX_BODY_BYTES = 16 << 20
BODY_SECONDS = 30.0
# Requests that are waiting for a decision, and streams. Each holds a socket and about 20 KB.
MAX_WAITERS = 4096
MAX_WAIT_SECONDS = 3600.0
# Connections that have not shown a token, and those that have. A newcomer evicts the idlest of its kind.
MAX_ANONYMOUS_CONNECTIONS = 1024
MAX_TRUSTED_CONNECTIONS = 8192
# Descriptors for the store, the event loop, lookups, and evicted connections that take a few turns to close.
SPARE_DESCRIPTORS = 128
# How long a client may take to answer the end of a TLS session.
TLS_SHUTDOWN_SECONDS = 2.0
# An idle stream carries a comment this often, so that either end can tell that the other is gone.
HEARTBEAT_SECONDS = 5.0


class ClientRoom(NamedTuple):
    anonymous: int
    trusted: int
    waiting: int
    """Of the trusted. The rest stay free for the proposals that these are waiting for."""


def client_room(descriptors: int, nodes: int, topics: int = 0) -> ClientRoom:
    """How many connections fit under a limit on open files, which is negative if there is none."""
    # Each peer may have a link, a dial, a lookup and a handshake at once. A topic has links and a store.
    free = max(descriptors - 4 * nodes - topics * (nodes + 3) - SPARE_HANDSHAKES - SPARE_DESCRIPTORS, 16)
    free = free if descriptors >= 0 else 4 * MAX_TRUSTED_CONNECTIONS
    anonymous = min(free // 4, MAX_ANONYMOUS_CONNECTIONS)
    trusted = min(free - anonymous, MAX_TRUSTED_CONNECTIONS)
    return ClientRoom(anonymous, trusted, min(trusted * 7 // 8, MAX_WAITERS))


def max_body_bytes(dim: int) -> int:
    return min(max(MAX_BATCH * dim * BODY_BYTES_PER_COORDINATE, MIN_BODY_BYTES), MAX_BODY_BYTES)


def check_wait(wait: float) -> None:
    if not 0 <= wait <= MAX_WAIT_SECONDS:
        raise InvalidInput(f"wait must be from 0 to {MAX_WAIT_SECONDS:g} seconds, not {wait!r}")
