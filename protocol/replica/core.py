"""Many instances over the same links, with catch-up and recovery. `participant` has the interface."""

from collections.abc import Iterable, Mapping

from ..algorithms.catalog import MachineFactory, create_machine
from ..errors import Conflict, InvalidInput, Overloaded
from ..faults import Fault, Misbehaviour
from ..jobs import Job
from ..parameters import Parameters
from ..signing import Signer
from ..vectors import Vector, check_input
from .admission import Admission
from .attendance import Attendance
from .channel import Channel
from .frames import Answer, Ask, Log, Resume, check_instance_id, decode_frame
from .instances import Instances
from .log import OwnLog
from .participant import Output
from .settings import Settings
from .storage import Batch, Record, Storage

# Idleness is checked, and cursors are saved, this often.
_SWEEP_SECONDS = 0.5


class Replica:
    def __init__(
        self,
        parameters: Parameters,
        me: int,
        storage: Storage,
        signer: Signer,
        settings: Settings,
        now: float,
        machines: MachineFactory = create_machine,
    ) -> None:
        self._parameters, self._storage, self._settings = parameters, storage, settings
        last_sequence, opened, self._saved_cursors, lobby = storage.recover()
        self._log = OwnLog(storage, last_sequence)
        self._channels = {
            peer: Channel(storage, self._log, self._saved_cursors.setdefault(peer, 0))
            for peer in range(parameters.nodes)
            if peer != me
        }
        self._attendance = Attendance(parameters.nodes, me, parameters.grace_seconds or 0.0)
        self._instances = Instances(
            parameters,
            settings,
            storage,
            self._log,
            self._channels,
            self._attendance,
            lambda instance: machines(parameters, me, instance, signer),
        )
        self._admission = Admission(parameters, settings, storage, self._channels, self._instances)
        self._sweep_at: float | None = now
        for record in opened:
            self._admission.admit(record.instance, record, now)
        self._admission.restore(lobby, now)

    @property
    def deadline(self) -> float | None:
        times = [channel.deadline for channel in self._channels.values()]
        times += (self._sweep_at, self._log.deadline, self._instances.deadline)
        return min([time for time in times if time is not None], default=None)

    @property
    def open_instances(self) -> int:
        return len(self._instances.open)

    def propose(self, inputs: Mapping[str, Iterable[object]], now: float) -> None:
        instances = self._instances
        fresh = [
            proposal
            for instance, values in inputs.items()
            if (proposal := self._check_proposal(instance, values)) is not None
        ]
        new, limit = sum(record is None for _, record, _ in fresh), self._settings.max_open_instances
        if new and new + len(instances.open) > limit:
            undecided = sum(entry.record.status == "pending" for entry in instances.open.values())
            if new + undecided > limit:
                raise Overloaded(f"at most {limit} instances may be undecided at once: try again later")
        instances.urgent = True
        for instance, record, vector in fresh:
            if record and record.life == "closed":
                instances.batch.records[instance] = record._replace(input=vector)
            else:
                entry = instances.open.get(instance) or self._admission.admit(instance, record, now)
                instances.give_input(entry, vector, now)

    def connected(self, peer: int) -> None:
        self._channels[peer].reset(up=True)
        self._attendance.connected(peer)

    def disconnected(self, peer: int) -> None:
        self._channels[peer].reset(up=False)
        self._attendance.disconnected(peer)

    def set_writable(self, peer: int, writable: bool) -> None:
        channel = self._channels[peer]
        channel.writable = writable and channel.up

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        channel, faults = self._channels[peer], self._instances.output.faults
        if not channel.up:
            return True
        known_faults, taken = len(faults), True
        try:
            match decoded := decode_frame(frame):
                case Log():
                    after, upto, entries = decoded
                    taken = self._admission.hear(peer, entries, now)
                    channel.stalled |= not taken
                    if taken and after <= channel.cursor:
                        channel.cursor = upto
                case Answer(last, entries):
                    wanted = [entry for entry in entries if entry[0] in channel.asking]
                    if not self._admission.hear(peer, wanted, now):
                        channel.rousing = ""
                    taken = len(wanted) == len(entries)
                    if last:
                        channel.asking = {}
                case Resume(cursor):
                    channel.resume(cursor)
                case Ask(instances):
                    channel.asked(instances)
        except Misbehaviour as misbehaviour:
            faults.append(Fault(peer, misbehaviour.kind))
        return taken and known_faults == len(faults)

    def solved(self, instance: str, job: Job, result: Vector) -> None:
        self._instances.solved(instance, job, result)

    def advance(self, now: float) -> Output:
        instances = self._instances
        instances.step(now)
        sweeping = self._sweep_at is not None and now >= self._sweep_at
        if sweeping:
            self._sweep(now)
        if sweeping or instances.unloaded:
            self._admission.refill(instances.unloaded, now)
            instances.unloaded = []
        if self._sweep_at is None and not self._is_settled():
            self._sweep_at = now + _SWEEP_SECONDS
        output, instances.output = instances.output, Output()
        speaking = self._log.is_due(now)
        # The rest of a batch waits for company. Losing it in a crash is like crashing a little earlier.
        if speaking or sweeping or instances.urgent:
            output.saved = self._commit()
        for fault in output.faults:
            self._attendance.blamed(fault.node, now)
        fresh = self._log.release() if speaking else []
        for peer, channel in self._channels.items():
            if channel.stalled and self._admission.lobby.has_room(peer):
                channel.resume_due = True
            for frame in channel.frames(now, fresh):
                output.frames.append((peer, frame))
        return output

    def _commit(self) -> list[Record]:
        instances = self._instances
        batch, instances.batch, instances.urgent = instances.batch, Batch(), False
        if batch:
            self._storage.commit(batch)
        return list(batch.records.values())

    def _check_proposal(
        self, instance: str, values: Iterable[object]
    ) -> tuple[str, Record | None, Vector] | None:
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
        if record and record.status in ("expired", "pruned"):
            raise Conflict(f"{instance} is {record.status}, and an id is never used again")
        return instance, record, vector

    def _sweep(self, now: float) -> None:
        self._instances.sweep(now)
        self._admission.sweep(now)
        # A cursor may pass a message only when its instance is on disk, if only as an entry of the lobby.
        batch, cursors = self._instances.batch, self._cursors()
        batch.lobby = self._admission.lobby.unsaved()
        batch.cursors = dict(cursors.items() - self._saved_cursors.items())
        self._saved_cursors, self._sweep_at = cursors, None

    def _cursors(self) -> dict[int, int]:
        return {peer: channel.cursor for peer, channel in self._channels.items()}

    def _is_settled(self) -> bool:
        """Whether a sweep would find nothing to do, now or later."""
        busy = self._instances.open or self._instances.batch
        return not busy and self._admission.settled and self._cursors() == self._saved_cursors
