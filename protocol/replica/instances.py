"""The instances in memory: running their machines, and turning what they say and decide into writes."""

import heapq
from collections.abc import Callable, Iterable
from itertools import islice

from ..faults import Fault, Misbehaviour
from ..jobs import Job
from ..machine import INLINE_GEOMETRY_SECONDS, Machine
from ..messages import Message
from ..parameters import Parameters
from ..vectors import Vector, agreed_part
from .attendance import Attendance
from .channel import Channel
from .frames import decode_chunk
from .instance import OpenInstance
from .log import OwnLog
from .participant import Output
from .settings import Settings
from .storage import Batch, Record, Storage

# One turn steps no more machines than take about this long, so that links and clients are not kept waiting.
_TURN_SECONDS = 0.05
_STEP_SECONDS = 1e-4
_COORDINATE_SECONDS = 2e-7
# An instance brings a node about n² votes at each step. A generous price for one, and the most in all.
_VOTE_SECONDS = 5e-5
_MAX_BACKLOG_SECONDS = 5.0
# The last messages of an instance trail its end. Remembering this many ids spares each of them a read.
_RECENTLY_CLOSED = 4096
_REMEMBERED_CHUNK_BYTES = 512
# A decided node's last words wait this long to share a commit and a frame with others, and at most δ/4.
_UNHURRIED_SECONDS = 0.05


class Instances:
    """`unloaded`, `batch` and `output` fill up until the replica takes them."""

    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        storage: Storage,
        log: OwnLog,
        channels: dict[int, Channel],
        attendance: Attendance,
        create_machine: Callable[[str], Machine],
    ) -> None:
        self.open: dict[str, OpenInstance] = {}
        self.unloaded: list[OpenInstance] = []
        self.batch, self.output = Batch(), Output()
        self.urgent = False
        """The batch holds what a client awaits, or a sleeper's waking, which must forestall its pruning."""
        self._parameters, self._settings, self._storage, self._log = parameters, settings, storage, log
        self._channels, self._attendance, self._create_machine = channels, attendance, create_machine
        self._due: dict[str, None] = {}
        self._timers: list[tuple[float, str]] = []
        self._timed: set[str] = set()
        self._closed: tuple[set[str], set[str]] = (set(), set())
        self._unhurried_seconds = min(_UNHURRIED_SECONDS, parameters.delta_seconds / 4)
        step_seconds = _STEP_SECONDS + _COORDINATE_SECONDS * parameters.nodes * parameters.dim
        step_seconds += min(parameters.round_geometry_seconds, INLINE_GEOMETRY_SECONDS) / 4
        self._steps_per_turn = max(1, int(_TURN_SECONDS / step_seconds))

    @property
    def deadline(self) -> float | None:
        if self._due:
            return self.open[next(iter(self._due))].opened_at
        timers = self._timers
        while timers and not self._is_set(*timers[0]):
            heapq.heappop(timers)
        return timers[0][0] if timers else None

    def record(self, instance: str) -> Record | None:
        if instance in self.open:
            return self.open[instance].record
        return self.batch.records.get(instance) or self._storage.record(instance)

    def recently_closed(self, instance: str) -> bool:
        return instance in self._closed[0] or instance in self._closed[1]

    def ask(self, instance: str, peers: Iterable[int]) -> None:
        for peer in peers:
            self._channels[peer].wanted[instance] = None

    def stop_asking(self, instance: str) -> None:
        for channel in self._channels.values():
            channel.wanted.pop(instance, None)

    def load(self, instance: str, record: Record | None, now: float) -> OpenInstance:
        """An instance with a record is rebuilt from this node's log, and from what the peers repeat."""
        machine = self._create_machine(instance)
        opened = record._replace(life="open", awaiting=b"") if record else Record(instance)
        entry = self.open[instance] = OpenInstance(opened, machine, now, now, record is not None)
        self.batch.records[instance], self._due[instance] = opened, None
        if record:
            self.urgent = True
            machine.input = record.input and agreed_part(self._parameters, record.input)
            for sequence, messages in self._log.of(instance):
                if not machine.is_last_word(messages[0]):
                    entry.erasable.append(sequence)
                for message in messages:
                    machine.receive(machine.me, message)
            self.ask(instance, self._channels)
        return entry

    def give_input(self, entry: OpenInstance, vector: Vector, now: float) -> None:
        entry.machine.input, entry.active_at = agreed_part(self._parameters, vector), now
        self._save(entry, entry.record._replace(input=vector))
        self._due[entry.record.instance] = None

    def deliver(self, entry: OpenInstance, peer: int, chunk: bytes) -> None:
        self._due[entry.record.instance] = None
        try:
            latest = entry.latest
            if latest is None or latest[0] != chunk:
                latest = chunk, decode_chunk(chunk)
                # A liar's long chunks must not stay with every open instance.
                entry.latest = latest if len(chunk) <= _REMEMBERED_CHUNK_BYTES else None
            for message in latest[1]:
                if not entry.machine.receive(peer, message):
                    break
        except Misbehaviour as misbehaviour:
            self.output.faults.append(Fault(peer, misbehaviour.kind))

    def solved(self, instance: str, job: Job, result: Vector) -> None:
        if instance in self.open:
            self.open[instance].machine.solved(job, result)
            self._due[instance] = None

    def step(self, now: float) -> None:
        while self._timers and self._timers[0][0] <= now:
            due, instance = heapq.heappop(self._timers)
            if self._is_set(due, instance):
                self.open[instance].timer, self._due[instance] = None, None
        if self._due:
            expected, caught = self._attendance.expected(now), self._attendance.caught(now)
            # An instance that is stuck has no timer, and a liar cannot give it one by talking.
            votes = len(self._timed) * self._parameters.nodes**2
            backlog_seconds = min(votes * _VOTE_SECONDS, _MAX_BACKLOG_SECONDS)
            for instance in list(islice(self._due, self._steps_per_turn)):
                del self._due[instance]
                entry = self.open[instance]
                hints = entry.machine.hints
                hints.backlog_seconds, hints.caught = max(hints.backlog_seconds, backlog_seconds), caught
                self._step(instance, entry, now, expected)

    def sweep(self, now: float) -> None:
        """Put idle instances to sleep. An undecided one first asks everyone, in case it missed something."""
        settings = self._settings
        shortest_seconds = min(settings.linger_seconds, settings.expiry_seconds / 2)
        for instance, entry in list(self.open.items()):
            idle_seconds = now - entry.active_at
            busy = instance in self._due or entry.timer is not None
            if idle_seconds <= shortest_seconds or busy or entry.machine.solving:
                continue
            owing = [peer for peer, channel in self._channels.items() if channel.owes(instance)]
            undecided = entry.record.status != "decided"
            if undecided and not entry.asked_all and 2 * idle_seconds >= settings.expiry_seconds:
                entry.asked_all = True
                self.ask(instance, self._channels)
            elif undecided or any(self._channels[peer].up for peer in owing):
                if idle_seconds >= settings.expiry_seconds:
                    self._sleep(entry, owing)
            elif idle_seconds >= settings.linger_seconds:
                self._sleep(entry, owing)

    def _is_set(self, due: float, instance: str) -> bool:
        return instance in self.open and self.open[instance].timer == due

    def _save(self, entry: OpenInstance, record: Record) -> None:
        entry.record = self.batch.records[record.instance] = record

    def _step(self, instance: str, entry: OpenInstance, now: float, expected: set[int]) -> None:
        machine = entry.machine
        step = machine.advance(now, expected)
        self.output.faults += step.faults
        if step.jobs:
            self.output.jobs += [(instance, job) for job in step.jobs]
        if step.ask:
            self.ask(instance, step.ask)
        if machine.deadline is None:
            entry.timer = None
            self._timed.discard(instance)
        elif machine.deadline != entry.timer:
            entry.timer = machine.deadline
            self._timed.add(instance)
            heapq.heappush(self._timers, (machine.deadline, instance))
        if (record := entry.outcome(keep_trace=self._settings.keep_trace)) is not None:
            self._save(entry, record)
            self.urgent = True
        if step.messages:
            self._say(entry, step.messages, now)
        if machine.finished:
            self._close(entry, now)

    def _say(self, entry: OpenInstance, messages: list[Message], now: float) -> None:
        """Last words get entries of their own, since those outlive the rest."""
        entry.active_at, entry.spoke = now, True
        instance, machine = entry.record.instance, entry.machine
        last_words: list[Message] = []
        others: list[Message] = []
        for message in messages:
            (last_words if machine.is_last_word(message) else others).append(message)
        if others and not machine.finished:
            entries = self._log.append(instance, others, now)
            entry.erasable += [said.sequence for said in entries]
            self.batch.said += entries
        if last_words:
            # A node that finishes at once sends nothing else, so its last words stand in for the rest.
            due = now if others or machine.decision is None else now + self._unhurried_seconds
            self.batch.said += self._log.append(instance, last_words, due)

    def _close(self, entry: OpenInstance, now: float) -> None:
        if entry.machine.under_way:
            self._attendance.take(
                entry.machine.inputs, entry.opened_at, entry.machine.hints.backlog_seconds, now
            )
        self.batch.erased += entry.erasable
        self._unload(entry, entry.record._replace(life="closed"))
        if len(self._closed[0]) >= _RECENTLY_CLOSED // 2:
            self._closed = (set(), self._closed[0])
        self._closed[0].add(entry.record.instance)

    def _sleep(self, entry: OpenInstance, owing: list[int]) -> None:
        for peer in owing:
            channel = self._channels[peer]
            if channel.up and entry.record.instance in channel.wanted:
                channel.rousing = ""
        self._unload(entry, entry.asleep(bytes(owing)))

    def _unload(self, entry: OpenInstance, record: Record) -> None:
        self._save(entry, record)
        del self.open[record.instance]
        self._timed.discard(record.instance)
        self.unloaded.append(entry)
        entry.machine.release()
        self.stop_asking(record.instance)
