"""The replica's fixed limits, each with its reason. `settings` has those that a node may choose."""

from ..parameters import Parameters
from ..vectors import COORDINATE_BYTES
from .frames import MAX_ITEMS, PAGE_BYTES
from .settings import Settings

# Time

# Idle instances are evicted, positions are saved, and a busy node pings its peers, this often.
SWEEP_SECONDS = 0.5
# A sweep pings this many of the peers, in turn. Each ping wakes two nodes, however little there is to decide.
PINGS_PER_SWEEP = 12
# One turn steps no more machines than take about this long, so that links and clients are not kept waiting.
TURN_SECONDS = 0.05
# A decided node's final messages wait this long to share a commit and a frame with others, and at most δ/4.
UNHURRIED_SECONDS = 0.05
# An instance that must give up its room has first had this long to get going.
LEAST_STAY_SECONDS = 0.5
# A page that is read for the first time waits this long for the other peers. The rest is left to a pass.
PAGE_WAIT_SECONDS = 0.25
# The first rest between two passes over a log. It doubles after each pass that opens nothing.
FIRST_REST_SECONDS = 0.25
# Such a pass also rests this long for each entry that it read, about sixty times its cost.
REST_SECONDS_PER_ENTRY = 0.001
# A list of tombstones is read again for a peer that missed its probes, after a rest that doubles up to this.
LONGEST_LIST_REST_SECONDS = 600.0
# A message that could not load its instance is still news when it is repeated, if that is loaded this soon.
DEFERRED_NEWS_SECONDS = 2 * SWEEP_SECONDS
# An evicted instance waits for its inputs to be repeated for at most the time of this many replies.
REPLIES_PER_LOAD = 4

# One peer's shares

# What a peer that has been quiet may waste at once, on each of its rate limits.
BURST_SECONDS = 0.05
# A peer may prompt this many steps of an instance, and this many more each time that this node speaks in it.
# That covers an honest peer's part. Further ones come out of its share.
FREE_PROMPTS = 4
FREE_PROMPTS_PER_MESSAGE = 2
# An evicted instance cannot tell a new message from an old one, so this many loads of it count as useful.
USEFUL_LOADS = 3
# How many of a peer's latest Asks and loads are remembered, to tell a repeated one from a first.
REMEMBERED_IDS = 1024
# What is buffered for an instance is read when another peer opens it, and at that peer's cost. More than this
# is asked for instead.
MOST_BUFFERED_MESSAGES = 15
# One frame of an answer takes at most this many reads, so that it holds up nothing else for long.
ANSWER_READS = 128

# Memory

# The last messages of an instance trail its end. Remembering this many ids spares each of them a read.
RECENTLY_CLOSED = 2048
_GEOMETRY_INSTANCES = 4096
_GEOMETRY_BYTES = 16 << 20
# An evicted instance may have a long history to rebuild.
_MOST_LOADED_PER_PEER = 256


def longest_reply_seconds(settings: Settings) -> float:
    """Delivery assumes that an honest peer's replies in the end come within this time."""
    return max(0.25, settings.expiry_seconds / 8)


def reply_seconds(settings: Settings) -> float:
    """How long a peer that has never been late is waited for. A long expiry must not let a liar stall us."""
    return min(longest_reply_seconds(settings), longest_reply_seconds(Settings()))


def ids_per_ask(parameters: Parameters) -> int:
    """So few that one frame holds their inputs, and that a more urgent Ask never waits long for its turn."""
    return max(1, min(ANSWER_READS, PAGE_BYTES // (COORDINATE_BYTES * parameters.dim)))


def entries_per_page(settings: Settings) -> int:
    return min(settings.quota_instances, MAX_ITEMS // 2)


def common_room(settings: Settings) -> int:
    """How many instances f+1 peers may bring into memory."""
    return 2 * settings.max_open_instances


def room_per_peer(parameters: Parameters, settings: Settings) -> int:
    """How many instances may be in memory on one peer's account alone."""
    return max(1, min(_MOST_LOADED_PER_PEER, settings.max_open_instances // parameters.nodes))


def kept_geometry(parameters: Parameters) -> int:
    """For how many evicted instances the safe points are kept. Each has at most one for each node."""
    each_bytes = COORDINATE_BYTES * parameters.nodes * parameters.dim
    return max(1, min(_GEOMETRY_INSTANCES, _GEOMETRY_BYTES // each_bytes))
