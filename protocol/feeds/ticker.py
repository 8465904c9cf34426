"""The rules of a node's feeds: which reading goes to which tick, what the value is, and why it is stale.

Call `advance` in place of the participant's, at the earlier of the two deadlines. `now` is on the monotonic
clock, as everywhere. `wall` is Unix time, which may be wrong and may jump.
"""

import math
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..errors import Conflict, InvalidInput, Overloaded
from ..parameters import Parameters
from ..replica.frames import Bulletin
from ..replica.participant import Output, Participant
from ..replica.storage import Batch, Storage
from ..ticks import feed_of, tick_id, unix_ms_of
from ..vectors import Packed, as_input, check_input
from .declaration import Feed, timed_out_seconds
from .peer_reports import BULLETIN_SECONDS, PeerReports

# News goes out ahead of the next bulletin, but no peer or client can cause more than one in this time.
_BULLETIN_GAP_SECONDS = 0.05
# The feeds share this many ticks that await a decision, before they thin out the next ones.
_WINDOW_TICKS = 512
# A feed that thins out its ticks still tries one this often.
_LONGEST_GAP_MS = 16_000

Staleness = Literal["clock-off", "no-reading", "too-few-readings", "undecided"]


class Health(NamedTuple):
    value: str | None
    age_seconds: float | None
    stale: Staleness | None
    reading_age_seconds: float | None
    readers: int
    """The nodes with a reading that is young enough, this one included."""
    clock_error_seconds: float


@dataclass(slots=True)
class News:
    proposed: list[tuple[str, Packed]] = field(default_factory=list)
    values: dict[str, str] = field(default_factory=dict)
    """By feed. They are already durable."""
    dissent: list[tuple[int, Feed, Feed | None]] = field(default_factory=list)
    """A peer, this node's declaration, and the peer's. Each peer and feed comes only once."""


class _Reading(NamedTuple):
    vector: Packed
    now: float
    wall: float


@dataclass(slots=True)
class _State:
    feed: Feed
    patience_ms: int
    """How far its value may lag before it thins out its ticks."""
    reading: _Reading | None = None
    advertised: bool = False
    """Whether the last bulletin said that there is a reading."""
    tick_ms: int | None = None
    """The last tick that the clock has passed."""
    searched_upto: str = ""
    able_since_ms: int | None = None
    """The tick since which there have been enough readings, and a good clock."""

    def reading_age(self, now: float, wall: float) -> float:
        """By whichever clock says more: one may be set back, and the other stops while the host sleeps."""
        return max(now - self.reading.now, wall - self.reading.wall) if self.reading else math.inf

    def has_reading(self, now: float, wall: float) -> bool:
        return 1000 * self.reading_age(now, wall) <= self.feed.max_age_ms

    def horizon_ms(self, wall: float) -> int:
        """No later tick may be the value."""
        return math.floor(1000 * wall) + self.feed.max_age_ms


def _patience_ms(parameters: Parameters, feed: Feed, feeds: int) -> int:
    window_ms = min(feed.stale_after_ms, _WINDOW_TICKS // feeds * feed.every_ms)
    return max(window_ms, math.ceil(1000 * timed_out_seconds(parameters)))


class Ticker:
    def __init__(
        self, parameters: Parameters, feeds: Collection[Feed], participant: Participant, storage: Storage
    ) -> None:
        self.reports = PeerReports(parameters.quorums)
        self.deadline = 0.0
        self._parameters, self._participant, self._storage = parameters, participant, storage
        self._states = {feed.name: _State(feed, _patience_ms(parameters, feed, len(feeds))) for feed in feeds}
        self._quiet_ms = range(0)
        """While the wall clock is in here, no feed has a new tick."""
        self._begun: list[tuple[_State, str]] = []
        """The ticks that f+1 peers began in the last turn."""
        self._posted_at, self._post_at = -math.inf, 0.0
        self._warned: set[tuple[int, str]] = set()

    def push(
        self, feed: str, values: Iterable[object], now: float, wall: float, taken: float | None = None
    ) -> bool:
        """`taken` is the reading's time on the wall clock. False if it is too old to be used."""
        state, vector = self._states[feed], check_input(self._parameters, values)
        taken = wall if taken is None else taken
        if 1000 * (taken - wall) > state.feed.max_age_ms:
            raise InvalidInput(
                f"time is {taken - wall:,.1f} s ahead of this node's clock, which is more than "
                f"max_age_seconds = {state.feed.max_age_ms / 1000:g}: set the clocks, or give no time"
            )
        age = max(0.0, wall - taken)
        if 1000 * age > state.feed.max_age_ms:
            return False
        if age <= state.reading_age(now, wall) or not age:
            state.reading = _Reading(vector, now - age, min(taken, wall))
        if not state.advertised:
            self._post_soon()
        return True

    def health(self, feed: str, now: float, wall: float) -> Health:
        state, value = self._states[feed], self._storage.feeds[feed].value
        error, here = self.reports.clock_error_seconds(now, wall), state.has_reading(now, wall)
        readers, tick_ms = here + self.reports.readers(feed, now), unix_ms_of(value)
        # The clock has gone back past the value. An older one would be a step backwards, so there is none.
        ahead = tick_ms is not None and tick_ms > state.horizon_ms(wall)
        age = None if tick_ms is None or ahead else wall - tick_ms / 1000
        stale: Staleness | None = None
        if ahead or 1000 * abs(error) > state.feed.max_age_ms:
            stale = "clock-off"
        elif age is None or 1000 * age > state.feed.stale_after_ms:
            few = readers < self._parameters.quorums.available
            stale = "no-reading" if not here else "too-few-readings" if few else "undecided"
        reading_age = state.reading and state.reading_age(now, wall)
        return Health(None if age is None else value, age, stale, reading_age, readers, error)

    def advance(self, now: float, wall: float) -> tuple[Output, News]:
        """Proposals come before the participant's turn, since the store may prune right after it."""
        news, wall_ms = News(), math.floor(1000 * wall)
        for state, instance in self._begun:
            self._propose(state, instance, now, wall, news)
        if wall_ms not in self._quiet_ms:
            self._pass_ticks(wall_ms, now, wall, news)
        if now >= self._post_at:
            self._post(wall_ms, now, wall)
        output = self._participant.advance(now)
        self._observe(output, now, wall, news)
        next_tick_at = now + self._quiet_ms.stop / 1000 - wall
        self.deadline = now if self._begun else min(self._post_at, next_tick_at)
        return output, news

    def _observe(self, output: Output, now: float, wall: float, news: News) -> None:
        self._begun = [(state, each) for each in output.opened if (state := self._state_of(each))]
        for record in output.saved:
            if record.status == "decided" and (state := self._state_of(record.instance)):
                self._consider(state, record.instance, wall, news)
        if news.values:
            self._storage.commit(Batch(values=list(news.values.values())))
        # Doubts are listed, if only as none, for each peer that has just greeted.
        for peer in output.doubts:
            self.reports.greeted(peer)
            self._post_soon()
        for peer, bulletin in output.bulletins.items():
            self._hear(peer, bulletin, now, news)

    def _state_of(self, instance: str) -> _State | None:
        return self._states.get(feed_of(instance) or "")

    def _pass_ticks(self, wall_ms: int, now: float, wall: float, news: News) -> None:
        """Only the latest tick of each feed counts: those that were missed are not filled in."""
        starts, stops = list[int](), list[int]()
        for name, state in self._states.items():
            tick_ms = wall_ms - wall_ms % state.feed.every_ms
            starts.append(tick_ms)
            stops.append(tick_ms + state.feed.every_ms)
            if tick_ms == state.tick_ms:
                continue
            started, state.tick_ms = state.tick_ms is not None, tick_ms
            health = self.health(name, now, wall)
            self._search(state, wall, news, trust_clock=health.stale != "clock-off")
            if started and self._begins(state, tick_ms, health):
                self._propose(state, tick_id(name, tick_ms), now, wall, news)
        self._quiet_ms = range(max(starts), min(stops))

    def _begins(self, state: _State, tick_ms: int, health: Health) -> bool:
        """A tick that is not decided takes up room for long. If peers begin one anyway, this node joins them.

        Ticks that come faster than decisions would slow those further. So a feed that lags past its patience
        leaves gaps about as long as the excess. They are powers of two, so all nodes share the rarer ticks.
        """
        feed = state.feed
        if health.stale == "clock-off" or health.readers < self._parameters.quorums.available:
            state.able_since_ms = None
            return False
        since_ms = state.able_since_ms = min(state.able_since_ms or tick_ms, tick_ms)
        lag_ms = tick_ms - max(since_ms, unix_ms_of(health.value or "") or 0)
        periods = max(1, min(lag_ms - state.patience_ms, _LONGEST_GAP_MS) // feed.every_ms)
        return tick_ms % (feed.every_ms << (periods.bit_length() - 1)) == 0

    def _propose(self, state: _State, instance: str, now: float, wall: float, news: News) -> None:
        feed, reading, tick_ms = state.feed, state.reading, unix_ms_of(instance)
        if reading is None or tick_ms is None or tick_ms % feed.every_ms:
            return
        lead_ms = tick_ms - 1000 * wall
        if max(abs(lead_ms), lead_ms + 1000 * state.reading_age(now, wall)) > feed.max_age_ms:
            return
        if instance != self._storage.feeds[feed.name].value:
            # It may have joined this tick early. A node with no room misses the tick, like one that is down.
            with suppress(Conflict, Overloaded):
                self._participant.propose({instance: as_input(self._parameters, reading.vector)}, now)
                news.proposed.append((instance, reading.vector))

    def _search(self, state: _State, wall: float, news: News, *, trust_clock: bool) -> None:
        """For a tick that was decided before this start, or while it was too far ahead."""
        name = state.feed.name
        horizon = tick_id(name, state.horizon_ms(wall))
        if trust_clock:
            after = max(f"{name}:", state.searched_upto, self._storage.feeds[name].value)
            if found := self._storage.newest_decided_tick(after, horizon):
                self._consider(state, found, wall, news)
        state.searched_upto = horizon if trust_clock else ""

    def _consider(self, state: _State, instance: str, wall: float, news: News) -> None:
        name, tick_ms = state.feed.name, unix_ms_of(instance)
        newest = news.values.get(name) or self._storage.feeds[name].value
        if instance > newest and tick_ms is not None and tick_ms <= state.horizon_ms(wall):
            news.values[name] = instance

    def _hear(self, peer: int, bulletin: Bulletin, now: float, news: News) -> None:
        self.reports.record(peer, bulletin, now)
        for name, state in self._states.items():
            if (theirs := self.reports.declared(peer, name)) != state.feed and (
                peer,
                name,
            ) not in self._warned:
                self._warned.add((peer, name))
                news.dissent.append((peer, state.feed, theirs))

    def _post_soon(self) -> None:
        self._post_at = self._posted_at + _BULLETIN_GAP_SECONDS
        self.deadline = min(self.deadline, self._post_at)

    def _post(self, wall_ms: int, now: float, wall: float) -> None:
        for state in self._states.values():
            state.advertised = state.has_reading(now, wall)
        rows = tuple(
            [(name, s.feed.every_ms, s.feed.max_age_ms, s.advertised) for name, s in self._states.items()]
        )
        self._participant.post_bulletin(Bulletin(max(0, wall_ms), rows))
        self._posted_at, self._post_at = now, now + BULLETIN_SECONDS
