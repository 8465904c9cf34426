"""Many instances over the same links: admission, catch-up and recovery. `participant` has the interface.

An instance is opened by a local proposal or by f+1 peers, so liars alone cannot make a node speak. Every
message of an honest peer reaches the machine, is held in the lobby, or is asked for again.
"""

from collections.abc import Iterable, Mapping

from ..algorithms.catalog import MachineFactory, create_machine
from ..algorithms.rules import Job
from ..errors import Conflict, InvalidInput, Overloaded
from ..faults import Fault, Misbehaviour
from ..parameters import Parameters
from ..signing import Signer
from ..vectors import Vector, check_input
from .attendance import Attendance
from .channel import Channel
from .frames import Answer, Ask, Entry, Log, Resume, check_instance_id, decode_frame
from .instance import OpenInstance
from .instances import Instances
from .lobby import Lobby, Waiting
from .log import OwnLog
from .participant import Output
from .settings import Settings
from .storage import Batch, Record, Storage

# Idleness is checked, and cursors are saved, this often.
_SWEEP_SECONDS = 0.5
# A sleeper may have a long history to rebuild, so one peer can keep only this many awake.
_WOKEN_PER_PEER = 256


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
        self._lobby = Lobby(settings)
        self._queued: dict[str, None] = {}
        """Entries of the lobby that lack only room."""
        self._room_freed = False
        self._sweep_at: float | None = now
        for instance, sponsor in lobby.items():
            asleep = storage.record(instance) is not None
            self._lobby.restore(instance, sponsor, now, asleep=asleep)
            if asleep or parameters.quorums.one_honest == 1:
                self._queued[instance], self._room_freed = None, True
        for record in opened:
            self._admit(record.instance, record, now)

    @property
    def deadline(self) -> float | None:
        if self._room_freed:
            return 0.0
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
        for instance, record, vector in fresh:
            if record and record.life != "open" and record.status == "decided":
                instances.batch.records[instance] = record._replace(input=vector)
            else:
                entry = instances.open.get(instance) or self._admit(instance, record, now)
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
            match decode_frame(frame):
                case Log(after, upto, entries):
                    taken = self._hear_all(peer, entries, now)
                    channel.stalled |= not taken
                    if taken and after <= channel.cursor:
                        channel.cursor = upto
                case Answer(last, entries):
                    wanted = [entry for entry in entries if entry[0] in channel.asking]
                    if not self._hear_all(peer, wanted, now):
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
        if self._room_freed:
            for instance in list(self._queued):
                self._try_admit(instance, self._lobby.entries[instance], now)
        unloaded = instances.unloaded
        instances.step(now)
        if self._sweep_at is not None and now >= self._sweep_at:
            self._sweep(now)
        elif self._sweep_at is None and not self._is_settled():
            self._sweep_at = now + _SWEEP_SECONDS
        self._room_freed = bool(self._queued) and instances.unloaded > unloaded
        output = self._commit()
        for fault in output.faults:
            self._attendance.blamed(fault.node, now)
        fresh = self._log.release(now)
        for peer, channel in self._channels.items():
            if channel.stalled and self._lobby.has_room(peer):
                channel.resume_due = True
            output.frames += [(peer, frame) for frame in channel.frames(now, fresh)]
        return output

    def _commit(self) -> Output:
        instances = self._instances
        batch, output = instances.batch, instances.output
        instances.batch, instances.output = Batch(), Output()
        if batch:
            self._storage.commit(batch)
        output.saved = list(batch.records.values())
        return output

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

    def _hear_all(self, peer: int, entries: Iterable[Entry], now: float) -> bool:
        """False if any was dropped for lack of quota."""
        instances, taken = self._instances, True
        for instance, chunk in entries:
            if (entry := instances.open.get(instance)) is not None:
                instances.deliver(entry, peer, chunk)
            elif not instances.recently_closed(instance):
                taken &= self._hear_unopened(peer, instance, chunk, now)
        return taken

    def _hear_unopened(self, peer: int, instance: str, chunk: bytes, now: float) -> bool:
        if (waiting := self._lobby.entries.get(instance)) is None:
            record = self._instances.record(instance)
            if record and record.life == "closed":
                return True
            if (waiting := self._lobby.enter(instance, peer, now, asleep=record is not None)) is None:
                return False
        self._lobby.hear(waiting, peer, chunk)
        self._try_admit(instance, waiting, now)
        return True

    def _try_admit(self, instance: str, waiting: Waiting, now: float) -> None:
        instances, limit = self._instances, self._settings.max_open_instances
        if len(waiting.heard) >= self._parameters.quorums.one_honest:
            woken_by, room = None, len(instances.open) < 2 * limit
        elif waiting.asleep:
            # One peer may wake an instance, but never take the room kept for those that an honest peer backs.
            woken_by = waiting.sponsor
            room = len(instances.open) < limit and instances.woken[woken_by] < _WOKEN_PER_PEER
        else:
            return
        if not room:
            self._queued[instance] = None
            return
        record = instances.record(instance) if waiting.asleep else None
        if record and record.life == "closed":
            self._turn_away(instance)
        else:
            self._admit(instance, record, now, woken_by)

    def _admit(
        self, instance: str, record: Record | None, now: float, woken_by: int | None = None
    ) -> OpenInstance:
        instances = self._instances
        entry = instances.load(instance, record, now, woken_by)
        instances.ask(instance, [peer for peer, channel in self._channels.items() if channel.stalled])
        if waiting := self._lobby.remove(instance):
            self._queued.pop(instance, None)
            instances.ask(instance, waiting.dropped)
            for peer, chunk in waiting.chunks:
                instances.deliver(entry, peer, chunk)
        return entry

    def _turn_away(self, instance: str) -> None:
        self._lobby.remove(instance)
        self._queued.pop(instance, None)
        self._instances.stop_asking(instance)

    def _sweep(self, now: float) -> None:
        instances, lobby = self._instances, self._lobby
        for peer, channel in self._channels.items():
            if _may_rouse(channel) and lobby.has_room(peer):
                self._rouse(peer, channel, now)
        instances.sweep(now)
        for instance in lobby.stale(now):
            if instance not in self._queued:
                self._turn_away(instance)
        for instance, waiting in lobby.to_probe(now):
            if instance not in self._queued:
                instances.ask(instance, self._channels.keys() - waiting.heard)
        # A cursor may pass a message only when its instance is on disk, if only as an entry of the lobby.
        cursors = {peer: channel.cursor for peer, channel in self._channels.items()}
        instances.batch.lobby = lobby.unsaved()
        instances.batch.cursors = dict(cursors.items() - self._saved_cursors.items())
        self._saved_cursors = cursors
        self._sweep_at = None if self._is_settled() else now + _SWEEP_SECONDS

    def _rouse(self, peer: int, channel: Channel, now: float) -> None:
        """Wake the instances that fell asleep before this peer had repeated itself."""
        page = max(1, min(_WOKEN_PER_PEER, self._settings.quota_instances // 2))
        asleep = self._storage.awaiting(peer, channel.rousing or "", page)
        channel.rousing = asleep[-1] if len(asleep) == page else None
        for instance in asleep:
            if instance not in self._instances.open:
                self._hear_unopened(peer, instance, b"", now)

    def _is_settled(self) -> bool:
        """Whether a sweep would find nothing to do, now or later."""
        return (
            not self._instances.open
            and self._lobby.settled
            and not any(
                _may_rouse(channel) or channel.cursor != self._saved_cursors[peer]
                for peer, channel in self._channels.items()
            )
        )


def _may_rouse(channel: Channel) -> bool:
    """A peer that leaves an Ask unanswered would only let the sleepers drop off again."""
    return channel.up and channel.rousing is not None and not channel.asking
