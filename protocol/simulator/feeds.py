"""A feed: sensors on their own rhythms, clocks that are off or jump, and liars that name any tick."""

import math
from contextlib import suppress
from random import Random

from ..errors import Conflict, InvalidInput, Overloaded
from ..feeds.ticker import Health, Ticker
from ..replica.frames import Bulletin
from ..replica.participant import Output, Participant
from ..replica.storage import Record
from ..ticks import tick_id, unix_ms_of
from ..vectors import Vector, unpack
from .clock import Clock
from .distances import distance_problems
from .history import History
from .host import Host
from .scenario import START_SECONDS, FeedPlan, Scenario

# True time at the start of a run. A day ends a second later.
_EPOCH_SECONDS = 1_800_057_599
# A sensor reports this many times within `max_age`, or more.
_READINGS_PER_AGE = 3
# How old a sensor's readings are when they come, and those that strayed on the way, in units of `max_age`.
_AGES = (None, None, 0.0, 0.1, 0.2, -0.5)
_STRAY_AGES = (0.05, 0.5, 0.9, 1.5, 1000, -1.5)
# How far off a liar's ticks and bulletins are.
_LIES_SECONDS = (0, 0, 0.001, 0.5, -0.5, 2, 3600, -3600, 1e9)
# By this long after a change of sensors or clocks, every node has had a bulletin, and has decided a tick.
_SETTLING_SECONDS = 1.5


class Feeds:
    def __init__(
        self, scenario: Scenario, plan: FeedPlan, clock: Clock, history: History, hosts: list[Host]
    ) -> None:
        self._scenario, self._plan, self._clock, self._history = scenario, plan, clock, history
        self._hosts, self._random = hosts, Random(f"{scenario.seed} sensors")
        self._max_age = plan.feed.max_age_ms / 1000
        self._tickers: dict[int, tuple[Participant, Ticker]] = {}
        self._ages = Random(f"{scenario.seed} ages")
        self._readings: dict[int, tuple[Vector, float, float]] = {}
        """The youngest at each node, and when it was taken: in truth, and by that node's clock."""
        self._values: dict[int, str] = {}
        for host in hosts:
            rhythm = self._random.uniform(0.3, 1) * self._max_age / _READINGS_PER_AGE
            clock.call_at(START_SECONDS, self._sense, host, rhythm)

    def advance(self, host: Host, participant: Participant) -> tuple[Output, float]:
        """In place of the participant's. It also says when the feed needs the next."""
        node, now = host.index, self._clock.now
        ticker, wall = self._ticker(host, participant), self._wall(node)
        output, news = ticker.advance(now, wall)
        if host.honest:
            for instance, vector in news.proposed:
                self._check_proposal(node, instance, unpack(vector), wall)
            if (
                peer := next((peer for peer, *_ in news.dissent if self._hosts[peer].honest), None)
            ) is not None:
                self._violated(f"node {node} warned of honest node {peer}")
            health = ticker.health(self._plan.feed.name, now, wall)
            self._check_value(host, health, wall)
            if node in self._readings and abs((health.reading_age_seconds or 0.0) - self._age(node)) > 0.001:
                self._violated(f"node {node} is wrong about its reading's age")
            for record in output.saved:
                self._check_distances(node, record)
        return output, ticker.deadline

    def review(self) -> None:
        """A tick that a node has never seen counts as pruned there once its mark has passed."""
        for name, instance in self._history.instances.items():
            for host in self._hosts:
                if host.disk and (record := host.disk.peek(name)) and record.status == "pruned":
                    instance.pruned.add(host.index)
                elif host.index in instance.pruned:
                    self._violated(f"{name}: node {host.index} no longer knows that it has pruned it")

    def _ticker(self, host: Host, participant: Participant) -> Ticker:
        if self._tickers.get(host.index, (None,))[0] is not participant:
            ticker = Ticker(self._scenario.parameters, [self._plan.feed], participant, host.storage)
            self._tickers[host.index] = participant, ticker
            self._readings.pop(host.index, None)
            self.review()
        return self._tickers[host.index][1]

    def _error(self, node: int, at: float) -> float:
        return next((error for since, error in reversed(self._plan.clocks[node]) if since <= at), 0.0)

    def _wall(self, node: int) -> float:
        return _EPOCH_SECONDS + self._clock.now + self._error(node, self._clock.now)

    def _sense(self, host: Host, rhythm: float) -> None:
        now, plan = self._clock.now, self._plan
        if now < plan.spells[-1][1]:
            self._clock.call_at(now + rhythm, self._sense, host, rhythm)
        if any(start <= now < end for start, end in plan.spells) and (participant := host.woken()):
            vector = self._random.choice(plan.vectors)
            self._push(host, participant, vector, self._ages.choice(_AGES))
            if self._ages.random() < 0.3:
                self._push(host, participant, self._ages.choice(plan.vectors), self._ages.choice(_STRAY_AGES))
            if not host.honest:
                self._lie(participant, vector)

    def _push(self, host: Host, participant: Participant, vector: Vector, ages: float | None) -> None:
        node, now, ticker = host.index, self._clock.now, self._ticker(host, participant)
        wall, age = self._wall(node), (ages or 0.0) * self._max_age
        try:
            used = ticker.push(self._plan.feed.name, vector, now, wall, None if ages is None else wall - age)
        except InvalidInput:
            used = None
        if used != (None if -age > self._max_age else age <= self._max_age):
            self._violated(f"node {node} answered {used} to a reading that was {age} s old")
        # The age as the node's clock can tell it, to the last bit, so that the two break a tie alike.
        age = max(0.0, wall - (wall - age))
        if used and (node not in self._readings or age <= self._age(node)):
            self._readings[node] = vector, now - age, wall - age

    def _age(self, node: int) -> float:
        _, read_at, by_its_clock = self._readings[node]
        return max(self._clock.now - read_at, self._wall(node) - by_its_clock)

    def _check_distances(self, node: int, record: Record) -> None:
        measures = node not in self._history.older
        if measures and record.status == "decided" and unix_ms_of(record.instance) is not None:
            for problem in distance_problems(self._scenario, self._history, record):
                self._violated(f"{record.instance}: node {node} {problem}")

    def _lie(self, participant: Participant, vector: Vector) -> None:
        now, feed, random = self._clock.now, self._plan.feed, self._random
        tick_ms = math.ceil(1000 * (_EPOCH_SECONDS + now) / feed.every_ms) * feed.every_ms
        lie_ms = tick_ms + round(1000 * random.choice(_LIES_SECONDS))
        row = feed.name, random.choice((feed.every_ms, 1)), feed.max_age_ms, random.random() < 0.5
        participant.post_bulletin(Bulletin(lie_ms, (row,)))
        with suppress(Conflict, Overloaded):
            participant.propose({tick_id(feed.name, lie_ms): vector}, now)

    def _check_proposal(self, node: int, name: str, vector: Vector, wall: float) -> None:
        now, instance = self._clock.now, self._history.instances[name]
        instance.proposed_at = instance.proposed_at or now
        lead, (newest, read_at, _) = (unix_ms_of(name) or 0) / 1000 - wall, self._readings[node]
        if vector != newest or max(abs(lead), now + lead - read_at) > self._max_age + 0.001:
            self._violated(f"{name}: node {node} gave it a reading that is not of its time")

    def _check_value(self, host: Host, health: Health, wall: float) -> None:
        node, value = host.index, health.value
        if value:
            if value < self._values.get(node, "") and node not in self._history.lost:
                self._violated(f"node {node} went back from {self._values[node]} to {value}")
            self._values[node] = value
            if (record := host.storage.record(value)) is None or record.decision is None:
                self._violated(f"{value} is the value at node {node}, which holds no decision for it")
            if (unix_ms_of(value) or 0) / 1000 > wall + self._max_age + 0.001:
                self._violated(f"{value} is the value at node {node}, and far ahead of its clock")
        if self._plan.calm:
            self._check_freshness(node, health)

    def _check_freshness(self, node: int, health: Health) -> None:
        now, plan = self._clock.now, self._plan
        since = now - _SETTLING_SECONDS
        if since < 0 or any(since < at <= now for at, _ in plan.clocks[node]):
            return
        if (abs(self._error(node, now)) > self._max_age) != (health.stale == "clock-off"):
            self._violated(f"node {node} is wrong about its clock: it says {health.stale}")
        elif health.stale == "clock-off":
            return
        elif health.stale and any(start <= since and now < end for start, end in plan.spells):
            self._violated(f"the value is stale at node {node}, with sensors at work: {health.stale}")
        # The last reading serves for `max_age`, and its tick is fresh for as long again.
        elif not health.stale and all(
            now < start or end + self._max_age < since for start, end in plan.spells
        ):
            self._violated(f"the value is fresh at node {node}, long after the sensors have stopped")

    def _violated(self, detail: str) -> None:
        self._history.violated("feed", detail)
