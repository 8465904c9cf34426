"""How long synchronous rounds wait for a node: until it is surely faulty, and no longer."""

from dataclasses import replace

import pytest

from bvc.protocol.algorithms import synchronous
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.behaviours.wrapper import Wrapper
from bvc.protocol.simulator import schedulers
from bvc.protocol.simulator.scenario import START_SECONDS, TICK_SECONDS, Outage
from bvc.protocol.simulator.world import run
from tests.protocol.scenarios import cluster, decided, scenario

DELTA, GRACE = 0.25, 1.0
TIMING = {"delta_seconds": DELTA, "grace_seconds": GRACE}


class ExpectsNobody(Wrapper):
    """Pacing's view of who is present is only a hint, so the proof must hold when it is wrong."""

    def advance(self, now, expected):
        self.inner.input = self.input
        return self.inner.advance(now, set())


def expecting_nobody(*arguments):
    return ExpectsNobody(create_machine(*arguments))


@pytest.mark.parametrize("algorithm, faults", [("exact", 1), ("exact", 2), ("simple-sync", 1)])
@pytest.mark.parametrize("expected, wait", [(False, 2 * DELTA), (True, GRACE + 3 * DELTA)])
def test_absent_nodes_cost_one_wait_however_many_rounds_there_are(algorithm, faults, expected, wait):
    parameters = cluster(algorithm, faults=faults, epsilon=0.01, **TIMING)
    given = scenario(parameters, liars=dict.fromkeys(range(faults), "silent"), scheduler="lockstep")
    instance = decided(given, create_machine if expected else expecting_nobody).instances["i0"]
    messages_seconds = DELTA / 8 + (parameters.rounds + 6) * TICK_SECONDS
    assert wait <= instance.decided_at - instance.proposed_at <= wait + messages_seconds


class LastIsFar(schedulers.Lockstep):
    def delay_seconds(self, sender, receiver, now):
        return DELTA - TICK_SECONDS if 3 in (sender, receiver) else TICK_SECONDS


@pytest.fixture
def late_and_far(monkeypatch):
    """The last node's frames take as long as they may, and its input comes as late."""
    monkeypatch.setitem(schedulers.BY_NAME, "last-is-far", LastIsFar)
    base = scenario(cluster("exact", **TIMING), scheduler="last-is-far")
    *prompt, last = base.proposals
    return replace(base, proposals=(*prompt, last._replace(at=START_SECONDS + GRACE)))


def tolerated(outcome):
    """With the fewest nodes, this falls to 0 as soon as one input is left out."""
    return {record.tolerated for record in outcome.instances["i0"].records.values()}


def test_an_honest_node_is_never_taken_for_dead(late_and_far):
    assert tolerated(decided(late_and_far, expecting_nobody)) == {1}


def test_a_shorter_wait_for_start_would_lose_an_honest_input(late_and_far, monkeypatch):
    monkeypatch.setattr(synchronous, "_DELAYS_TO_START", 1.75)
    assert 0 in tolerated(run(late_and_far, expecting_nobody))


def test_a_linked_node_that_stalls_past_two_delays_keeps_its_input():
    """δ is broken here, so nothing is promised. But the round's own deadline has not passed."""
    base = scenario(cluster("exact", **TIMING), scheduler="lockstep", timely=False)
    stall = Outage("stall", ((0, 3), (1, 3), (2, 3)), START_SECONDS, START_SECONDS + 4 * DELTA)
    assert tolerated(decided(replace(base, outages=(stall,)))) == {1}
