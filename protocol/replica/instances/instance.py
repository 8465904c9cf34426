"""An instance while it is in memory: its machine, and the record that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...distances import measure
from ...machine import Machine
from ...messages import Message, encode_set
from ...ticks import feed_of
from ...vectors import Packed, completed
from ..frames import decode_chunk
from ..storage import PRUNED_BY_PEERS, LogEntry, Record
from .phases import Phase

NOTHING_TO_LEARN = "it began before this node rejoined, and too few peers have reported a decision"


@dataclass(slots=True, eq=False)
class Instance:
    name: str
    phase: Phase
    record: Record
    machine: Machine
    opened_at: float
    active_at: float
    """When this node last had news of its own to tell. No peer can move it by repeating itself."""
    asked_all: bool = False
    is_undecided_proposal: bool = False
    host: int | None = None
    """The peer in whose room it is, if it is not in the common one."""
    was_rebuilt: bool = False
    was_evicted: bool = False
    spoke_lately: Sequence[int] = ()
    """The peers whose messages had just been deferred when it was loaded. What they repeat is not old."""
    loaded_by: int | None = None
    load_was_paid: bool = False
    found_by_search: bool = False
    recalled_geometry: int = 0
    """How many safe points it was given from before its eviction."""
    replayed: int = 0
    """The entries of this node's log that rebuilt it, and their size."""
    replayed_bytes: int = 0
    times_spoken: int = 0
    prompts: dict[int, int] = field(default_factory=dict)
    """For each peer, how many steps its messages have caused."""
    pruned_by: tuple[int, ...] = ()
    erasable: list[int] = field(default_factory=list)
    """The log's entries that no peer needs once the machine has finished."""
    echoes: int = 0
    """How many values the store keeps apart from the log."""

    @property
    def loaded_in_vain(self) -> bool:
        return self.phase is Phase.LOADED and not self.times_spoken

    @property
    def is_spare(self) -> bool:
        """Whether it lacks n−f inputs, and has none here."""
        return self.record.input is None and not self.machine.under_way

    @property
    def is_past_retention(self) -> bool:
        """Whether an honest peer has pruned it."""
        return len(self.pruned_by) >= self.machine.quorums.one_honest

    def audible(self, messages: Sequence[Message]) -> Sequence[Message]:
        """A machine with no input that hears only final messages says only final messages."""
        return list(filter(self.machine.is_final_message, messages)) if self.record.learner else messages

    def replay(self, entries: list[LogEntry], echoes: list[bytes]) -> None:
        """Give the machine all that this node said before, which then binds it."""
        self.replayed, self.replayed_bytes = len(entries), sum(len(entry.chunk) for entry in entries)
        self.recalled_geometry, self.erasable = len(self.machine.geometry), []
        for sequence, _, chunk in entries:
            if not self.machine.is_final_message(self._replay(chunk)[0]):
                self.erasable.append(sequence)
        for chunk in echoes:
            self._replay(chunk)
        self.echoes = max(self.echoes, len(echoes))

    def _replay(self, chunk: bytes) -> Sequence[Message]:
        messages = decode_chunk(chunk)
        for message in self.audible(messages):
            self.machine.receive(self.machine.me, message)
        return messages

    def outcome(self, *, keep_trace: bool) -> Record | None:
        """The new record, if the machine has just decided or failed."""
        machine, record = self.machine, self.record
        if machine.decision and record.status != "decided":
            vector, is_tick = machine.decision.vector, feed_of(self.name)
            return record._replace(
                status="decided",
                decision=completed(machine.parameters, vector),
                rounds=machine.decision.rounds,
                tolerated=machine.decision.tolerated,
                reason=None,
                heard=encode_set(machine.inputs),
                distances=measure(machine.parameters, machine.inputs, vector) if is_tick else None,
                received=self._listed(machine.inputs) if keep_trace else (),
                trace=self._listed(machine.trace) if keep_trace else (),
            )
        if machine.failure and record.status in ("pending", "expired"):
            return record._replace(status="failed", reason=machine.failure)
        if record.status != "decided" and record.reason != PRUNED_BY_PEERS and self.is_past_retention:
            status = "expired" if record.status == "pending" else record.status
            return record._replace(status=status, reason=PRUNED_BY_PEERS)
        return None

    def evicted(self) -> Record:
        record, needed = self.record, self.machine.quorums.available
        if record.status == "pending" and not self.machine.under_way:
            reason = NOTHING_TO_LEARN if record.learner else f"{needed} inputs were not gathered in time"
            record = record._replace(status="expired", reason=reason)
        return record._replace(life="asleep")

    def _listed(self, vectors: dict[int, Packed]) -> tuple[tuple[int, Packed], ...]:
        return tuple((key, completed(self.machine.parameters, vectors[key])) for key in sorted(vectors))
