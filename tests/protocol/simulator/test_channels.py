"""The simulator finds each fault that is planted in the replica, and none in mere waiting."""

from random import Random

import pytest

from bvc.protocol.algorithms import rounds
from bvc.protocol.pacing.waits import Waits
from bvc.protocol.simulator import Choices, simulate
from bvc.protocol.simulator.liars import LIARS, PROMPT
from bvc.protocol.simulator.mix import draw
from bvc.protocol.simulator.scenario import TICK_SECONDS
from bvc.protocol.simulator.world import run

from . import old_rules
from .mixed import mixed_outcomes

SEEDS = range(500)


def small(algorithm="exact", **choices):
    """The cheapest runs that have the fault in them."""
    return Choices(algorithm=algorithm, **{"faults": 1, "dim": 1, "validity": "hull"} | choices)


def wide(**choices):
    return small(**{"dim": 9000, "validity": "box"} | choices)


PLANTED = [
    (old_rules.drops_are_forgotten, small(liars=0), "delivery", "never opened"),
    (old_rules.ready_at_once, small(liars=0), "readiness", "is ready"),
    (old_rules.ready_only_after_every_log, small(behaviours=("false-control",)), "readiness", "still behind"),
    (
        old_rules.one_peer_evicts_anothers_messages,
        small("fast", faults=2, liars=1, behaviours=("seer",)),
        "delivery",
        "never got",
    ),
    (
        old_rules.one_peer_evicts_anothers_messages,
        small(faults=2, liars=1, behaviours=("seer",)),
        "delivery",
        "punctual input",
    ),
    (old_rules.an_expired_id_takes_no_input, small(behaviours=("seer",)), "expiry", "expired"),
    (old_rules.an_expired_id_takes_no_input, small("fast", liars=0), "expiry", "expired"),
    (old_rules.peers_instances_cause_a_429, small("fast"), "expiry", "undecided at once"),
    (
        old_rules.every_wait_lasts_the_grace,
        small("fast", behaviours=("half-caught",)),
        "pacing",
        "on average",
    ),
    (old_rules.padding_is_kept, small("fast", behaviours=("pad",)), "memory", "keeps a message"),
    (old_rules.padding_is_kept, small("simple-sync", behaviours=("pad",)), "memory", "keeps a message"),
    (old_rules.the_buffers_have_no_limit, small(behaviours=("flood",)), "memory", "ids"),
    (old_rules.later_work_is_free, small(behaviours=("leech",)), "accounting", "for the liars"),
    (
        old_rules.dropped_words_are_asked_for_only_if_undecided_for_long,
        small("simple-async"),
        "delivery",
        "never got",
    ),
    (old_rules.loading_puts_off_the_pruning, small(behaviours=("pester",)), "pruning", "put it off"),
    (old_rules.drops_are_not_saved, small(liars=0), "delivery", "never"),
    (old_rules.a_loaded_instance_speaks_after_its_pruning, small("simple-async"), "pruning", "after pruning"),
    (old_rules.a_rejoined_node_votes_everywhere, small("fast", liars=0), "rejoining", "voted"),
    (old_rules.one_peer_can_stop_a_node, small(behaviours=("false-control",)), "rejoining", "was stopped"),
    (old_rules.other_peers_are_not_probed, small(liars=0), "delivery", "never opened"),
    (old_rules.waste_counts_as_a_lie, small("fast", behaviours=("provoke",)), "punctuality", "left out"),
    (old_rules.waste_counts_as_a_lie, small("fast", liars=0), "blame", "as caught"),
    (old_rules.logs_are_read_again_for_ever, small(liars=0), "silence", "never come to rest"),
    (old_rules.vain_loads_hold_up_answers, wide(behaviours=("provoke",)), "delivery", "punctual input"),
    (
        old_rules.asks_are_long_and_unordered,
        wide(dim=17_000, behaviours=("provoke",)),
        "delivery",
        "punctual input",
    ),
    (old_rules.patience_never_grows, small(liars=0), "delivery", "never opened"),
    (
        old_rules.geometry_goes_with_an_eviction,
        small("fast", behaviours=("rouse",)),
        "accounting",
        "geometry",
    ),
    (
        old_rules.probes_are_priced_without_their_bytes,
        wide(faults=2, liars=1, behaviours=("bait",)),
        "accounting",
        "probes",
    ),
    (old_rules.a_throttled_leader_is_left_out, small("identical"), "punctuality", "left it out"),
    (
        old_rules.a_missing_echo_is_held_against_the_echoer,
        small("fast", behaviours=("skimp",)),
        "punctuality",
        "given up",
    ),
    (old_rules.only_the_fastest_lists_are_read, small(liars=0), "rejoining", "lost a tombstone"),
    (old_rules.a_restart_forgets_the_speakers, small("fast", liars=0), "rejoining", "voted"),
    (old_rules.a_superseded_incarnation_counts, small(liars=0), "rejoining", "took the word"),
    (old_rules.a_new_key_voids_nothing, small(liars=0), "rejoining", "took the word"),
    (old_rules.an_old_cluster_file_will_do, small(liars=0), "rejoining", "old cluster file"),
    (old_rules.a_rollback_can_be_outgrown, small(liars=0), "rejoining", "nobody noticed"),
    (old_rules.positions_follow_the_clock_alone, small(liars=0), "rejoining", "twice"),
]

# Where a search from 0 would take long, it starts at the seed that last caught the fault, and goes round.
LIKELY_SEEDS = {
    old_rules.vain_loads_hold_up_answers: 22,
    old_rules.asks_are_long_and_unordered: 47,
    old_rules.a_throttled_leader_is_left_out: 130,
    old_rules.only_the_fastest_lists_are_read: 405,
    old_rules.a_superseded_incarnation_counts: 212,
    old_rules.positions_follow_the_clock_alone: 99,
    old_rules.dropped_words_are_asked_for_only_if_undecided_for_long: 62,
    old_rules.a_loaded_instance_speaks_after_its_pruning: 63,
}


@pytest.mark.parametrize(
    ("plant", "choices", "check", "words"),
    PLANTED,
    ids=[f"{plant.__name__}-{choices.algorithm}" for plant, choices, *_ in PLANTED],
)
def test_a_fault_in_the_replica_is_caught(plant, choices, check, words):
    def shows(seed):
        return any(found == check and words in detail for found, detail in simulate(seed, choices).violations)

    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        first = LIKELY_SEEDS.get(plant, 0)
        caught = next(filter(shows, [*SEEDS[first:], *SEEDS[:first]]), None)
    assert caught is not None
    assert not simulate(caught, choices).violations


@pytest.mark.parametrize("liar", LIARS)
def test_each_of_the_simulators_own_liars_changes_a_run_and_breaks_nothing(liar):
    lying, honest = (
        [simulate(seed, small(nodes=4, byzantine={3: name})) for seed in range(2)]
        for name in (liar, "bvc.protocol.behaviours:Behaviour")
    )
    assert not any(outcome.violations for outcome in lying)
    assert [outcome.digest for outcome in lying] != [outcome.digest for outcome in honest]


def test_the_mix_has_each_mishap_and_liar():
    drawn = [draw(seed, Choices()) for seed in range(1000)]
    assert {liar for given in drawn for liar in given.liars.values()} >= LIARS.keys()
    assert {liar for given in drawn if given.paced for liar in given.liars.values()} == set(PROMPT)
    losses = [loss for given in drawn for loss in given.losses]
    assert len({(loss.backup_at is None, loss.careless) for loss in losses}) == 4
    assert len({loss.clock for loss in losses}) == 4 and any(len(given.losses) > 2 for given in drawn)
    assert all(
        any(getattr(loss, trouble) for loss in losses) for trouble in ("running", "killed_after", "paused")
    )
    assert all(
        any(getattr(given, kind) for given in drawn)
        for kind in ("punctual", "evicts_eagerly", "latency_seconds")
    )
    assert any(given.restarts and not given.expires for given in drawn)
    assert any(given.retention and len(given.retention.nodes) < len(given.honest) for given in drawn)


def test_todays_replicas_work_beside_the_releases():
    outcomes = list(mixed_outcomes(0, 40))
    assert not [outcome.violations for outcome in outcomes if outcome.violations]
    assert (
        sum(bool(instance.decisions) for outcome in outcomes for instance in outcome.instances.values()) > 20
    )


def test_no_way_of_waiting_costs_anything_but_time(monkeypatch):
    random, held = Random(0), []

    class RandomWaits(Waits):
        """Holds each message back for a time of its own, or not, whatever has arrived."""

        def _chance(self, *wait):
            held.append(random.random() < 0.7 and self._lasts(wait, random.choice((1, 4, 20)) * TICK_SECONDS))
            return held[-1]

        def for_more_votes(self, number, kind, *_):
            return self._chance(number, kind)

        def for_more_values(self, number, *_):
            return self._chance(number, "values")

        def for_need_of_liars(self, number, *_):
            return self._chance(number, "liars")

    monkeypatch.setattr(rounds, "Waits", RandomWaits)
    for seed in range(30):
        violations = run(draw(seed, Choices(algorithm="fast", faults=1))).violations
        assert {violation.check for violation in violations} <= {"pacing"}, seed
    assert sum(held) > 1000


def test_a_node_that_is_overtaken_again_and_again_does_not_give_up_on_its_own_votes():
    outcome = simulate(915769)
    assert outcome.scenario.punctual and not outcome.violations


@pytest.mark.parametrize("seed", [705633, 709133, 709484])
def test_the_checks_ask_for_no_more_than_is_promised(seed):
    """A rejoin that is yet to be committed, a restored node's own input, and words that a peer has pruned."""
    outcome = simulate(seed)
    assert not outcome.violations and (outcome.scenario.losses or outcome.scenario.retention)
