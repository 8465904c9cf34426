"""Where a node that has rejoined only learns, because it may have voted there and forgotten.

These are all the ways to become a learner. Each gives the instance's new record, which says so for good.
"""

from collections.abc import Iterable

from ..storage import PRUNED_BY_PEERS, LogEntry, Record
from ..storage.writes import WriteBatch


class Learners:
    def __init__(self, one_honest: int, rejoined_at: int, writes: WriteBatch) -> None:
        self._one_honest, self._rejoined_at, self._writes = one_honest, rejoined_at, writes
        self._speakers: dict[str, set[int]] = {}
        """It needs no saving, since a node that starts in mid-rejoin reads every log from the beginning."""

    def heard(self, record: Record, peers: Iterable[int]) -> Record | None:
        """While it rejoins: f+1 peers have begun the instance. None if there is no change."""
        if record.learner or record.life == "closed":
            return None
        (speakers := self._speakers.setdefault(record.instance, set())).update(peers)
        return self._learner(record) if len(speakers) >= self._one_honest else None

    def rebuilt(self, record: Record, entries: list[LogEntry]) -> Record:
        """Its own messages are from a backup and may lack their sequel, or a watermark has passed it."""
        from_backup = bool(entries) and entries[0].sequence < self._rejoined_at
        marked = self._rejoined_at > 0 and self._writes.is_marked(record.instance)
        return self._learner(record) if from_backup or marked else record

    def ended_elsewhere(self, record: Record, *, only_learn: bool) -> Record:
        """Peers have pruned it. The record says so, for the next node that rejoins."""
        if record.status != "decided":
            status = "expired" if record.status == "pending" else record.status
            record = record._replace(status=status, reason=PRUNED_BY_PEERS)
        return self._learner(record) if only_learn else record

    def refuses_input(self, record: Record) -> bool:
        """A node that has rejoined may have pruned the id itself, as it has heard that others have."""
        return self._rejoined_at > 0 and record.reason == PRUNED_BY_PEERS

    def rejoined(self) -> None:
        self._speakers.clear()

    def _learner(self, record: Record) -> Record:
        self._speakers.pop(record.instance, None)
        return record._replace(learner=True)


def is_unsettled(record: Record | None) -> bool:
    """Whether it could still vote in the instance, or take an input that can never be decided."""
    if record is None or record.life == "closed":
        return record is None
    return not (record.learner and (record.status == "decided" or record.reason == PRUNED_BY_PEERS))
