"""Ids of ticks, a feed's settings, and the clusters that cannot keep up with one."""

import pytest

from bvc.protocol import ALGORITHMS, ConfigurationError
from bvc.protocol.feeds.declaration import Feed, check_feeds
from bvc.protocol.ticks import feed_of, tick_id, unix_ms_of
from tests.protocol.rig import smallest


def test_an_id_is_the_name_and_the_time_in_utc():
    assert tick_id("room", 1_797_646_680_250) == "room:20261219T021800.250Z"
    assert unix_ms_of("room:20261219T021800.250Z") == 1_797_646_680_250
    assert unix_ms_of(tick_id("a.b", 0)) == 0


@pytest.mark.parametrize(
    "instance",
    ["room", "room:7", "a:b:20261219T021800.000Z", "room:20261219T021800Z", "r:20261219T021800.000Z0"],
)
def test_other_ids_are_no_ticks(instance):
    assert feed_of(instance) is None and unix_ms_of(instance) is None


def test_a_date_that_does_not_exist_has_no_time():
    assert feed_of(tick := "room:20261319T021800.000Z") == "room" and unix_ms_of(tick) is None


def test_the_default_age_is_three_periods_and_at_least_five_seconds():
    assert Feed.declare("a", 0.25) == ("a", 250, 5000)
    assert Feed.declare("a", 60) == ("a", 60_000, 180_000)
    assert Feed.declare("a", 1.1, 0.3) == ("a", 1100, 300)


@pytest.mark.parametrize(
    "settings",
    [
        *[(name, 1) for name in ("", "a:b", "-a", "a\n", "é", "a" * 65)],
        *[("a", seconds) for seconds in (0, -1, 0.001, 0.0105, 1e9, float("nan"), float("inf"))],
        ("a", 1, 0),
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ConfigurationError, match="feed"):
        Feed.declare(*settings)


@pytest.mark.parametrize("algorithm", sorted({*ALGORITHMS} - {"simple-sync"}))
def test_most_algorithms_take_a_tick_a_second(algorithm):
    assert check_feeds(smallest(algorithm), [Feed.declare("a", 1)]) is None


@pytest.mark.parametrize(
    ("parameters", "reason", "seconds"),
    [
        (smallest("simple-sync"), "one slow node", 30),
        (smallest("exact", delta_seconds=2), "one slow node", 10),
        (smallest("witness", rule="reports", epsilon=1e-9), "cannot keep up", 60),
    ],
)
def test_a_slow_algorithm_needs_a_longer_period(parameters, reason, seconds):
    with pytest.raises(ConfigurationError, match=reason):
        check_feeds(parameters, [Feed.declare("a", 0.5)])
    check_feeds(parameters, [Feed.declare("a", seconds)])
