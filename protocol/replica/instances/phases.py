"""The phases of an instance at one node, and its legal moves. docs/design/proofs.md draws the same table."""

from enum import Enum, auto

from ..storage import Record


class Phase(Enum):
    UNOPENED = auto()
    """There is no record. The peers' messages wait in the pending buffers."""
    OPEN = auto()
    """Its machine is in memory, and is rebuilt after a restart. It cannot be pruned."""
    EVICTED = auto()
    """Only its record and this node's own messages remain, in the store."""
    LOADED = auto()
    """In memory again for a peer's sake. The store has it as evicted, so no peer can put off its pruning."""
    CLOSED = auto()
    """No peer needs more than this node's final messages."""
    PRUNED = auto()
    """Only the id remains, as a tombstone. The node never speaks there again."""


class Event(Enum):
    OPEN = auto()
    """A proposal here, or f+1 peers have spoken."""
    UPDATE = auto()
    """The record has news: an input, an outcome, or that this node only learns."""
    EVICT = auto()
    LOAD = auto()
    FINISH = auto()
    PRUNE = auto()
    """Its retention is over, or this node has rejoined and f+1 peers have pruned it."""


MOVES: dict[Phase, dict[Event, Phase]] = {
    Phase.UNOPENED: {
        Event.OPEN: Phase.OPEN,
        Event.UPDATE: Phase.EVICTED,
        Event.PRUNE: Phase.PRUNED,
    },
    Phase.OPEN: {
        Event.UPDATE: Phase.OPEN,
        Event.EVICT: Phase.EVICTED,
        Event.FINISH: Phase.CLOSED,
    },
    Phase.EVICTED: {
        Event.LOAD: Phase.LOADED,
        Event.UPDATE: Phase.EVICTED,
        Event.PRUNE: Phase.PRUNED,
    },
    Phase.LOADED: {
        Event.UPDATE: Phase.OPEN,
        Event.EVICT: Phase.EVICTED,
        Event.FINISH: Phase.CLOSED,
        Event.PRUNE: Phase.PRUNED,
    },
    Phase.CLOSED: {
        Event.UPDATE: Phase.CLOSED,
        Event.PRUNE: Phase.PRUNED,
    },
    Phase.PRUNED: {},
}


def after(phase: Phase, event: Event) -> Phase:
    """An illegal move is a bug, and stops the node before anything is written."""
    if (following := MOVES[phase].get(event)) is None:
        raise AssertionError(f"an instance cannot {event.name} while it is {phase.name}")
    return following


def stored_phase(record: Record | None) -> Phase:
    """Of an instance that is not in memory."""
    if record is None:
        return Phase.UNOPENED
    return Phase.PRUNED if record.status == "pruned" else _PHASES[record.life]


_PHASES = {"open": Phase.OPEN, "asleep": Phase.EVICTED, "closed": Phase.CLOSED}
