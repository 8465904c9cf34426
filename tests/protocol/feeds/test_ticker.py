"""A feed's rules, told as stories in virtual time."""

from collections import defaultdict
from random import Random
from types import SimpleNamespace

import pytest

from bvc.protocol import Conflict
from bvc.protocol.feeds import ticker
from bvc.protocol.feeds.declaration import Feed
from bvc.protocol.feeds.ticker import Ticker
from bvc.protocol.guarantees import is_valid
from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica import frames
from bvc.protocol.replica.instances.scheduler import Scheduler
from bvc.protocol.replica.storage import Batch
from bvc.protocol.replica.storage.memory import MemoryStorage
from bvc.protocol.ticks import tick_id
from tests.protocol.rig import Rig, input_of, smallest

EPOCH = 1_800_000_000
ROOM = Feed.declare("room", 1, 3)
STEP = 1 / 16


def tick(seconds):
    return tick_id("room", round(1000 * (EPOCH + seconds)))


class Site(Rig):
    """Five nodes with the feed. `errors` says how far ahead each one's clock is."""

    def __init__(self, algorithm="fast", feed=ROOM, others=(), puppets=()):
        self.feeds = defaultdict(lambda: feed, others)
        self.tickers, self.errors, self.dissent = {}, defaultdict(float), defaultdict(list)
        super().__init__(smallest(algorithm, nodes=5, grace_seconds=0.125), puppets)

    def _replica(self, node):
        replica = super()._replica(node)
        inner = SimpleNamespace(
            **{name: getattr(replica, name) for name in ("advance", "propose", "post_bulletin")}
        )
        own = self.tickers[node] = Ticker(self.parameters, [self.feeds[node]], inner, self.stores[node])

        def advance(now):
            output, news = own.advance(now, self.wall(node))
            self.dissent[node] += news.dissent
            return output

        replica.advance = advance
        return replica

    def wall(self, node):
        return EPOCH + self.now + self.errors[node]

    def push(self, node, vector=None):
        self.tickers[node].push("room", vector or input_of(node), self.now, self.wall(node))

    def live(self, seconds, sensors=None):
        for _ in range(round(seconds / STEP)):
            for node in self.replicas if sensors is None else sensors:
                self.push(node)
            self.step()
            self.run(STEP)

    def health(self, node):
        return self.tickers[node].health("room", self.now, self.wall(node))

    def values(self):
        return [self.health(node).value for node in self.replicas]

    def reasons(self):
        return [self.health(node).stale for node in self.replicas]


@pytest.mark.parametrize("algorithm", ["fast", "identical", "exact"])
def test_sensors_on_their_own_rhythms_give_a_valid_value_at_every_tick(algorithm):
    site, random = Site(algorithm, Feed.declare("room", 0.25)), Random(1)
    for step in range(80):
        for node, rhythm in enumerate((3, 5, 7, 11, 13)):
            if step % rhythm == 0:
                site.push(node, (10, 10) if node == 4 else (random.random(), random.random()))
        site.live(STEP, ())
    square = [(0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)]
    for node in range(4):
        decisions = [site.record(node, tick(k / 4)).decision for k in range(1, 20)]
        assert all(is_valid(site.parameters, decision, square) for decision in decisions)
    assert site.values() == [tick(4.75)] * 5


def test_when_sensors_stop_no_tick_is_invented_and_the_feed_resumes_with_them():
    site = Site()
    site.live(1.5)
    site.live(8, sensors=[0, 1])
    assert site.values() == [tick(4)] * 5 and site.health(0).age_seconds == 5.5
    assert site.reasons() == ["too-few-readings"] * 2 + ["no-reading"] * 3
    # The two that have readings do not fill their memory with ticks.
    assert site.status(0, tick(6)) is None
    site.live(1)
    assert site.values() == [tick(10)] * 5 and site.reasons() == [None] * 5
    assert site.status(0, tick(9)) is None


def test_a_value_that_is_still_fresh_is_no_reason_to_begin_ticks_without_a_quorum():
    site = Site(feed=Feed.declare("room", 0.25, 300))
    site.live(1)
    site.cut(0)
    site.live(10)
    # The last bulletins count for five seconds.
    assert site.health(0).stale is None and site.replicas[0].open_instances <= 21
    site.join(0)
    site.live(1)
    assert site.values() == [tick(11.75)] * 5


def test_a_feed_that_lags_thins_out_its_ticks_and_has_them_all_again_once_it_can(monkeypatch):
    site = Site(feed=Feed.declare("room", 0.25, 1))
    site.live(1)
    with monkeypatch.context() as patch:
        # The nodes are too busy to step any machine.
        patch.setattr(Scheduler, "take", lambda *_: [])
        for _ in range(120):
            for node in site.everyone:
                site.push(node)
            site.step()
            site.now += 0.25
    begun = [{k for k in range(4, 124) if site.record(node, tick(k / 4))} for node in site.everyone]
    assert begun == [begun[0]] * 5 and len(begun[0]) <= 12 and max(begun[0]) > 60
    assert site.reasons() == ["undecided"] * 5
    site.live(4)
    assert site.reasons() == [None] * 5
    assert [site.status(0, tick(k / 4)) for k in range(132, 140)] == ["decided"] * 8


def test_ticks_that_wait_out_a_silent_node_are_not_thinned(monkeypatch):
    monkeypatch.setattr(ticker, "_WINDOW_TICKS", 1)
    site = Site("exact", Feed.declare("room", 0.25, 30), puppets=[4])
    site.live(8)
    # A window of one tick would thin them from three periods on.
    assert site.health(0).age_seconds >= 0.75
    assert all(site.status(0, tick(k / 4)) for k in range(1, 32))


def test_bulletins_that_come_late_do_not_pass_for_a_wrong_clock():
    site = Site()
    site.live(1.5)
    site.hold(0)
    site.live(8)
    while any(queues := [site.links[peer, 0] for peer in range(1, 5)]):
        for peer, queue in enumerate(queues, 1):
            if queue:
                site.replicas[0].receive(peer, queue.popleft(), site.now)
        site.turn(0)
        assert abs(site.health(0).clock_error_seconds) < 0.25


@pytest.mark.parametrize("linked", [True, False])
def test_peers_whose_clocks_are_set_back_are_believed(linked):
    site = Site()
    site.live(1.5)
    if not linked:
        site.cut(0)
        site.live(8)
    site.errors.update(dict.fromkeys(range(1, 5), -4))
    if not linked:
        site.join(0)
    site.live(1.25)
    assert site.health(0).clock_error_seconds == pytest.approx(4, abs=0.1)


def test_a_slow_clock_joins_the_tick_that_its_peers_have_begun():
    site = Site()
    site.errors[0] = -2
    site.live(1.25)
    assert site.record(0, tick(1)).input == input_of(0) and 0 in site.record(1, tick(1)).heard
    assert site.values() == [tick(1)] * 5


@pytest.mark.parametrize("error", [3600, -3600])
def test_a_clock_that_jumps_says_so_and_harms_nobody(error):
    site = Site()
    site.live(2.5)
    site.errors[0] = error
    site.live(5)
    assert site.reasons() == ["clock-off", None, None, None, None]
    assert site.health(0).clock_error_seconds == pytest.approx(error, abs=0.1)
    assert site.values() == [tick(7) if error > 0 else None] + [tick(7)] * 4
    assert site.record(0, tick(7)).input is None and site.record(0, tick(error + 7)) is None
    site.errors[0] = 0
    site.live(1)
    assert site.reasons() == [None] * 5 and site.record(0, tick(8)).input


def test_a_restart_keeps_the_value_and_a_clock_set_back_shows_no_older_one():
    site = Site()
    site.live(6.5)
    site.restart(0)
    assert site.health(0).value == tick(6)
    site.errors[0] = -5
    site.restart(0)
    site.step()
    assert site.health(0)[:3] == (None, None, "clock-off")


def test_a_tick_that_was_decided_ahead_of_its_time_waits_for_it():
    site = Site()
    for instance in (tick(6), tick(1e8), "room:20271399T000000.000Z"):
        site.propose(instance)
    site.live(2.5)
    assert site.values() == [tick(2)] * 5
    site.stores[0].prune(tick(1e8))
    assert site.stores[0].feeds["room"].mark == ""
    site.live(1)
    assert site.values() == [tick(6)] * 5


def test_a_mark_refuses_old_ticks_but_ends_none_that_is_open():
    site = Site()
    site.propose(tick(-10), [0, 1])
    site.propose(tick(-20), [1])
    site.live(2.5)
    site.stores[0].prune(tick(1))
    assert [site.status(0, tick(k)) for k in (-20, -10, 0, 1, 2)] == [
        *("pruned", "pending", "pruned", "pruned", "decided")
    ]
    assert (tick(1), True) not in site.stores[0].ids("", 99)
    with pytest.raises(Conflict, match="pruned"):
        site.propose(tick(0), [0])
    # Node 0 had the second of these in its lobby before the mark passed.
    site.propose(tick(-10), [2, 3])
    site.propose(tick(-20), [2, 3, 4])
    site.live(1)
    site.check(tick(-10))
    assert site.status(1, tick(-20)) == "decided" and not site.said(0, 1, tick(-20))


def test_a_sleeper_that_gets_a_reading_is_open_on_disk_before_the_store_may_prune():
    site = Site()
    site.propose(tick(70), [1, 2])
    site.run(69)
    site.live(1 - STEP)
    assert site.record(0, tick(70)).life == "asleep"
    site.now = 70
    site.turn(0)
    assert site.record(0, tick(70))[1:4] == ("open", "pending", input_of(0))


def test_a_node_that_rejoins_adopts_the_mark_that_an_honest_peer_has_reached():
    site = Site()
    site.live(4.5)
    for node, marks in {
        1: [tick(1e6), tick_id("made-up", 1)],
        2: [tick(2)],
        3: [tick(2)],
        4: [tick(2)],
    }.items():
        site.stores[node].prune(tick(1))
        site.stores[node].prune(tick(2))
        site.stores[node].commit(Batch(marks=marks))
    site.stores[0] = MemoryStorage(7)
    site.stores[0].rejoin(10_000)
    site.restart(0)
    site.propose(tick(0), [0])
    site.live(1)
    assert not site.replicas[0].behind and site.stores[0].feeds.newest(9) == (tick(2),)
    assert site.status(0, tick(1)) == "pruned" and site.record(0, tick(0)).learner
    assert site.health(0).value == tick(5) and not site.faults


def test_a_peer_that_declares_it_differently_is_named_once():
    slower = Feed.declare("room", 2, 3)
    site = Site(others={3: slower}, puppets=[4])
    for every_ms in range(1, 50):
        lie = frames.Bulletin(0, (("room", every_ms, 1, True),))
        site.replicas[0].receive(4, frames.encode_frame(lie), site.now)
        site.say(4, 0, tick(every_ms * 60), Message(Kind.DONE, 0))
        site.live(STEP)
    assert sorted(site.dissent[0]) == [(3, ROOM, slower), (4, ROOM, ("room", 1, 1))]
    assert site.health(0).value == tick(2) and site.health(0).stale is None
