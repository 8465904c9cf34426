"""The simulator finds nothing in the real machines, and finds each planted fault."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest

from bvc.protocol import ALGORITHMS
from bvc.protocol.algorithms.fast import Fast
from bvc.protocol.faults import FaultKind
from bvc.protocol.simulator import Choices, Tally, simulate, simulate_many
from bvc.protocol.simulator.mix import draw
from bvc.protocol.simulator.scenario import MOMENTS, START_SECONDS, TICK_SECONDS, Crash, Outage
from bvc.protocol.simulator.world import run
from bvc.protocol.vectors import pack
from tests.protocol.scenarios import cluster, decided, passed, scenario

from . import planted

AMBUSHED = Choices(algorithm="identical", nodes=4, dim=1, liars=0, scheduler="apart")
WITHHELD = Choices(algorithm="fast", faults=1, dim=33, validity="box", behaviours=("withhold",))


def tally_of(seeds, choices=None, jobs=1):
    total = Tally()
    for batch in simulate_many(seeds, choices, jobs):
        total.merge(batch)
    return total


def test_the_default_mix_has_no_violation_and_takes_fast_deep():
    tally = tally_of(range(200))
    assert not tally.failures
    assert len(tally.counts) == 10
    assert tally.counts["fast"]["round 4"] >= tally.counts["fast"]["runs"] / 5
    assert tally.counts["identical"]["round 4"]
    assert all(
        sum(counts[name] for counts in tally.counts.values())
        for name in ("failed", "undecided", "restarts", "pruned", "refusals")
    )


@pytest.mark.slow
def test_thousands_of_seeds_have_no_violation():
    assert not tally_of(range(3000), jobs=2).failures


@pytest.mark.slow
def test_identical_has_no_violation_and_a_fifth_of_its_runs_need_a_leader():
    tally = tally_of(range(600), Choices(algorithm="identical"), jobs=2)
    assert not tally.failures
    assert tally.counts["identical"]["round 4"] >= tally.runs / 5


def test_a_run_is_the_same_in_another_process_with_other_hashes():
    code = "from bvc.protocol.simulator import simulate; print([simulate(seed).digest for seed in range(20)])"
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    printed = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    assert printed.stdout.strip() == str([simulate(seed).digest for seed in range(20)])


def checks_failed(given, machines):
    return {violation.check for violation in run(given, machines).violations}


@pytest.mark.parametrize(
    ("machines", "choices", "check"),
    [
        pytest.param(
            planted.small_echo_quorum,
            Choices(algorithm="fast", nodes=6, faults=1, behaviours=("equivocate",)),
            "agreement",
            id="an ECHO quorum of 2f+1 at n=6",
        ),
        pytest.param(
            planted.factory(planted.WithoutWitnesses),
            Choices(algorithm="witness", rule="midpoint", scheduler="apart"),
            "contraction",
            id="a round ended without witnesses",
        ),
        pytest.param(
            planted.factory(planted.Median),
            Choices(algorithm="fast", dim=2, validity="hull", behaviours=("corner",)),
            "validity",
            id="the median in place of the safe point",
        ),
        pytest.param(
            planted.factory(planted.AlwaysTheMean),
            Choices(algorithm="fast", nodes=5, dim=2, liars=0, scheduler="apart"),
            "agreement",
            id="fast without its all-but-f rule",
        ),
        pytest.param(
            planted.factory(planted.LeavesOnDeciding),
            Choices(algorithm="fast", nodes=4, dim=1),
            "leaving",
            id="leaving on deciding breaks the rule",
        ),
        pytest.param(
            planted.factory(planted.LeavesOnDeciding),
            Choices(algorithm="fast", nodes=4, dim=1),
            "termination",
            id="leaving on deciding strands a node",
        ),
        pytest.param(
            planted.factory(planted.ShortCutOnAQuorum),
            Choices(
                algorithm="fast", nodes=5, faults=1, dim=2, behaviours=("equivocate",), scheduler="apart"
            ),
            "agreement",
            id="the short cut on n-f equal sets",
        ),
        pytest.param(
            planted.factory(planted.FinalOnTooFewEqualSets),
            Choices(algorithm="fast", nodes=4, dim=1, behaviours=("false-witness",), scheduler="apart"),
            "agreement",
            id="a value final on f+1 equal sets",
        ),
        pytest.param(
            planted.factory(planted.StopsVotingOnDeciding),
            Choices(algorithm="fast", nodes=4, dim=1),
            "termination",
            id="no votes after deciding",
        ),
        pytest.param(
            planted.TrustsUnequalDigests,
            Choices(algorithm="exact", faults=1),
            "agreement",
            id="exact unconfirmed on unequal digests",
        ),
        *(
            pytest.param(planted.factory(machine), WITHHELD, "termination", id=machine.__name__)
            for machine in (planted.KeepsNoEchoes, planted.AsksOnlyOneEchoer)
        ),
        *(
            pytest.param(planted.identical(machine), AMBUSHED, check, id=f"identical, {machine.__name__}")
            for machine, check in [
                (planted.FinalOnFMarks, "agreement"),
                (planted.IgnoresMarks, "agreement"),
                (planted.FinalOnEqualValuesInRound3, "agreement"),
                (planted.TheMeanInRound3, "agreement"),
                (planted.NeverWaitsLonger, "rounds"),
            ]
        ),
    ],
)
def test_a_planted_fault_is_caught(machines, choices, check):
    drawn = (draw(seed, choices) for seed in range(500))
    caught = next((given for given in drawn if check in checks_failed(given, machines)), None)
    assert caught is not None
    passed(caught)


class Slanders(Fast):
    def _leave(self):
        self.blame((self.me + 1) % self.parameters.nodes, FaultKind.EQUIVOCATION)
        super()._leave()


class NeverLeaves(Fast):
    def _leave(self):
        super()._leave()
        self.finished = False


class NeverFindsAValueFinal(Fast):
    def _first_final_round(self):
        return super()._first_final_round() + 2


class Raises(Fast):
    def _leave(self):
        raise KeyError


class ForgetsWhatItSaid(Fast):
    """After a restart, it ignores its own log and what its peers say of its input."""

    acted = False

    def advance(self, now, expected):
        self.acted = True
        self.input = self.input and pack((now, now))
        return super().advance(now, expected)

    def receive(self, sender, message):
        return (sender == self.me and not self.acted) or super().receive(sender, message)


@pytest.mark.parametrize(
    ("machine", "check"),
    [
        (Slanders, "blame"),
        (NeverLeaves, "memory"),
        (NeverFindsAValueFinal, "rounds"),
        (Raises, "exception"),
        (ForgetsWhatItSaid, "consistency"),
    ],
)
def test_the_other_checks_can_fail_too(machine, check):
    parameters, crashes = cluster("fast", epsilon=0.01), (Crash(0, 1, "after-send"),)
    tries = (scenario(parameters, seed=seed, scheduler="apart", crashes=crashes) for seed in range(20))
    assert any(check in checks_failed(given, planted.factory(machine)) for given in tries)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("everyone", [False, True], ids=["one node", "all nodes"])
def test_a_crash_at_any_moment_of_any_step_changes_nothing(algorithm, everyone):
    parameters = cluster(algorithm, dim=1)
    # With a liar that helps only some, the others need the node that crashed. Synchronous rounds count it.
    liars = {} if parameters.synchronous else {3: "equivocate"}
    base = scenario(
        parameters, liars=liars, scheduler="lockstep", timely=parameters.synchronous and not everyone
    )
    victims, step, restarts = base.honest if everyone else [0], 0, 1
    while restarts:
        step += 1
        for moment in MOMENTS[:3]:
            given = replace(base, crashes=tuple(Crash(node, step, moment) for node in victims))
            restarts = (passed if parameters.synchronous and everyone else decided)(given).restarts
    assert step > 4


@pytest.mark.parametrize("algorithm", ["fast", "identical", "witness", "simple-async"])
def test_nodes_that_crash_whenever_they_speak_still_decide(algorithm):
    given = scenario(cluster(algorithm, dim=1), liars={3: "twin"}, instances=2)
    outcome = decided(replace(given, fragile=frozenset(given.honest)))
    assert outcome.restarts >= 2 * len(given.honest)


@pytest.mark.parametrize("algorithm", ["exact", "simple-sync"])
def test_a_stall_past_delta_ends_in_failure_with_a_reason(algorithm):
    base, endings = (
        scenario(cluster(algorithm, dim=1, epsilon=0.01), scheduler="lockstep", timely=False),
        set(),
    )
    # The last input comes within the grace, but after the clocks have started.
    proposals = (*base.proposals[:3], base.proposals[3]._replace(at=START_SECONDS + 5 * TICK_SECONDS))
    for ticks in range(8):
        stall = Outage("stall", ((0, 2), (0, 3), (1, 2), (1, 3)), START_SECONDS + ticks * TICK_SECONDS, 3.0)
        given = replace(base, proposals=proposals, outages=(stall,))
        records = passed(given).instances["i0"].records.values()
        endings |= {(record.status, "δ" in (record.reason or "")) for record in records}
    assert endings == {("decided", False), ("failed", True)}


@pytest.mark.parametrize("algorithm", ["simple-sync", "witness", "simple-async"])
def test_rounding_does_not_carry_midpoint_past_epsilon(algorithm):
    """Two halvings of 0.4 leave 0.1 exactly, with no room for rounding. So there is a third."""
    parameters = cluster(algorithm, dim=1, upper=0.4, epsilon=0.1)
    inputs = [(0.4 * (node % 2),) for node in range(parameters.nodes)]
    spreads = set()
    for seed in range(12):
        given = scenario(parameters, inputs, seed=seed, liars={0: "equivocate"}, scheduler="apart")
        decisions = [x for (x,) in decided(given).instances["i0"].decisions.values()]
        spreads.add(max(decisions) - min(decisions))
    assert max(spreads) <= 0.1
    if algorithm != "witness":
        # The schedule was the worst: no round did better than to halve the range.
        assert max(spreads) == pytest.approx(0.4 / 2**parameters.rounds)


def test_wide_area_latency_follows_the_message_delays():
    fast, witness = (
        tally_of(
            range(2), Choices(algorithm=algorithm, scheduler="wide-area", epsilon=0.01)
        ).latencies_seconds
        for algorithm in ("fast", "witness")
    )
    # The longest link among five nodes takes about 0.14 s.
    assert 0.14 < min(fast) <= max(fast) < 6 * 0.2
    assert min(witness) > 5 * max(fast)
