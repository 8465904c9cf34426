"""What the honest nodes did in a run, and the checks that can be made as they do it."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from ..bounds import FIRST_LED_ROUND, SET_BASED, first_final_round
from ..faults import Fault
from ..machine import Machine
from ..messages import Kind, Message
from ..replica.participant import Doubt
from ..replica.storage import Record, map_vectors
from ..vectors import Packed, Vector, unpack
from .clock import Clock
from .scenario import TICK_SECONDS, Scenario

# This many take the shortest wait for a leader past 8 s.
_DOUBLINGS = 10
_BROADCAST_TICKS = 8

Check = Literal[
    "validity",
    "agreement",
    "termination",
    "contraction",
    "rounds",
    "leaving",
    "broadcast",
    "consistency",
    "blame",
    "memory",
    "exception",
    "delivery",
    "accounting",
    "expiry",
    "pruning",
    "readiness",
    "pacing",
    "rejoining",
    "certificate",
    "feed",
    "punctuality",
    "silence",
]


class Violation(NamedTuple):
    """A check that did not hold."""

    check: Check
    """Its name, such as `validity`."""
    detail: str
    """What went wrong."""


@dataclass
class InstanceHistory:
    """Of the honest nodes only."""

    inputs: dict[int, Vector] = field(default_factory=dict)
    """Those that were acknowledged."""
    records: dict[int, Any] = field(default_factory=dict)
    """Each is a Record with its vectors unpacked."""
    states: dict[int, dict[int, Vector]] = field(default_factory=lambda: defaultdict(dict))
    """By round and node."""
    delivered: dict[int, Vector] = field(default_factory=dict)
    """The input that some node accepted from each origin, liars included."""
    vouchers: dict[bytes, set[int]] = field(default_factory=lambda: defaultdict(set))
    highest_round: int = 0
    proposed_at: float | None = None
    decided_at: float | None = None
    pruned: set[int] = field(default_factory=set)
    """`records` keeps what these nodes held before they pruned the instance."""
    speakers: set[int] = field(default_factory=set)
    heard: dict[int, set[tuple[int, Message]]] = field(default_factory=dict)
    """For each node, what its latest machine has had from honest senders."""
    gathered_at: dict[int, float] = field(default_factory=dict)
    """When each node first held n−f inputs."""
    evicted_heard: dict[int, list[set[tuple[int, Message]]]] = field(default_factory=dict)
    """What each node's earlier machines had heard, since it last opened the instance or lost its store."""
    served: set[int] = field(default_factory=set)
    """The nodes that are known to have had all that the honest ones have said so far."""

    lost_decisions: list[Vector] = field(default_factory=list)
    """Those that went with a store."""
    forgetful: set[int] = field(default_factory=set)
    """The nodes that count against f here, having spoken and forgotten, or become learners."""
    decided_with: dict[int, Vector] = field(default_factory=dict)
    """The input of each forgetful node whose backup holds that or a decision, which may rest on it."""
    disowned: set[tuple[int, int]] = field(default_factory=set)
    """Each node that has caught a forgetful one contradicting itself, with that one."""
    only_learn: set[int] = field(default_factory=set)
    """The nodes that were sure to find, on rejoining, that f+1 peers had begun it or pruned it."""

    begun_by: dict[int, set[int]] = field(default_factory=dict)
    """For each node that is rejoining, the peers that had spoken when it began to."""

    def discount(self, node: int) -> None:
        self.forgetful.add(node)
        self.inputs.pop(node, None)
        for states in self.states.values():
            states.pop(node, None)

    def is_overrun(self, scenario: Scenario) -> bool:
        """Whether nodes have forgotten in turn until more than f are out. Only agreement is promised then."""
        return bool(self.forgetful) and len(self.forgetful) + len(scenario.liars) > scenario.parameters.faults

    @property
    def decisions(self) -> dict[int, Vector]:
        return {node: record.decision for node, record in self.records.items() if record.decision is not None}


class History:
    def __init__(self, scenario: Scenario, clock: Clock, log: Callable[[str], None] | None) -> None:
        self.instances: dict[str, InstanceHistory] = defaultdict(InstanceHistory)
        self.violations: dict[Check, Violation] = {}
        """The first of each kind."""
        self.blamed: Counter[Fault] = Counter()
        self.gaps: set[tuple[int, int]] = set()
        """Each node that has reported a gap, with the peer whose log had it."""
        self.lost: set[int] = set()
        """The nodes that have lost a store."""
        self.careless: set[int] = set()
        """Those of them that have yet to rejoin."""
        self.older: set[int] = set()
        """The nodes that have run an earlier release, and are not held to what was promised since."""
        self.machine_steps = self.speeches = 0
        self.log_entries = 0
        self.progress_at = 0.0
        """When an honest node last said something new, or changed an instance's status."""
        self._scenario, self._clock, self._log = scenario, clock, log
        self._said: dict[tuple[object, ...], object] = {}

    def violated(self, check: Check, detail: str) -> None:
        self.violations.setdefault(check, Violation(check, detail))
        self.note(None, f"VIOLATION of {check}: {detail}")

    def note(self, node: int | None, text: str) -> None:
        if self._log:
            self._log(f"{self._clock.now:9.4f} {'' if node is None else f'node {node} '}{text}")

    def on_fault(self, node: int, fault: Fault) -> None:
        self.blamed[fault] += 1
        if self.blamed[fault] == 1:
            self.note(node, f"blames node {fault.node}: {fault.kind}")
        if fault.node not in self._scenario.liars and fault.node not in self.lost:
            self.violated("blame", f"node {node} blamed honest node {fault.node} for {fault.kind}")

    def on_doubts(self, node: int, peer: int, doubts: list[Doubt]) -> None:
        """With one such claim from an honest peer, f liars could stop the node."""
        excused = {node, peer} & (self.careless | self.older | self._scenario.liars.keys())
        if Doubt.NODE_FORGOT in doubts and not excused:
            self.violated(
                "rejoining", f"node {node} took the word of honest node {peer} that it had forgotten"
            )

    def on_saved(self, node: int, saved: Record) -> None:
        record, name, history = map_vectors(saved, unpack), saved.instance, self.instances[saved.instance]
        if record.status == "pruned":
            self._on_adopted(name, node)
            return
        if record.learner:
            history.discount(node)
        if history.proposed_at is None and len(self._scenario.liars) <= self._scenario.parameters.faults:
            self.violated("memory", f"{name}: node {node} opened it on the word of liars alone")
        earlier, history.records[node] = history.records.get(node, Record(name)), record
        self.note(node, f"{name}: {record.status}, {record.life} {record.decision or record.reason or ''}")
        if record.status != earlier.status:
            self.progress_at = self._clock.now
            if record.status == "decided":
                history.decided_at = self._clock.now
        if record.input is not None and node not in history.forgetful:
            history.inputs[node] = record.input
        if earlier.input not in (None, record.input) or earlier.decision not in (None, record.decision):
            self.violated("consistency", f"{name}: node {node} changed its input or its decision")
        p = self._scenario.parameters
        if record.life == "closed" and p.algorithm in SET_BASED:
            # Only its final messages outlive the instance, so they must be enough for any straggler.
            backing = max(map(len, history.vouchers.values()), default=0)
            if backing < p.quorums.one_honest and not history.is_overrun(self._scenario):
                self.violated(
                    "leaving", f"{name}: node {node} left with {backing} honest vouches for a value"
                )

    def on_lost(self, node: int, kept: Callable[[str], Record | None]) -> None:
        self.note(node, "loses its store")
        self.lost.add(node)
        self.careless.add(node)
        for name, history in self.instances.items():
            record = kept(name)
            if record and (record.decision or record.input) and node in history.inputs:
                history.decided_with[node] = history.inputs[node]
            if node in history.speakers:
                history.discount(node)
            for nodes in (history.speakers, history.pruned, history.served, *history.vouchers.values()):
                nodes.discard(node)
            history.evicted_heard.pop(node, None)
            if (lost := history.records.pop(node, None)) and lost.decision:
                history.lost_decisions.append(lost.decision)
            if record is None or record.input is None:
                history.inputs.pop(node, None)
            if record and record.status == "pruned":
                history.pruned.add(node)
            elif record:
                history.records[node] = map_vectors(record, unpack)

    def on_rejoin(self, node: int) -> None:
        self.note(node, "rejoins")
        self.careless.discard(node)
        self.progress_at = self._clock.now
        scenario, others = self._scenario, set(self._scenario.honest) - {node}
        # Pruning may leave too few of either kind.
        for history in self.instances.values():
            history.only_learn.discard(node)
            history.begun_by[node] = set() if scenario.retention else history.speakers & others
            if others <= history.pruned or (others <= history.speakers and not scenario.retention):
                history.only_learn.add(node)

    def on_rejoined(self, node: int, greeted: set[int]) -> None:
        """It has read n−f−1 of the logs of the peers that greeted it, and so all but a few of any group."""
        quorums = self._scenario.parameters.quorums
        unread = len(greeted) - (quorums.available - 1)
        for history in self.instances.values():
            if len(history.begun_by.pop(node, set()) & greeted) - unread >= quorums.one_honest:
                history.only_learn.add(node)

    def on_set(self, name: str, node: int, held: Set[int], members: bytes) -> None:
        """`held` names the values of the round before that the node had before it took this step."""
        if node not in self.older and (left := held - set(members) - self._scenario.liars.keys() - self.lost):
            self.violated(
                "punctuality", f"{name}: node {node} held a value of node {min(left)}, and left it out"
            )

    def _on_adopted(self, name: str, node: int) -> None:
        if not self.instances[name].pruned:
            self.violated("rejoining", f"{name}: node {node} adopted a tombstone that no honest node had")
        self.on_pruned(name, node)

    def on_pruned(self, name: str, node: int) -> None:
        self.note(node, f"{name}: pruned")
        self.instances[name].pruned.add(node)

    def on_step(self, name: str, machine: Machine) -> None:
        self.machine_steps += 1
        scenario, hints = self._scenario, machine.hints
        if len(machine.inputs) >= scenario.parameters.quorums.available:
            self.instances[name].gathered_at.setdefault(machine.me, self._clock.now)
        innocent = hints.caught and hints.caught - scenario.liars.keys() - self.lost
        if innocent and machine.me not in self.older:
            self.violated("blame", f"node {machine.me} treats honest node {min(innocent)} as caught")
        if scenario.punctual and (innocent := hints.tardy - scenario.liars.keys()):
            self.violated("punctuality", f"node {machine.me} has given up on the votes of {min(innocent)}")

    def on_speech(self, name: str, machine: Machine, messages: list[Message], delivered: list[int]) -> None:
        """`delivered` names the inputs that the machine held before it took this step."""
        self.speeches += 1
        node, history = machine.me, self.instances[name]
        if node in self.careless:
            history.discount(node)
        if (
            node in history.only_learn
            and node not in self.older
            and not all(map(machine.is_final_message, messages))
        ):
            self.violated(
                "rejoining", f"{name}: node {node} voted, though its peers had begun before it rejoined"
            )
        for message in messages:
            if self._log:
                self.note(node, f"{name}: {_wording(message)}")
            if message.kind == Kind.RESULT and self._scenario.parameters.algorithm == "exact":
                self._check_punctual(name, node, machine.inputs)
            if self._scenario.punctual and message[:2] == (Kind.INIT, 1):
                self._check_first_set(name, node, message.values[0])
            if message.kind in (Kind.INIT, Kind.STATE, Kind.CHAINS):
                history.highest_round = max(history.highest_round, message.round)
                if message.round > 1 and self._scenario.parameters.algorithm == "fast":
                    self._check_round(name, node, message.round, delivered)
                if self._scenario.parameters.algorithm == "identical":
                    self._check_leaders(name, node, message.round)
        for number, state in machine.trace.items() if node not in history.forgetful else ():
            history.states[number][node] = unpack(state)
        self._check_broadcast(name, node, machine.inputs)

    def on_logged(self, name: str, node: int, messages: Sequence[Message]) -> None:
        """A message binds its sender, and can help a peer, only once it is on disk."""
        self.log_entries += 1
        self.instances[name].speakers.add(node)
        self.instances[name].served.clear()
        for message in messages:
            for subject, claim in _claims(message):
                key = (name, node, *subject)
                if key not in self._said:
                    self._said[key], self.progress_at = claim, self._clock.now
                elif self._said[key] != claim and node not in self.instances[name].forgetful:
                    self.violated("consistency", f"{name}: node {node} contradicted its {_wording(message)}")
            if message.kind == Kind.VOUCH:
                self.instances[name].vouchers[message.values[0]].add(node)

    def _check_round(self, name: str, node: int, number: int, delivered: list[int]) -> None:
        """Once n−f honest inputs are in, their range sets the last round of `fast`, whatever liars say."""
        p, history = self._scenario.parameters, self.instances[name]
        inputs = [history.inputs[origin] for origin in delivered if origin in history.inputs]
        # Under `shares` the last round is the same for all inputs, and a later one is blamed as a lie.
        if len(inputs) < p.quorums.available or p.validity == "shares":
            return
        width = max(ranges(inputs)[: p.agreed_dim])
        if number > (last := first_final_round(p.nodes, p.faults, width, p.agreed_epsilon)):
            self.violated("rounds", f"{name}: node {node} began round {number}, and the worst case is {last}")

    def _check_leaders(self, name: str, node: int, number: int) -> None:
        """`identical` must have ended before its wait for a leader is longer than any delay of a run."""
        if number > (last := FIRST_LED_ROUND + 2 * _DOUBLINGS * (self._scenario.parameters.faults + 1)):
            self.violated("rounds", f"{name}: node {node} began round {number}, and {last} should be enough")

    def _check_punctual(self, name: str, node: int, inputs: dict[int, Packed]) -> None:
        """Within δ, `exact` counts every honest input. Validity rests on that."""
        scenario = self._scenario
        crashed = {crash.node for crash in scenario.crashes}
        if scenario.timely and node not in crashed and len(scenario.liars) <= scenario.parameters.faults:
            for origin in sorted(self.instances[name].inputs.keys() - inputs.keys() - crashed):
                self.violated("delivery", f"{name}: node {node} left out the punctual input of node {origin}")

    def _check_first_set(self, name: str, node: int, members: bytes) -> None:
        """It names each honest input that was given within the grace, less the time of a broadcast."""
        scenario = self._scenario
        if scenario.parameters.algorithm not in SET_BASED:
            return
        grace_seconds = (scenario.parameters.grace_seconds or 0.0) - _BROADCAST_TICKS * TICK_SECONDS
        due = self.instances[name].gathered_at[node] + grace_seconds
        for instance, origin, _, at in scenario.proposals:
            if instance == name and at <= due and origin not in scenario.liars and origin not in members:
                self.violated("punctuality", f"{name}: node {node} left out the input of node {origin}")

    def _check_broadcast(self, name: str, node: int, inputs: dict[int, Packed]) -> None:
        algorithm, delivered = self._scenario.parameters.algorithm, self.instances[name].delivered
        reliable = algorithm in (*SET_BASED, "witness") or (algorithm == "exact" and self._scenario.timely)
        reliable &= not self.instances[name].is_overrun(self._scenario)
        for origin, vector in zip(inputs, map(unpack, inputs.values()), strict=True):
            if delivered.setdefault(origin, vector) != vector and reliable:
                self.violated("broadcast", f"{name}: node {node} delivered a second input of node {origin}")


def ranges(vectors: list[Vector]) -> list[Fraction]:
    return [Fraction(max(column)) - Fraction(min(column)) for column in zip(*vectors, strict=True)]


def _claims(message: Message) -> Iterator[tuple[tuple[int, ...], object]]:
    """Each thing that a node may say only one way, with how this message says it."""
    kind, number, origins, values = message
    if kind in (Kind.INIT, Kind.ECHO, Kind.READY):
        yield from (((kind, number, origin), value) for origin, value in zip(origins, values, strict=True))
    elif kind == Kind.VOUCH:
        yield (kind, *origins), values
    else:
        yield (kind, number), (origins, values)


def _wording(message: Message) -> str:
    kind, number, origins, values = message
    about = f" on {','.join(map(str, origins))}" if origins else ""
    return (
        f"{Kind(kind).name} of round {number}{about} {' '.join(value[:6].hex() for value in values)}".rstrip()
    )
