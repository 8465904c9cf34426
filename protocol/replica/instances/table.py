"""The instances in memory, and every move of an instance from one phase to another."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping

from ...algorithms.digests import names_by_digest
from ...machine import Machine
from ...parameters import Parameters
from ...vectors import Packed, agreed_part
from .. import limits
from ..peer import Peer
from ..recovery.learners import Learners
from ..storage import Record
from ..storage.writes import WriteBatch
from .instance import Instance
from .phases import Event, Phase, after, stored_phase
from .scheduler import Scheduler

_OPEN, _LOADED = Phase.OPEN, Phase.LOADED


class Table:
    def __init__(
        self,
        parameters: Parameters,
        writes: WriteBatch,
        peers: Mapping[int, Peer],
        scheduler: Scheduler,
        learners: Learners,
        create_machine: Callable[[str], Machine],
    ) -> None:
        self.in_memory: dict[str, Instance] = {}
        self.hosted = 0
        """How many of them are in some peer's room."""
        self.undecided_proposals = 0
        self._parameters, self._writes, self._peers = parameters, writes, peers
        self._scheduler, self._learners, self._create_machine = scheduler, learners, create_machine
        self._geometry: OrderedDict[str, dict[bytes, Packed]] = OrderedDict()
        """The safe points of the instances that were lately evicted after getting under way."""
        self._most_geometry = limits.kept_geometry(parameters)

    def record(self, name: str) -> Record | None:
        instance = self.in_memory.get(name)
        return instance.record if instance and instance.phase is _OPEN else self._writes.record(name)

    def is_cheap_to_load(self, record: Record) -> bool:
        """Whether it had no geometry to solve, or that has been kept."""
        return record.status == "expired" or record.instance in self._geometry

    def open(self, record: Record, now: float) -> Instance:
        instance = self._add(record, after(Phase.UNOPENED, Event.OPEN), now)
        self._writes.save(record)
        return instance

    def recover(self, record: Record, now: float) -> None:
        """It was open when the node stopped."""
        instance = self._rebuild(record, _OPEN, now)
        self.update(instance, instance.record)

    def load(self, record: Record, now: float) -> Instance:
        """Until every peer has repeated itself, the record awaits them all, in case of a crash."""
        phase = after(stored_phase(record), Event.LOAD)
        self._writes.set_awaiting(record, self._peers)
        return self._rebuild(record, phase, now)

    def update(self, instance: Instance, record: Record) -> None:
        if instance.phase is not _OPEN:
            # The store must know that it is open before the next pruning.
            instance.phase = after(instance.phase, Event.UPDATE)
            record = record._replace(life="open", awaiting=b"")
            self._writes.hurry()
        instance.record = record
        self._writes.save(record)
        self._count_proposal(instance, record.input is not None and record.status == "pending")

    def update_stored(self, record: Record) -> None:
        """The same for one that is not in memory."""
        phase = after(stored_phase(self._writes.record(record.instance)), Event.UPDATE)
        self._writes.save(record._replace(life="closed" if phase is Phase.CLOSED else "asleep"))
        self._writes.hurry()

    def await_peer(self, record: Record, peer: int) -> None:
        """A message has come that cannot be taken now. This is no news, and does not put off the pruning."""
        self._writes.set_awaiting(record, {peer, *record.awaiting})

    def evict(self, instance: Instance, awaited: Iterable[int]) -> None:
        machine, was_open = instance.machine, instance.phase is _OPEN
        if machine.under_way or machine.decision:
            self._geometry[instance.name] = machine.geometry
            if len(self._geometry) > self._most_geometry:
                self._geometry.popitem(last=False)
        if was_open:
            self._writes.save(instance.evicted()._replace(awaiting=bytes(sorted(awaited))))
        else:
            self._writes.set_awaiting(instance.record, awaited)
        self._remove(instance, Event.EVICT)

    def finish(self, instance: Instance) -> None:
        self._writes.close(instance.record, instance.erasable, has_echoes=instance.echoes > 0)
        self._remove(instance, Event.FINISH)

    def prune(self, before: float) -> bool:
        """What a pruned instance had said is gone from the log, so it leaves memory before it says more."""
        pruning = self._writes.prune(before)
        for name in pruning.instances:
            self._geometry.pop(name, None)
            if instance := self.in_memory.get(name):
                self._remove(instance, Event.PRUNE)
        return pruning.more

    def adopt_tombstone(self, name: str) -> None:
        after(stored_phase(self.record(name)), Event.PRUNE)
        self._writes.save(Record(name, "closed", "pruned"))
        self._writes.hurry()

    def only_learn(self, record: Record, now: float) -> None:
        """Take a learner's record from `recovery`. A machine that has heard votes makes way for another."""
        if (instance := self.in_memory.get(record.instance)) is None:
            self.update_stored(record)
            return
        self.update(instance, record)
        instance.machine.release()
        instance.machine, instance.active_at = self._create_machine(instance.name), now
        instance.replay(self._writes.entries(instance.name), [])
        for peer in self._peers.values():
            peer.instance_loaded(instance.name)
        self._scheduler.add(instance.name)

    def move_to_room(self, instance: Instance, peer: int | None) -> None:
        """Into a peer's room, or with None into the common room."""
        if instance.host is not None:
            self._peers[instance.host].vacated()
        if peer is not None:
            self._peers[peer].hosted()
        self.hosted += (peer is not None) - (instance.host is not None)
        instance.host = peer

    def _add(self, record: Record, phase: Phase, now: float) -> Instance:
        name = record.instance
        instance = self.in_memory[name] = Instance(name, phase, record, self._create_machine(name), now, now)
        self._scheduler.add(name)
        return instance

    def _rebuild(self, record: Record, phase: Phase, now: float) -> Instance:
        """From this node's log, and from what the peers repeat."""
        name = record.instance
        entries = list(self._writes.log.of(name))
        record = self._learners.rebuilt(record, entries)
        instance = self._add(record, phase, now)
        machine, instance.was_evicted = instance.machine, phase is _LOADED
        instance.was_rebuilt = instance.asked_all = True
        machine.geometry.update(self._geometry.pop(name, {}))
        if record.input is not None and not record.learner:
            machine.input = agreed_part(self._parameters, record.input)
        instance.replay(entries, self._writes.echoes(name) if names_by_digest(self._parameters) else [])
        instance.spoke_lately = [at for at, peer in self._peers.items() if peer.spoke_lately(name, now)]
        for peer in self._peers.values():
            peer.instance_loaded(name)
        return instance

    def _remove(self, instance: Instance, event: Event) -> None:
        instance.phase = after(instance.phase, event)
        del self.in_memory[instance.name]
        self._count_proposal(instance, False)
        if instance.host is not None:
            self.move_to_room(instance, None)
        self._scheduler.remove(instance.name)
        instance.machine.release()
        for peer in self._peers.values():
            peer.instance_unloaded(instance.name)

    def _count_proposal(self, instance: Instance, undecided: bool) -> None:
        self.undecided_proposals += undecided - instance.is_undecided_proposal
        instance.is_undecided_proposal = undecided
