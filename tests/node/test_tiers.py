"""Topics give way to those with a larger f. The clock is virtual, and a turn takes as long as it says."""

import heapq
import math
import time
from itertools import count
from types import SimpleNamespace

import pytest

from bvc.node import limits, tiers
from bvc.node.network import budget
from bvc.protocol import Parameters


class Loop:
    def __init__(self):
        self.now, self._timers, self._order = 1000.0, [], count()

    def call_later(self, seconds, callback, context=None):
        heapq.heappush(self._timers, (self.now + seconds, next(self._order), callback))

    def call_soon(self, callback, context=None):
        self.call_later(0, callback)

    def run(self, seconds):
        end = self.now + seconds
        while self._timers and self.now < end:
            due, _, callback = heapq.heappop(self._timers)
            self.now = max(self.now, due)
            callback()


@pytest.fixture
def loop(monkeypatch):
    loop = Loop()
    monkeypatch.setattr(tiers, "asyncio", SimpleNamespace(get_running_loop=lambda: loop))
    for module in (tiers, budget):
        monkeypatch.setattr(module, "time", SimpleNamespace(**vars(time) | {"monotonic": lambda: loop.now}))
    return loop


BUSY, IDLE = math.inf, 0.0


def tier_below(*commits, faults=0, algorithm="fast"):
    """Each topic above it last committed at one of these times."""
    tier, shape = tiers.Tier(faults, [1, 2]), Parameters(nodes=9, faults=2, dim=1)
    own = Parameters(nodes=9, faults=faults, dim=1, algorithm=algorithm), SimpleNamespace(committed_at=BUSY)
    tier.rank([own, *((shape, SimpleNamespace(committed_at=at)) for at in commits)])
    return tier


def endless(loop, tier, seconds):
    """A topic that always wants another turn. Gives the times at which it has had one."""
    turns = []

    def turn():
        turns.append(loop.now)
        loop.now += seconds
        tier.schedule(turn)

    tier.schedule(turn)
    return turns


@pytest.mark.parametrize(("above", "share"), [((), 1), ((IDLE, IDLE), 1 / 2), ((IDLE, BUSY), 1 / 16)])
def test_overrun_topics_get_their_share_together_and_in_turn(loop, above, share):
    tier = tier_below(*above)
    heavy, light = endless(loop, tier, 0.05), endless(loop, tier, 0.001)
    loop.run(100)
    assert (0.05 * len(heavy) + 0.001 * len(light)) / 100 == pytest.approx(share, rel=0.03)
    assert abs(len(heavy) - len(light)) <= 1


def test_a_light_load_never_waits_even_beside_a_busy_topic(loop):
    tier, waits = tier_below(BUSY), []
    for _ in range(50):
        for _ in range(6):
            tier.schedule(lambda asked=loop.now: waits.append(loop.now - asked))
            tier.schedule(lambda: setattr(loop, "now", loop.now + 0.005))
            loop.run(1)
        loop.now += 1
    assert len(waits) == 300 and not any(waits)


def test_reading_a_link_gives_way_too(loop):
    budgets = [tier.budgets[1] for tier in (tier_below(), tier_below(IDLE), tier_below(BUSY))]
    for each in budgets:
        each.charge(limits.BURST_SECONDS * 0.9)
    top, idle, busy = (each.pause_seconds() for each in budgets)
    assert 0 == top < idle < busy


@pytest.mark.parametrize(("faults", "share"), [(1, 1 / 2), (0, 1 / 16)])
def test_a_synchronous_topic_whose_validity_rests_on_delays_keeps_its_half(loop, faults, share):
    turns = endless(loop, tier_below(BUSY, faults=faults, algorithm="exact"), 0.05)
    loop.run(100)
    assert 0.05 * len(turns) / 100 == pytest.approx(share, rel=0.03)
