"""Taking clients' inputs: all of a batch, or none."""

from collections.abc import Iterable, Mapping

from ..errors import Conflict, InvalidInput, Overloaded
from ..parameters import Parameters
from ..vectors import Packed, check_input
from .admission import Admission
from .frames import check_instance_id
from .instances import Instances
from .ledger import Ledger
from .settings import Settings
from .sleep import Sleep
from .storage import Record


class Proposals:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        ledger: Ledger,
        instances: Instances,
        sleep: Sleep,
        admission: Admission,
    ) -> None:
        self._parameters, self._limit, self._ledger = parameters, settings.max_open_instances, ledger
        self._instances, self._sleep, self._admission = instances, sleep, admission

    def take(self, inputs: Mapping[str, Iterable[object]], now: float) -> None:
        instances = self._instances
        fresh = [
            proposal
            for instance, values in inputs.items()
            if (proposal := self._check(instance, values)) is not None
        ]
        undecided = sum(record is None or record.status in ("pending", "expired") for _, record, _ in fresh)
        if undecided and undecided + instances.undecided_proposals > self._limit:
            raise Overloaded(f"at most {self._limit} instances may be undecided at once: try again later")
        for instance, record, vector in fresh:
            if record and record.life == "closed":
                self._ledger.save(record._replace(input=vector))
                self._ledger.hurry()
            else:
                entry = instances.open.get(instance) or self._admission.admit(instance, record, now)
                instances.give_input(entry, vector, now)
                self._sleep.vacate(instance)

    def _check(self, instance: str, values: Iterable[object]) -> tuple[str, Record | None, Packed] | None:
        """None if it only repeats an earlier one."""
        check_instance_id(instance)
        try:
            vector = check_input(self._parameters, values)
        except InvalidInput as error:
            raise InvalidInput(f"{instance}: {error}") from None
        record = self._instances.record(instance)
        if record and record.input == vector:
            return None
        if record and record.input is not None:
            raise Conflict(f"{instance} already has another input on this node")
        if record and record.status == "pruned":
            raise Conflict(f"{instance} is pruned, and an id is never used again")
        return instance, record, vector
