"""Many instances over the same links: admission, expiry, catch-up and recovery. See `participant`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..algorithms.catalog import MachineFactory, create_machine
from ..algorithms.rules import Job
from ..errors import Conflict, InvalidInput, Overloaded
from ..faults import Fault, Misbehaviour
from ..machine import Machine, Step
from ..messages import Message
from ..parameters import Parameters
from ..signing import Signer
from ..vectors import Vector, agreed_part, check_input, completed
from . import frames
from .channel import Channel, first_page
from .lobby import Lobby
from .participant import Output
from .settings import Settings
from .storage import Batch, Record, Said, Storage

# Timeouts are checked, and cursors saved, this often.
_SWEEP_SECONDS = 0.5


@dataclass(slots=True)
class _Open:
    record: Record
    machine: Machine
    active_at: float
    asked_all: bool = False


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
        self._parameters, self._me, self._storage, self._settings = parameters, me, storage, settings
        self._signer, self._machines = signer, machines
        self._peers = set(range(parameters.nodes)) - {me}
        self._sequence, opened, self._cursors, lobby = storage.recover()
        self._saved_cursors = dict(self._cursors)
        self._lobby = Lobby(settings, lobby, now)
        self._channels: dict[int, Channel] = {}
        self._open: dict[str, _Open] = {}
        self._dirty: dict[str, None] = {}
        self._timers: dict[str, float] = {}
        self._batch, self._output = Batch(), Output()
        self._sweep_at = now
        for record in opened:
            self._admit(record.instance, record, now)

    @property
    def deadline(self) -> float | None:
        pages = (channel.deadline(self._sequence) for channel in self._channels.values())
        return min([self._sweep_at, *self._timers.values(), *(due for due in pages if due is not None)])

    @property
    def open_instances(self) -> int:
        return len(self._open)

    def propose(self, inputs: Mapping[str, Iterable[object]], now: float) -> None:
        fresh: list[tuple[Record | None, str, Vector]] = []
        for instance, values in inputs.items():
            frames.check_instance_id(instance)
            try:
                vector = check_input(self._parameters, values)
            except InvalidInput as error:
                raise InvalidInput(f"{instance}: {error}") from None
            record = self._record(instance)
            if record and record.input == vector:
                continue
            if record and record.input is not None:
                raise Conflict(f"{instance} already has another input on this node")
            if record and record.status in ("expired", "pruned"):
                raise Conflict(f"{instance} is {record.status}, and an id is never used again")
            fresh.append((record, instance, vector))
        new, limit = sum(record is None for record, _, _ in fresh), self._settings.max_open_instances
        if new and new + len(self._open) > limit:
            undecided = sum(entry.record.status == "pending" for entry in self._open.values())
            if new + undecided > limit:
                raise Overloaded(f"at most {limit} instances may be undecided at once: try again later")
        for record, instance, vector in fresh:
            if record and record.life != "open" and record.status == "decided":
                self._batch.records[instance] = record._replace(input=vector)
                continue
            entry = self._open.get(instance) or self._admit(instance, record, now)
            entry.machine.input, entry.active_at = agreed_part(self._parameters, vector), now
            self._save(entry, entry.record._replace(input=vector))
            self._dirty[instance] = None

    def connected(self, peer: int) -> None:
        self._channels[peer] = Channel(self._storage, {*self._open, *self._lobby.entries})

    def disconnected(self, peer: int) -> None:
        self._channels.pop(peer, None)

    def set_writable(self, peer: int, writable: bool) -> None:
        if peer in self._channels:
            self._channels[peer].writable = writable

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        if (channel := self._channels.get(peer)) is None:
            return True
        faults, taken = len(self._output.faults), True
        try:
            match frames.decode_frame(frame):
                case frames.Resume(cursor):
                    channel.sent = cursor if cursor <= self._sequence else 0
                case frames.Ask(instances):
                    channel.asked(instances)
                case frames.Answer(last, entries):
                    taken = sum(self._hear(peer, *entry, now) for entry in entries) == len(entries)
                    if last:
                        channel.asking.clear()
                case frames.Log(after, upto, entries):
                    taken = sum(self._hear(peer, *entry, now) for entry in entries) == len(entries)
                    channel.stalled |= not taken
                    if taken and after <= self._cursors.get(peer, 0):
                        self._cursors[peer] = upto
        except Misbehaviour as misbehaviour:
            self._output.faults.append(Fault(peer, misbehaviour.kind))
        return taken and faults == len(self._output.faults)

    def solved(self, instance: str, job: Job, result: Vector) -> None:
        if instance in self._open:
            self._open[instance].machine.solved(job, result)
            self._dirty[instance] = None

    def advance(self, now: float) -> Output:
        if now >= self._sweep_at:
            self._sweep(now)
        self._dirty.update((instance, None) for instance, due in self._timers.items() if due <= now)
        connected = set(self._channels)
        for instance in self._dirty:
            self._step(self._open[instance], now, connected)
        self._dirty.clear()
        batch, output = self._batch, self._output
        self._batch, self._output = Batch(), Output()
        if batch:
            self._storage.commit(batch)
        output.saved = list(batch.records.values())
        fresh = first_page(batch.said)
        for peer, channel in self._channels.items():
            for frame in channel.frames(now, self._cursors.get(peer, 0), fresh, self._sequence):
                output.frames.append((peer, frames.encode_frame(frame)))
        return output

    def _record(self, instance: str) -> Record | None:
        if instance in self._open:
            return self._open[instance].record
        return self._batch.records.get(instance) or self._storage.record(instance)

    def _save(self, entry: _Open, record: Record) -> None:
        entry.record = self._batch.records[record.instance] = record

    def _ask(self, instance: str, peers: Iterable[int]) -> None:
        for peer in self._channels.keys() & peers:
            self._channels[peer].wanted.add(instance)

    def _forget(self, instance: str) -> None:
        self._open.pop(instance, None)
        self._timers.pop(instance, None)
        for channel in self._channels.values():
            channel.wanted.discard(instance)

    def _said(self, instance: str) -> list[Message]:
        log = self._storage.log(0, 1 << 30, 1 << 60, instance)
        return [message for said in log for message in frames.decode_chunk(said.chunk)]

    def _hear(self, peer: int, instance: str, chunk: bytes, now: float) -> bool:
        if instance in self._open:
            self._deliver(self._open[instance], peer, chunk, now)
            return True
        record = self._record(instance)
        if record and record.life == "closed":
            return True
        if self._lobby.hear(peer, instance, chunk, now) is None:
            return False
        self._try_admit(instance, record, now)
        return True

    def _try_admit(self, instance: str, record: Record | None, now: float) -> None:
        limit = self._settings.max_open_instances
        backed = len(self._lobby.entries[instance].heard) >= self._parameters.quorums.one_honest
        # One peer may wake an instance, but never take the room kept for those that an honest peer backs.
        if (backed and len(self._open) < 2 * limit) or (record and len(self._open) < limit):
            self._admit(instance, record, now)

    def _admit(self, instance: str, record: Record | None, now: float) -> _Open:
        machine = self._machines(self._parameters, self._me, instance, self._signer)
        entry = self._open[instance] = _Open(Record(instance), machine, now, asked_all=record is not None)
        self._save(entry, record._replace(life="open", awaiting=b"") if record else entry.record)
        self._dirty[instance] = None
        if record:
            machine.input = record.input and agreed_part(self._parameters, record.input)
            for message in self._said(instance):
                machine.receive(self._me, message)
        self._ask(instance, [peer for peer, channel in self._channels.items() if record or channel.stalled])
        if waiting := self._lobby.remove(instance):
            self._ask(instance, waiting.dropped)
            for peer, chunk in waiting.chunks:
                self._deliver(entry, peer, chunk, now)
        return entry

    def _deliver(self, entry: _Open, peer: int, chunk: bytes, now: float) -> None:
        entry.active_at, self._dirty[entry.record.instance] = now, None
        try:
            all(entry.machine.receive(peer, message) for message in frames.decode_chunk(chunk))
        except Misbehaviour as misbehaviour:
            self._output.faults.append(Fault(peer, misbehaviour.kind))

    def _run(self, machine: Machine, now: float, connected: set[int]) -> Step:
        return machine.advance(now, connected)

    def _step(self, entry: _Open, now: float, connected: set[int]) -> None:
        instance, machine = entry.record.instance, entry.machine
        step = self._run(machine, now, connected)
        self._output.faults += step.faults
        self._output.jobs += [(instance, job) for job in step.jobs]
        self._ask(instance, step.ask)
        self._timers.pop(instance, None)
        if machine.deadline is not None:
            self._timers[instance] = machine.deadline
        if machine.decision and entry.record.status != "decided":
            states = machine.trace.items() if self._settings.keep_trace else ()
            inputs = sorted(machine.inputs.items()) if self._settings.keep_trace else ()
            decided = entry.record._replace(
                status="decided",
                decision=completed(self._parameters, machine.decision.vector),
                rounds=machine.decision.rounds,
                tolerated=machine.decision.tolerated,
                reason=None,
                received=tuple((node, completed(self._parameters, vector)) for node, vector in inputs),
                trace=tuple((number, completed(self._parameters, state)) for number, state in states),
            )
            self._save(entry, decided)
        elif machine.failure and entry.record.status in ("pending", "expired"):
            self._save(entry, entry.record._replace(status="failed", reason=machine.failure))
        messages = step.messages
        if machine.finished:
            messages = list(filter(machine.is_last_word, self._said(instance) + messages))
            self._batch.compacted.append(instance)
            self._save(entry, entry.record._replace(life="closed"))
            self._forget(instance)
        for chunk in frames.encode_chunks(messages):
            self._sequence += 1
            self._batch.said.append(Said(self._sequence, instance, chunk))

    def _sweep(self, now: float) -> None:
        self._sweep_at = now + _SWEEP_SECONDS
        for instance, entry in list(self._open.items()):
            if instance not in self._dirty and instance not in self._timers:
                self._check_idle(entry, now - entry.active_at)
        self._sweep_lobby(now)
        for peer, channel in self._channels.items():
            channel.resume_due |= channel.stalled and self._lobby.has_room(peer)
            if channel.rousing is not None and self._lobby.has_room(peer):
                asleep = self._storage.awaiting(
                    peer, channel.rousing, self._settings.quota_instances // 2 or 1
                )
                channel.rousing = asleep[-1] if asleep else None
                for instance in asleep:
                    if instance not in self._open:
                        self._hear(peer, instance, b"", now)
        # A cursor may pass a message only when its instance is on disk, if only as an entry of the lobby.
        self._batch.lobby = self._lobby.unsaved()
        self._batch.cursors = dict(self._cursors.items() - self._saved_cursors.items())
        self._saved_cursors = dict(self._cursors)

    def _sweep_lobby(self, now: float) -> None:
        for instance, waiting in list(self._lobby.entries.items()):
            crowded = not self._lobby.has_room(waiting.sponsor)
            record = self._record(instance)
            if (record and record.life == "closed") or (
                crowded and now - waiting.since > self._settings.expiry_seconds
            ):
                self._lobby.remove(instance)
                self._forget(instance)
                continue
            if not waiting.probed and now - waiting.since >= _SWEEP_SECONDS:
                waiting.probed = True
                self._ask(instance, self._peers - waiting.heard)
            self._try_admit(instance, record, now)

    def _check_idle(self, entry: _Open, idle_seconds: float) -> None:
        record, settings = entry.record, self._settings
        decided = record.status == "decided"
        if idle_seconds >= (settings.linger_seconds if decided else settings.expiry_seconds):
            name, needed = record.instance, self._parameters.quorums.available
            heard = {p for p, c in self._channels.items() if name not in c.wanted and name not in c.asking}
            if record.status == "pending" and len(entry.machine.inputs) < needed:
                record = record._replace(
                    status="expired", reason=f"fewer than {needed} inputs arrived in time"
                )
            awaiting = bytes(sorted(self._peers - heard))
            self._save(entry, record._replace(life="asleep", awaiting=awaiting))
            self._forget(name)
        elif not decided and not entry.asked_all and 2 * idle_seconds >= settings.expiry_seconds:
            entry.asked_all = True
            self._ask(record.instance, self._peers)
