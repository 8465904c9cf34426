"""The instances in memory: running their machines, and turning what they say and decide into writes."""

from collections import OrderedDict
from collections.abc import Callable, Iterable

from ..algorithms.digests import names_by_digest
from ..faults import Fault, FaultKind, Misbehaviour
from ..jobs import Work
from ..machine import Machine, Step
from ..means import Exact
from ..messages import Message
from ..pacing.pacer import Pacer
from ..parameters import Parameters
from ..vectors import Packed, agreed_part
from .channel import Channel
from .debt import State
from .frames import decode_chunk
from .identity import Standing
from .instance import OpenInstance
from .ledger import Ledger
from .participant import Output
from .settings import Settings, reply_seconds
from .storage import Record
from .turns import Turns

# A decided node's last words wait this long to share a commit and a frame with others, and at most δ/4.
_UNHURRIED_SECONDS = 0.05


class Instances:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        ledger: Ledger,
        channels: dict[int, Channel],
        pacer: Pacer,
        standing: Standing,
        create_machine: Callable[[str], Machine],
    ) -> None:
        self.open: dict[str, OpenInstance] = {}
        self.output = Output()
        self.turns = Turns(parameters, {peer: channel.foreground for peer, channel in channels.items()})
        self._parameters, self._settings, self._ledger = parameters, settings, ledger
        self._channels, self._pacer, self._create_machine = channels, pacer, create_machine
        self._standing = standing
        self._proposed: set[str] = set()
        self._speakers: dict[str, set[int]] = {}
        """While this node rejoins: the peers that have spoken in each of its instances, awake or asleep."""
        self.held: dict[str, None] = {}
        """The instances whose turn has come before this node may speak in them."""
        self._geometry: OrderedDict[str, dict[bytes, Packed]] = OrderedDict()
        self._most_geometry = max(1, min(4096, (16 << 20) // (8 * parameters.nodes * parameters.dim)))
        self._unhurried_seconds = min(_UNHURRIED_SECONDS, parameters.delta_seconds / 4)

    @property
    def undecided_proposals(self) -> int:
        return len(self._proposed)

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing waits for a step, or to be reported."""
        return self.turns.is_empty and not (self.output.faults or self.output.gaps)

    def record(self, instance: str) -> Record | None:
        entry = self.open.get(instance)
        return entry.record if entry and not entry.dormant else self._ledger.record(instance)

    def take_output(self) -> Output:
        output, self.output = self.output, Output()
        return output

    def load(self, instance: str, record: Record | None, now: float) -> OpenInstance:
        entry = self._rebuild(record, now) if record else self._create(Record(instance), now)
        self._save(entry, entry.record)
        return entry

    def wake(self, record: Record, peer: int | None, now: float) -> OpenInstance:
        """Only an input or an outcome opens the record again, so that no peer can put off the pruning."""
        self._ledger.set_awaiting(record, self._channels)
        entry = self._rebuild(record, now)
        entry.woken_by = peer
        return entry

    def give_input(self, entry: OpenInstance, vector: Packed, now: float) -> None:
        if not entry.record.learner:
            entry.machine.input = agreed_part(self._parameters, vector)
        entry.active_at = now
        record = entry.record._replace(input=vector)
        self._save(
            entry, record._replace(status="pending", reason=None) if record.status == "expired" else record
        )
        self._ledger.hurry()
        self.turns.add(record.instance)
        for channel in self._channels.values():
            channel.asks.hurry(record.instance, proposed=True)

    def deliver(
        self, entry: OpenInstance, peer: int, chunk: bytes, now: float, *, again: bool = False
    ) -> bool:
        """False if the peer has prompted so many steps in vain that this one must wait."""
        if self._standing.rejoining:
            self.note_speakers(entry, [peer], now)
        try:
            messages = decode_chunk(chunk)
        except Misbehaviour as misbehaviour:
            self.output.faults.append(Fault(peer, misbehaviour.kind))
            return True
        if len(messages) > 1 and len(set(messages)) < len(messages):
            self.output.faults.append(Fault(peer, FaultKind.MALFORMED))
            messages = tuple(dict.fromkeys(messages))
        machine = entry.machine
        if again and entry.was_evicted:
            machine.note_repeated(peer, messages)
        for message in entry.audible(messages) if entry.record.learner else messages:
            if not machine.receive(peer, message):
                break
        return machine.quiet or self.turns.prompt(entry, peer, now)

    def note_speakers(self, entry: OpenInstance, peers: Iterable[int], now: float) -> None:
        """A node that rejoins only learns where f+1 peers have begun. Call this before their messages."""
        if self._standing.rejoining and not entry.record.learner:
            speakers = self._speakers.setdefault(entry.record.instance, set())
            if len(speakers.union(peers := set(peers))) >= self._parameters.quorums.one_honest:
                self.only_learn(entry, now)
            speakers |= peers

    def note_speaker_in_sleeper(self, sleeper: Record, peer: int) -> Record:
        """The same for one that may not be woken until this node has rejoined."""
        if self._standing.rejoining and not sleeper.learner:
            (speakers := self._speakers.setdefault(sleeper.instance, set())).add(peer)
            if len(speakers) >= self._parameters.quorums.one_honest:
                self._ledger.save(sleeper := sleeper._replace(learner=True))
                self._ledger.hurry()
        return sleeper

    def only_learn(self, entry: OpenInstance, now: float) -> None:
        """The machine has been held so far, but has heard votes. So another takes its place."""
        instance = entry.record.instance
        if entry.record.learner:
            return
        self._save(entry, entry.record._replace(learner=True))
        entry.machine.release()
        entry.machine, entry.active_at = self._create_machine(instance), now
        for peer in sorted(self._speakers.get(instance, ())):
            self._channels[peer].asks.ask(instance)
        self.turns.add(instance)

    def ask_all(self, entry: OpenInstance) -> None:
        entry.asked_all = True
        for channel in self._channels.values():
            channel.asks.ask(entry.record.instance)

    def note_pruned(self, entry: OpenInstance, peer: int) -> None:
        if peer not in entry.pruned_by:
            entry.pruned_by += (peer,)
            self.turns.add(entry.record.instance)

    def solved(self, instance: str, job: Work, result: Exact) -> None:
        if instance in self.open:
            self.open[instance].machine.solved(job, result)
            self.turns.add(instance)

    def step(self, now: float) -> list[str]:
        """Step the machines whose turn it is, and name the instances that have left memory."""
        if not (due := self._permitted(self.turns.take(now))):
            return due
        outlook = self._pacer.outlook(self.turns.backlog, now)
        for instance in due:
            entry = self.open[instance]
            outlook.advise(entry.machine.hints)
            if entry.was_evicted:
                entry.machine.hints.repeats = self._repeats(entry, now)
            self._act(entry, entry.machine.advance(now, outlook.expected), now)
        return [instance for instance in due if instance not in self.open]

    def repeats_came(self, peer: int, instances: Iterable[str]) -> None:
        for instance in instances:
            entry = self.open.get(instance)
            if entry and peer in entry.machine.hints.repeats and self.turns.expects(instance):
                self.turns.add(instance)

    def is_cheap_to_wake(self, record: Record) -> bool:
        return record.status == "expired" or record.instance in self._geometry

    def _repeats(self, entry: OpenInstance, now: float) -> dict[int, float]:
        latest = entry.opened_at + 4 * reply_seconds(self._settings)
        return {
            peer: min(latest, channel.asks.overdue_at(now))
            for peer, channel in self._channels.items()
            if channel.debt.state is not State.UNKNOWN
            and peer not in entry.machine.hints.caught
            and channel.asks.awaits(entry.record.instance)
        }

    def put_to_sleep(self, entry: OpenInstance, awaited: Iterable[int]) -> None:
        if entry.machine.under_way or entry.machine.decision:
            self._geometry[entry.record.instance] = entry.machine.geometry
            if len(self._geometry) > self._most_geometry:
                self._geometry.popitem(last=False)
        if entry.dormant:
            self._ledger.set_awaiting(entry.record, awaited)
        else:
            self._ledger.save(entry.asleep()._replace(awaiting=bytes(sorted(awaited))))
        self._unload(entry)

    def release_held(self) -> None:
        """This node's standing has changed."""
        if not self._standing.rejoining:
            self._speakers.clear()
        held, self.held = self.held, {}
        for instance in held:
            self.turns.add(instance)

    def _permitted(self, due: list[str]) -> list[str]:
        if self._standing.in_full:
            return due
        may_learn = self._standing.confirmed
        for instance in due:
            if may_learn and self.open[instance].record.learner:
                self.held.pop(instance, None)
            else:
                self.held[instance] = None
        return [instance for instance in due if instance not in self.held]

    def _create(self, record: Record, now: float) -> OpenInstance:
        entry = OpenInstance(record, self._create_machine(record.instance), now, now)
        self.open[record.instance] = entry
        self.turns.add(record.instance)
        return entry

    def _rebuild(self, record: Record, now: float) -> OpenInstance:
        """From this node's log, and from what the peers repeat."""
        said = list(self._ledger.log.of(record.instance))
        rejoined_at = self._standing.identity.rejoined_at
        if rejoined_at and (
            self._ledger.is_marked(record.instance) or (said and said[0].sequence < rejoined_at)
        ):
            # A mark may have come from the peers, and the words of a restored backup may lack their sequel.
            record = record._replace(learner=True)
        entry = self._create(record, now)
        machine, entry.was_evicted = entry.machine, record.life == "asleep"
        machine.geometry.update(self._geometry.pop(record.instance, {}))
        entry.recalled = len(machine.geometry)
        for channel in self._channels.values():
            channel.deferred.pop(record.instance, None)
        if record.input is not None and not record.learner:
            machine.input = agreed_part(self._parameters, record.input)
        entry.replayed, entry.replayed_bytes = len(said), sum(len(each.chunk) for each in said)
        for sequence, _, chunk in said:
            if not machine.is_last_word(entry.replay(chunk)[0]):
                entry.erasable.append(sequence)
        for chunk in self._ledger.echoes(record.instance) if names_by_digest(self._parameters) else ():
            entry.replay(chunk)
            entry.echoes += 1
        self.ask_all(entry)
        return entry

    def _save(self, entry: OpenInstance, record: Record) -> None:
        if entry.dormant and self._ledger.is_pruned(record.instance):
            # Nothing replaces a tombstone. The instance stays dormant, and leaves at its next word.
            entry.record = record
            return
        if entry.dormant:
            # The store must know that it is open before the next pruning.
            record = record._replace(life="open", awaiting=b"")
            self._ledger.hurry()
        entry.record = record
        self._ledger.save(record)
        if record.input is not None and record.status == "pending":
            self._proposed.add(record.instance)
        else:
            self._proposed.discard(record.instance)

    def _act(self, entry: OpenInstance, step: Step, now: float) -> None:
        machine, instance = entry.machine, entry.record.instance
        outcome = entry.outcome(keep_trace=self._settings.keep_trace)
        if entry.dormant and (outcome or step.messages):
            if self._ledger.is_pruned(instance):
                # What it had said is gone from the log, so it must say no more.
                self._unload(entry)
                return
            self._ledger.hurry()
        if outcome:
            self._save(entry, outcome)
            self._ledger.hurry()
        self.output.faults += step.faults
        if step.jobs:
            self.output.jobs += [(instance, job) for job in step.jobs]
        for peer in step.ask:
            self._channels[peer].asks.ask(instance)
        for peer, number, origin in step.fetches:
            self._channels[peer].asks.fetch(instance, number, origin)
        self.turns.set_timer(entry)
        if step.kept and not machine.finished:
            self._ledger.keep(instance, step.kept)
            entry.echoes += len(step.kept)
        if step.messages:
            self._say(entry, step.messages, now)
        if machine.finished:
            if not entry.was_evicted:
                self._pacer.finished(machine, entry.opened_at, now)
            self._speakers.pop(instance, None)
            self._ledger.close(entry.record, entry.erasable, has_echoes=entry.echoes > 0)
            self._unload(entry)

    def _say(self, entry: OpenInstance, messages: list[Message], now: float) -> None:
        """Last words get entries of their own, since those outlive the rest."""
        entry.active_at, entry.speeches = now, entry.speeches + 1
        instance, machine = entry.record.instance, entry.machine
        for channel in self._channels.values() if entry.was_evicted and entry.speeches == 1 else ():
            channel.asks.hurry(instance, proposed=False)
        last_words: list[Message] = []
        others: list[Message] = []
        for message in messages:
            (last_words if machine.is_last_word(message) else others).append(message)
        if others and not machine.finished:
            entry.erasable += self._ledger.say(instance, others, now)
        if last_words:
            # A node that finishes at once sends nothing else, so its last words stand in for the rest.
            due = now if others or machine.decision is None else now + self._unhurried_seconds
            self._ledger.say(instance, last_words, due)

    def _unload(self, entry: OpenInstance) -> None:
        instance = entry.record.instance
        del self.open[instance]
        self._proposed.discard(instance)
        self.held.pop(instance, None)
        self.turns.remove(instance)
        entry.machine.release()
        for channel in self._channels.values():
            channel.asks.forget(instance)
