"""The simulator finds nothing in a feed's rules, and finds each fault that is planted in them."""

from dataclasses import replace

import pytest

from bvc.protocol import distances
from bvc.protocol.feeds import ticker
from bvc.protocol.feeds.peer_reports import PeerReports
from bvc.protocol.replica.storage.memory import MemoryStorage
from bvc.protocol.replica.storage.watermarks import Kept, Watermarks
from bvc.protocol.simulator import simulate

SEEDS = range(48, 5000, 50)


def a_reading_never_ages(patch):
    patch.setattr(ticker._State, "reading_age", lambda state, *_: 0.0 if state.reading else 1e9)


def an_old_reading_is_proposed(patch):
    def propose(self, state, instance, now, wall, news, propose=ticker.Ticker._propose):
        renewed = replace(state, reading=state.reading and state.reading._replace(now=now, wall=wall))
        propose(self, renewed, instance, now, wall, news)

    patch.setattr(ticker.Ticker, "_propose", propose)


def a_tick_far_ahead_is_the_value(patch):
    patch.setattr(ticker._State, "horizon_ms", lambda *_: 200_000_000_000_000)


def one_peer_is_believed_about_the_time(patch):
    create = PeerReports.__init__
    patch.setattr(
        PeerReports,
        "__init__",
        lambda reports, quorums: create(reports, quorums) or vars(reports).update(_witnesses=1),
    )


def the_value_is_pruned(patch):
    patch.setattr(Watermarks, "is_value", lambda *_: False)


def the_last_decision_is_the_value(patch):
    def lift(feeds, *, marks=(), values=()):
        for value in values:
            feeds._kept["room"] = Kept(value=value)

    patch.setattr(Watermarks, "lift", lift)
    patch.setattr(
        ticker.Ticker, "_consider", lambda _, _state, tick, _wall, news: news.values.update(room=tick)
    )


def a_restart_forgets_the_mark(patch):
    def recover(store, recover=MemoryStorage.recover):
        store.feeds = Watermarks([("room", Kept(value=store.feeds["room"].value))])
        return recover(store)

    patch.setattr(MemoryStorage, "recover", recover)


def a_time_is_ignored(patch):
    push = ticker.Ticker.push
    patch.setattr(ticker.Ticker, "push", lambda *arguments: push(*arguments[:5]))


def distances_go_to_the_wrong_nodes(patch):
    patch.setattr(distances, "pack", lambda each, pack=distances.pack: pack(each[::-1]))


def the_spread_is_the_largest_distance(patch):
    patch.setattr("bvc.protocol.simulator.distances.spread_of", lambda each, _: max(each, default=None))


@pytest.mark.parametrize(
    ("plant", "words", "first"),
    [
        (a_reading_never_ages, "its reading's age", 0),
        (an_old_reading_is_proposed, "not of its time", 0),
        (a_tick_far_ahead_is_the_value, "far ahead", 29),
        (one_peer_is_believed_about_the_time, "wrong about its clock", 2),
        (the_value_is_pruned, "holds no decision", 2),
        (the_last_decision_is_the_value, "went back", 13),
        (a_restart_forgets_the_mark, "no longer knows", 25),
        (a_time_is_ignored, "to a reading that was", 2),
        (distances_go_to_the_wrong_nodes, "wrong distance", 0),
        (the_spread_is_the_largest_distance, "past every honest", 6),
    ],
)
def test_a_planted_fault_is_caught(plant, words, first, monkeypatch):
    """`first` skips the seeds that are known to miss it."""
    with monkeypatch.context() as patch:
        plant(patch)
        seed = next(s for s in SEEDS[first:] if any(words in v.detail for v in simulate(s).violations))
    outcome = simulate(seed)
    assert outcome.scenario.feed and not outcome.violations
