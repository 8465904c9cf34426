"""An instance while it is in memory: its machine, and the record that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..machine import Machine
from ..messages import Message
from ..vectors import Vector, completed
from .storage import Record


@dataclass(slots=True, eq=False)
class OpenInstance:
    record: Record
    machine: Machine
    opened_at: float
    active_at: float
    """When this node last had news of its own to tell. No peer can move it by repeating itself."""
    asked_all: bool
    woken_by: int | None = None
    spoke: bool = False
    timer: float | None = None
    latest: tuple[bytes, Sequence[Message]] | None = None
    """The last chunk received, decoded, since peers often say the same."""
    erasable: list[int] = field(default_factory=list)
    """The log's entries that no peer needs once the machine has finished."""

    def outcome(self, *, keep_trace: bool) -> Record | None:
        """The new record, if the machine has just decided or failed."""
        machine, record = self.machine, self.record
        if machine.decision and record.status != "decided":
            return record._replace(
                status="decided",
                decision=completed(machine.parameters, machine.decision.vector),
                rounds=machine.decision.rounds,
                tolerated=machine.decision.tolerated,
                reason=None,
                received=self._listed(machine.inputs) if keep_trace else (),
                trace=self._listed(machine.trace) if keep_trace else (),
            )
        if machine.failure and record.status in ("pending", "expired"):
            return record._replace(status="failed", reason=machine.failure)
        return None

    def asleep(self, awaiting: bytes) -> Record:
        record, needed = self.record, self.machine.quorums.available
        if record.status == "pending" and not self.machine.under_way:
            record = record._replace(status="expired", reason=f"{needed} inputs were not gathered in time")
        return record._replace(life="asleep", awaiting=awaiting)

    def _listed(self, vectors: dict[int, Vector]) -> tuple[tuple[int, Vector], ...]:
        return tuple((key, completed(self.machine.parameters, vectors[key])) for key in sorted(vectors))
