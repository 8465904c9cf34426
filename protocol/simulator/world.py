"""One run: injure the cluster, heal it, demand the outcomes, stop the liars, demand the memory back."""

import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from random import Random

from ..algorithms.catalog import MachineFactory, create_machine
from ..behaviours.wrapper import earliest
from ..faults import Fault
from ..jobs import Work
from ..replica.participant import Participant
from . import checks, delivery
from .clients import Clients
from .clock import Clock
from .disk import Disk
from .feeds import Feeds
from .history import History, InstanceHistory, Violation
from .host import Host, Older
from .network import NOTICE_TICKS, Network
from .operator import Operator
from .scenario import MOMENTS, START_SECONDS, Moment, Scenario
from .schedulers import BY_NAME
from .verifiers import Verifiers

_REVIEW_SECONDS = 0.125
# A healed cluster is stuck once it has been idle for all its own timeouts several times over, and this long.
_STUCK_SECONDS = 10.0


@dataclass(frozen=True)
class Outcome:
    """What came of one run."""

    scenario: Scenario
    """All that the seed chose. Its `describe()` puts that in words."""
    violations: tuple[Violation, ...]
    """The checks that did not hold."""
    instances: dict[str, InstanceHistory]
    """What happened in each instance, by id."""
    blamed: Counter[Fault]
    """What honest nodes held against whom."""
    restarts: int
    """How often a node restarted."""
    frames: int
    """How many frames were sent."""
    digest: int
    """A checksum of all the frames, the same on every replay."""
    refusals: int = 0
    """How often an honest node refused an input, as a daemon does with a 409 or a 429."""


def run(
    scenario: Scenario,
    machines: MachineFactory = create_machine,
    log: Callable[[str], None] | None = None,
    older: Older | None = None,
) -> Outcome:
    """`machines` makes the honest nodes' state machines. `log` is told of each thing that they do."""
    return _World(scenario, machines, log, older).run()


class _World:
    def __init__(
        self,
        scenario: Scenario,
        machines: MachineFactory,
        log: Callable[[str], None] | None,
        older: Older | None,
    ) -> None:
        self._scenario, self._random = scenario, Random(f"{scenario.seed} world")
        scheduler = BY_NAME[scenario.scheduler](scenario, self._random)
        self._clock = clock = Clock(scheduler.tick_seconds)
        self._history = History(scenario, clock, log)
        self._awake: set[int] = set()
        nodes = range(scenario.parameters.nodes)
        self._disks: dict[int, Disk] = {}
        self._hosts = [
            Host(scenario, node, self._history, clock, machines, self._awake, self._disks, older)
            for node in nodes
        ]
        self._network = Network(scenario, clock, self._hosts, scheduler.delay_seconds, self._random)
        self._crashes = {(crash.node, crash.step): crash for crash in scenario.crashes}
        self._clients = Clients(scenario, clock, self._history, self._hosts)
        self._operator = Operator(
            scenario, self._hosts, self._history, clock, self._network, self._clients, self._stop_for
        )
        self._verifiers = Verifiers(scenario, self._history, self._hosts)
        self._feeds = scenario.feed and Feeds(scenario, scenario.feed, clock, self._history, self._hosts)
        self._restarts = 0
        self._liars_stopped = self._over = False

    def run(self) -> Outcome:
        history = self._history
        try:
            self._play()
            for name, instance in history.instances.items():
                for violation in checks.unsafe(self._scenario, name, instance):
                    history.violated(*violation)
            for violation in checks.slowed(self._scenario, history.instances.values()):
                history.violated(*violation)
        except Exception:
            history.violated("exception", traceback.format_exc().rstrip())
        violations, network = tuple(history.violations.values()), self._network
        instances = dict(history.instances)
        return Outcome(
            self._scenario,
            violations,
            instances,
            history.blamed,
            self._restarts,
            network.frames,
            network.digest,
            self._clients.refusals,
        )

    def _play(self) -> None:
        for host in self._hosts:
            self._start(host)
        for node, at in self._scenario.restarts:
            self._clock.call_at(at, self._restart, self._hosts[node])
        if replacement := self._scenario.replacement:
            for host, at in zip(self._hosts, replacement.installs, strict=True):
                if replacement.stolen and at > replacement.installs[replacement.node]:
                    self._clock.call_at(at, host.meet_thief, replacement.node, at)
                self._clock.call_at(at, host.install, replacement.node)
        self._clock.call_at(START_SECONDS, self._review)
        while not self._over:
            awake = sorted(self._awake)
            self._awake.clear()
            for node in awake:
                if participant := self._hosts[node].participant:
                    self._step(self._hosts[node], participant)
            if self._awake:
                self._clock.call_at(self._clock.now, _nothing)
            self._clock.run_next_tick()

    def _step(self, host: Host, participant: Participant) -> None:
        now, node, history = self._clock.now, host.index, self._history
        host.steps += now >= START_SECONDS
        crash = self._crashes.get((node, host.steps))
        if crash and crash.moment == "before-commit":
            return self._crash(host, crash.moment, crash.down_seconds)
        speeches, log_entries = history.speeches, history.log_entries
        feeds = self._feeds
        output, feeds_due = feeds.advance(host, participant) if feeds else (participant.advance(now), None)
        self._clients.acknowledge(node)
        if host.disk:
            for record in output.saved:
                history.on_saved(node, record)
            for fault in output.faults:
                history.on_fault(node, fault)
            for gap in output.gaps:
                history.gaps.add((node, gap.peer))
            for peer, doubts in output.doubts.items():
                history.on_doubts(node, peer, doubts)
            participant.prune_idle(now)
        if output.forgotten and node in history.careless:
            return self._operator.rejoin()
        if output.forgotten:
            history.violated("rejoining", f"node {node} was stopped, though it had forgotten nothing")
        moment = crash.moment if crash else None
        # A node that always crashed on words that it has yet to save could never save them.
        if node in self._scenario.fragile and (
            history.log_entries > log_entries or (history.speeches > speeches and self._random.random() < 0.5)
        ):
            moment = self._random.choice(MOMENTS[1:])
        frames = output.frames
        if moment in ("before-send", "mid-send"):
            frames = frames[: self._random.randrange(len(frames) or 1) if moment == "mid-send" else 0]
        for peer, data in frames:
            self._network.send(node, peer, data)
        if moment:
            return self._crash(host, moment, crash.down_seconds if crash else 0.0)
        for instance, job in output.jobs:
            self._clock.call_at(now, self._solve, host, participant, instance, job)
        deadline = earliest(participant.deadline, feeds_due)
        if deadline is not None and (host.alarm_at is None or deadline < host.alarm_at):
            host.alarm_at = deadline
            self._clock.call_at(deadline, self._ring, host, deadline)
        return None

    def _ring(self, host: Host, deadline: float) -> None:
        if host.alarm_at == deadline:
            host.alarm_at = None
            host.woken()

    def _solve(self, host: Host, asker: Participant, instance: str, job: Work) -> None:
        if host.woken() is asker:
            asker.solved(instance, job, job.run())

    def _restart(self, host: Host) -> None:
        if host.participant:
            self._stop_for(host, 0.0)

    def _stop_for(self, host: Host, seconds: float) -> None:
        self._crash(host, "after-send", seconds)

    def _start(self, host: Host) -> None:
        self._history.note(host.index, "starts")
        host.start(self._clock.now)
        self._network.join(host.index)

    def _stop(self, host: Host) -> None:
        host.participant = host.alarm_at = None
        self._network.leave(host.index)

    def _crash(self, host: Host, moment: Moment, down_seconds: float) -> None:
        self._history.note(host.index, f"crashes {moment}")
        self._restarts += 1
        self._stop(host)
        back_at = self._clock.now + max(down_seconds, NOTICE_TICKS * self._clock.tick_seconds)
        self._clock.call_at(back_at, self._start, host)
        self._clients.retry(host.index, back_at)

    def _review(self) -> None:
        now = self._clock.now
        self._clock.call_at(now + _REVIEW_SECONDS, self._review)
        if self._history.violations.keys() & {"rounds", "feed"}:
            # They might go on for ever.
            self._over = True
            return
        if self._feeds:
            self._feeds.review()
        if not self._liars_stopped:
            self._verifiers.ask(now)
        if self._clients.unanswered or not all(host.participant for host in self._hosts if host.honest):
            self._history.progress_at = now
            return
        self._operator.review()
        if now < self._scenario.liars_until or self._operator.busy or self._clients.unanswered:
            return
        owed = next(self._owed(), None)
        if owed is None and not self._liars_stopped:
            # A liar may keep an instance awake for as long as it likes.
            self._liars_stopped, self._history.progress_at = True, now
            for node in self._scenario.liars:
                self._stop(self._hosts[node])
        elif owed is None:
            self._over = True
        elif now > self._stuck_at():
            for violation in list(self._owed()):
                self._history.violated(*violation)
            self._over = True

    def _owed(self) -> Iterator[Violation]:
        instances = self._history.instances.items()
        for name, instance in instances:
            yield from checks.unfinished(self._scenario, name, instance)
        faults, gaps = self._scenario.parameters.faults, self._history.gaps
        for name, instance in instances:
            yield from delivery.undelivered(name, instance, self._disks, faults, gaps)
        if not self._liars_stopped:
            yield from self._verifiers.owed()
            yield from self._operator.owed()
            for host in self._hosts:
                if host.honest and host.participant and host.participant.behind:
                    yield Violation("readiness", f"node {host.index} is still behind")
            return
        for name, instance in instances:
            yield from checks.unreleased(self._scenario, name, instance)
        for host in self._hosts:
            records = (instance.records.get(host.index) for _, instance in instances)
            may_stay = sum(record is not None and record.life == "open" for record in records)
            if host.participant and host.participant.open_instances > may_stay:
                yield Violation("memory", f"node {host.index} still has instances open")
        running = {host.index: host.participant for host in self._hosts if host.participant}
        idle = not any(participant.open_instances for participant in running.values())
        if idle and not self._feeds and not self._history.older:
            # Only a timer can make a node of an idle cluster speak first.
            busy = [node for node, participant in running.items() if participant.deadline is not None]
            if busy or self._network.in_flight:
                yield Violation("silence", f"no instance is open, and nodes {busy} never come to rest")

    def _stuck_at(self) -> float:
        scenario, p = self._scenario, self._scenario.parameters
        healed_at = max([scenario.calm_at, *(outage.end for outage in scenario.outages)])
        calm_since = max(healed_at, self._history.progress_at)
        # With no expiry to cap it, a back-off can be as long as all that came before.
        timeouts = scenario.settings.expiry_seconds if scenario.expires else calm_since
        timeouts += p.grace_seconds or 0.0
        timeouts += 3 * p.delta_seconds * p.rounds if p.synchronous else 0.0
        return calm_since + 4 * timeouts + _STUCK_SECONDS


def _nothing() -> None:
    """Makes the next tick happen."""
