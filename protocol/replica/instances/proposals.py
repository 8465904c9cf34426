"""Taking clients' inputs: all of a batch, or none."""

from collections.abc import Iterable, Mapping

from ...errors import Conflict, InvalidInput, Overloaded
from ...parameters import Parameters
from ...vectors import Packed, agreed_part, check_input
from ..frames import check_instance_id
from ..peer import Peer
from ..recovery.learners import Learners
from ..settings import Settings
from ..storage import Record
from ..storage.writes import WriteBatch
from .admission import Admission
from .instance import Instance
from .scheduler import Scheduler
from .table import Table


class Proposals:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        writes: WriteBatch,
        peers: Mapping[int, Peer],
        scheduler: Scheduler,
        table: Table,
        admission: Admission,
        learners: Learners,
    ) -> None:
        self._parameters, self._limit, self._writes = parameters, settings.max_open_instances, writes
        self._peers, self._scheduler, self._table, self._admission = peers, scheduler, table, admission
        self._learners = learners

    def take(self, inputs: Mapping[str, Iterable[object]], now: float) -> None:
        table = self._table
        fresh = [
            proposal for name, values in inputs.items() if (proposal := self._check(name, values)) is not None
        ]
        undecided = sum(record is None or record.status in ("pending", "expired") for _, record, _ in fresh)
        if undecided and undecided + table.undecided_proposals > self._limit:
            raise Overloaded(f"at most {self._limit} instances may be undecided at once: try again later")
        for name, record, vector in fresh:
            if record is None:
                self._give(self._admission.open(name, now), vector, now)
            elif record.life == "closed":
                table.update_stored(record._replace(input=vector))
            else:
                self._give(table.in_memory.get(name) or table.load(record, now), vector, now)

    def _check(self, name: str, values: Iterable[object]) -> tuple[str, Record | None, Packed] | None:
        """None if it only repeats an earlier one."""
        check_instance_id(name)
        try:
            vector = check_input(self._parameters, values)
        except InvalidInput as error:
            raise InvalidInput(f"{name}: {error}") from None
        record = self._table.record(name)
        if record and record.input == vector:
            return None
        if record and record.input is not None:
            raise Conflict(f"{name} already has another input on this node")
        if record and (record.status == "pruned" or self._learners.refuses_input(record)):
            raise Conflict(f"{name} is pruned, and an id is never used again")
        return name, record, vector

    def _give(self, instance: Instance, vector: Packed, now: float) -> None:
        if not instance.record.learner:
            instance.machine.input = agreed_part(self._parameters, vector)
        instance.active_at = now
        record = instance.record._replace(input=vector)
        if record.status == "expired":
            record = record._replace(status="pending", reason=None)
        self._table.update(instance, record)
        self._writes.hurry()
        if instance.host is not None:
            self._table.move_to_room(instance, None)
        self._scheduler.add(instance.name)
        for peer in self._peers.values():
            peer.instance_proposed(instance.name)
