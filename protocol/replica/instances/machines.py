"""Giving the machines their messages, stepping them, and turning what they say and decide into writes."""

from collections.abc import Iterable, Mapping

from ...faults import Fault, FaultKind, Misbehaviour
from ...jobs import Work
from ...machine import Step
from ...means import Exact
from ...messages import Message
from ...pacing.pacer import Pacer
from ...parameters import Parameters
from .. import limits
from ..frames import decode_chunk
from ..participant import Output
from ..peer import Peer
from ..recovery import Recovery
from ..settings import Settings
from ..storage.writes import WriteBatch
from .instance import Instance
from .phases import Phase
from .scheduler import Scheduler
from .table import Table

_LOADED = Phase.LOADED


class Machines:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        writes: WriteBatch,
        peers: Mapping[int, Peer],
        scheduler: Scheduler,
        recovery: Recovery,
        table: Table,
        pacer: Pacer,
    ) -> None:
        self.output = Output()
        """What the next turn will report."""
        self._writes, self._peers, self._scheduler = writes, peers, scheduler
        self._recovery, self._table, self._pacer = recovery, table, pacer
        self._keep_trace = settings.keep_trace
        self._repeats_seconds = limits.REPLIES_PER_LOAD * limits.reply_seconds(settings)
        self._unhurried_seconds = min(limits.UNHURRIED_SECONDS, parameters.delta_seconds / 4)

    def take_output(self) -> Output:
        output, self.output = self.output, Output()
        return output

    def deliver(
        self, instance: Instance, peer: int, chunk: bytes, now: float, *, again: bool = False
    ) -> bool:
        """False if the peer has prompted so many steps in vain that this one must wait.

        `again` says that the chunk came in an answer.
        """
        try:
            messages = decode_chunk(chunk)
        except Misbehaviour as misbehaviour:
            self.output.faults.append(Fault(peer, misbehaviour.kind))
            return True
        if len(messages) > 1 and len(set(messages)) < len(messages):
            self.output.faults.append(Fault(peer, FaultKind.MALFORMED))
            messages = tuple(dict.fromkeys(messages))
        machine = instance.machine
        if again and instance.was_evicted and peer not in instance.spoke_lately:
            machine.note_repeated(peer, messages)
        for message in instance.audible(messages) if instance.record.learner else messages:
            if not machine.receive(peer, message):
                break
        return machine.quiet or self._scheduler.prompt(instance, peer, now)

    def answered(self, peer: int, names: Iterable[str]) -> None:
        """The peer has repeated all that it had said in these."""
        for name in names:
            instance = self._table.in_memory.get(name)
            if instance and peer in instance.machine.hints.repeats and self._scheduler.expects(name):
                self._scheduler.add(name)

    def pruned_by(self, name: str, peer: int) -> None:
        if (instance := self._table.in_memory.get(name)) and peer not in instance.pruned_by:
            instance.pruned_by += (peer,)
            self._scheduler.add(name)

    def solved(self, name: str, job: Work, result: Exact) -> None:
        if instance := self._table.in_memory.get(name):
            instance.machine.solved(job, result)
            self._scheduler.add(name)

    def step(self, now: float) -> None:
        """Step the machines whose turn it is."""
        in_memory, due = self._table.in_memory, self._scheduler.take(now)
        if not self._recovery.may_vote:
            may_learn = self._recovery.may_learn
            due = self._scheduler.hold(due, lambda name: not (may_learn and in_memory[name].record.learner))
        if not due:
            return
        outlook = self._pacer.outlook(self._scheduler.backlog, now)
        for name in due:
            instance = in_memory[name]
            outlook.advise(instance.machine.hints)
            if instance.was_evicted:
                instance.machine.hints.repeats = self._repeats(instance, now)
            self._act(instance, instance.machine.advance(now, outlook.expected), now)

    def _repeats(self, instance: Instance, now: float) -> dict[int, float]:
        latest, caught = instance.opened_at + self._repeats_seconds, instance.machine.hints.caught
        return {
            index: min(latest, peer.overdue_at(now))
            for index, peer in self._peers.items()
            if peer.has_greeted and index not in caught and peer.is_asked_about(instance.name)
        }

    def _act(self, instance: Instance, step: Step, now: float) -> None:
        machine, name = instance.machine, instance.name
        outcome = instance.outcome(keep_trace=self._keep_trace)
        if instance.phase is _LOADED and (outcome or step.messages):
            # What it says must be in the store before the next pruning, which then deletes it with the rest.
            self._writes.hurry()
        if outcome:
            self._table.update(instance, outcome)
            self._writes.hurry()
        self.output.faults += step.faults
        if step.jobs:
            self.output.jobs += [(name, job) for job in step.jobs]
        for peer in step.ask:
            self._peers[peer].messages_lost(name)
        for peer, number, origin in step.fetches:
            self._peers[peer].value_needed(name, number, origin)
        self._scheduler.set_timer(instance)
        if step.kept and not machine.finished:
            self._writes.keep(name, step.kept)
            instance.echoes += len(step.kept)
        if step.messages:
            self._say(instance, step.messages, now)
        if machine.finished:
            # A rebuilt machine has not seen who came in time, and a liar can choose when an old one ends.
            if not instance.was_rebuilt:
                self._pacer.finished(machine, instance.opened_at, now)
            self._table.finish(instance)

    def _say(self, instance: Instance, messages: list[Message], now: float) -> None:
        """Final messages get log entries of their own, since those outlive the rest."""
        instance.active_at, instance.times_spoken = now, instance.times_spoken + 1
        name, machine = instance.name, instance.machine
        if instance.was_evicted and instance.times_spoken == 1:
            for peer in self._peers.values():
                peer.instance_resumed(name)
        final: list[Message] = []
        others: list[Message] = []
        for message in messages:
            (final if machine.is_final_message(message) else others).append(message)
        if others and not machine.finished:
            instance.erasable += self._writes.say(name, others, now)
        if final:
            # A node that finishes at once sends nothing else, so its final messages stand in for the rest.
            due = now if others or machine.decision is None else now + self._unhurried_seconds
            self._writes.say(name, final, due)
