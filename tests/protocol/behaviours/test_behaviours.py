"""Every behaviour against every algorithm: the honest nodes decide, and the liar did what its name says."""

import struct
import textwrap
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import pytest

from bvc.geometry import in_hull
from bvc.protocol import ALGORITHMS, UsageError
from bvc.protocol.algorithms.identical import leader_of
from bvc.protocol.behaviours import BEHAVIOURS, Kind, Message, check_behaviour, create_participant
from bvc.protocol.bounds import SET_BASED
from bvc.protocol.replica import frames
from bvc.protocol.replica.storage.memory import MemoryStorage
from bvc.protocol.simulator import Outcome
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.simulator.world import run
from bvc.protocol.vectors import pack
from tests.protocol.scenarios import SETTINGS, Ears, cluster, decided, scenario

LIAR = 1
OPENINGS = (Kind.INIT, Kind.STATE, Kind.CHAINS)
LAST_WORDS = (Kind.VOUCH, Kind.DECISION)

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


class Evidence(NamedTuple):
    outcome: Outcome
    heard: dict
    """By listener, what the liar said in the first instance."""
    blamed_for: set

    def told(self, kinds, number=None):
        """By listener, the first value that it got in these kinds."""
        told = {}
        for listener, messages in self.heard.items():
            for message in messages:
                if message.kind in kinds and number in (None, message.round) and message.values:
                    told.setdefault(listener, message.values[0])
        return told

    def vectors(self, kinds, number=None):
        return {struct.unpack(">2d", value[:16]) for value in self.told(kinds, number).values()}

    @property
    def inputs(self):
        return list(self.outcome.instances["i0"].inputs.values())


@cache
def evidence(algorithm, behaviour):
    ears, parameters = Ears(), cluster(algorithm)
    given = scenario(parameters, instances=2, liars={LIAR: behaviour}, scheduler="lockstep")
    outcome = decided(given, ears)
    return Evidence(outcome, ears.heard["i0", LIAR], {fault.kind for fault in outcome.blamed})


def lone_liar(algorithm, behaviour, now=0.0):
    """A liar whose peers have asked for its log, and say nothing else."""
    parameters = cluster(algorithm)
    liar = create_participant(behaviour, parameters, 0, MemoryStorage(), HashSigner(0), SETTINGS, now, 0)
    for peer in range(1, parameters.nodes):
        liar.connected(peer)
        liar.receive(peer, frames.encode_frame(frames.Resume(0)), now)
    return liar


def entries(output):
    return [entry for _, data in output.frames for entry in getattr(frames.decode_frame(data), "entries", ())]


@every_algorithm
@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_honest_nodes_decide_under_rough_schedules(algorithm, behaviour):
    for seed, scheduler in enumerate(("random", "apart")):
        parameters = cluster(algorithm, dim=1 + seed, epsilon=0.02 if algorithm == "fast" else 0.5)
        decided(scenario(parameters, seed=seed, liars={seed: behaviour}, scheduler=scheduler, calm_at=1.0))


@pytest.mark.parametrize("behaviour", BEHAVIOURS)
def test_a_liar_saves_what_it_is_proposed(behaviour):
    liar = lone_liar("fast", behaviour)
    liar.propose({"a": (0.25, 0.5)}, 0.0)
    assert [(record.instance, record.input) for record in liar.advance(0.0).saved] == [
        ("a", pack((0.25, 0.5)))
    ]


@every_algorithm
def test_silent_says_nothing(algorithm):
    assert not evidence(algorithm, "silent").heard


@every_algorithm
def test_crash_reaches_only_some_peers_with_its_last_broadcast(algorithm):
    seen = evidence(algorithm, "crash")
    shorter, longer = sorted({tuple(seen.heard[node]) for node in seen.outcome.scenario.honest}, key=len)
    assert longer[: len(shorter)] == shorter
    assert not seen.told(LAST_WORDS)


@every_algorithm
def test_slow_reaches_some_peers_within_their_wait_and_some_after_it(algorithm):
    liar, parameters, reached_at = lone_liar(algorithm, "slow"), cluster(algorithm), {}
    liar.propose({"a": (0.25, 0.5)}, 0.0)
    now = 0.0
    while len(reached_at) < parameters.nodes - 1:
        for peer, data in liar.advance(now).frames:
            if getattr(frames.decode_frame(data), "entries", ()):
                reached_at.setdefault(peer, now)
        now = max(now, liar.deadline)
    wait = parameters.grace_seconds + parameters.synchronous * 3 * parameters.delta_seconds
    assert wait / 2 <= min(reached_at.values()) < wait < max(reached_at.values())


@every_algorithm
def test_outlier_is_far_away_in_every_round_that_has_vectors(algorithm):
    seen, parameters = evidence(algorithm, "outlier"), cluster(algorithm)
    [outlier] = seen.vectors(OPENINGS)
    assert min(map(abs, outlier)) >= 1e6
    if parameters.rule:
        assert seen.vectors(OPENINGS, parameters.rounds) == {outlier}
    assert not seen.blamed_for


@every_algorithm
def test_corner_is_inside_the_box_and_outside_the_hull(algorithm):
    seen = evidence(algorithm, "corner")
    # It may be late enough to have spoken in a later round first.
    [corner] = seen.vectors(OPENINGS, 0 if algorithm in SET_BASED else 1)
    assert all(
        min(axis) <= x <= max(axis) for x, axis in zip(corner, zip(*seen.inputs, strict=True), strict=True)
    )
    assert not in_hull(corner, seen.inputs, 1e-9)
    assert not seen.blamed_for


@every_algorithm
@pytest.mark.parametrize("behaviour", ["equivocate", "twin"])
def test_two_inputs_are_told_and_both_are_well_formed(algorithm, behaviour):
    seen = evidence(algorithm, behaviour)
    assert len(seen.vectors(OPENINGS)) == 2
    # The restricted algorithms relay nothing, so no node can know. `exact` needs both signatures to verify.
    assert seen.blamed_for == (set() if algorithm.startswith("simple") else {"equivocation"})


def test_equivocate_tells_two_sets_and_votes_for_each_story():
    seen = evidence("fast", "equivocate")
    for number in (0, 1):
        stories = seen.told([Kind.INIT], number)
        assert len(set(stories.values())) == 2
        assert seen.told([Kind.ECHO], number) == seen.told([Kind.READY], number) == stories


@every_algorithm
def test_false_witness_announces_a_result_that_no_honest_node_could_reach(algorithm):
    seen = evidence(algorithm, "false-witness")
    [result] = seen.vectors(LAST_WORDS)
    assert not in_hull(result, seen.inputs)
    assert not seen.blamed_for


def test_false_witness_misreports_what_it_delivered():
    assert len(set(evidence("witness", "false-witness").told([Kind.REPORT], 1).values())) > 1
    # In lockstep every node delivers all five inputs.
    assert {len(members) for members in evidence("fast", "false-witness").told([Kind.INIT], 1).values()} == {
        4
    }


def test_spoiler_hinders_each_leader_and_is_not_caught():
    liar, everyone, peers = lone_liar("identical", "spoiler"), bytes(range(5)), range(1, 5)

    def told(instance, peer, kind, number, origins):
        return list(liar.tell(instance, peer, Message(kind, number, origins, (everyone,) * len(origins))))

    reached = set()
    for instance in (f"i{k}" for k in range(60)):
        if leader := leader_of(instance, 5, 4):
            assert leader not in told(instance, 1, Kind.INIT, 4, b"\0")[0].values[0]
            assert leader not in told(instance, 1, Kind.ECHO, 3, everyone)[0].origins
        else:
            reached.add(sum(bool(told(instance, peer, Kind.INIT, 3, b"\0")) for peer in peers))
    assert min(reached) == 0 < max(reached) < len(peers)
    assert not evidence("identical", "spoiler").blamed_for


@every_algorithm
def test_replay_repeats_one_instance_in_another(algorithm):
    ears = Ears()
    outcome = decided(
        scenario(cluster(algorithm), instances=2, liars={LIAR: "replay"}, scheduler="lockstep"), ears
    )
    opening = next(message for messages in ears.heard["i0", LIAR].values() for message in messages)
    assert any(opening in messages for messages in ears.heard["i1", LIAR].values())
    assert ("bad-signature" if algorithm == "exact" else "equivocation") in {
        fault.kind for fault in outcome.blamed
    }


@every_algorithm
def test_garbage_gets_past_the_decoder_as_well_as_into_it(algorithm):
    assert evidence(algorithm, "garbage").blamed_for > {"malformed"}


@every_algorithm
def test_flood_opens_ever_more_instances_and_rounds(algorithm):
    assert ("bad-round" in evidence(algorithm, "flood").blamed_for) == (algorithm != "identical")
    liar, names, rounds = lone_liar(algorithm, "flood"), [], []
    liar.propose({"a": (0.25, 0.5)}, 0.0)
    for now in (0.0, 0.01, 0.02):
        sent = entries(liar.advance(now))
        names.append({name for name, _ in sent} - {"a"})
        rounds.append(max(m.round for name, chunk in sent if name == "a" for m in frames.decode_chunk(chunk)))
    assert all(names) and not names[0] & names[1] and not names[1] & names[2]
    assert rounds[0] < rounds[1] < rounds[2]


@every_algorithm
def test_input_only_says_one_thing_to_everyone(algorithm):
    seen = evidence(algorithm, "input-only")
    [[message]] = {frozenset(messages) for messages in seen.heard.values()}
    assert message.kind in OPENINGS
    assert len(seen.heard) == len(seen.outcome.scenario.honest)
    assert not seen.blamed_for


@every_algorithm
def test_squat_names_the_next_ids_and_fills_its_quota_when_a_peer_speaks_in_one(algorithm):
    liar = lone_liar(algorithm, "squat")
    liar.propose({"job-09": (0.25, 0.5)}, 0.0)
    said = dict(entries(liar.advance(0.0)))
    assert said.keys() == {f"job-{number:02}" for number in range(9, 18)}
    assert dict(entries(liar.advance(0.1))).keys() <= {"job-09"}

    liar.receive(1, frames.encode_frame(frames.Log(0, 1, (("job-10", said["job-10"]),))), 0.1)
    assert len(dict(entries(liar.advance(0.1))).keys() - said.keys()) == SETTINGS.quota_instances
    assert not evidence(algorithm, "squat").blamed_for


@every_algorithm
def test_pester_keeps_asking_and_speaking_at_a_modest_pace(algorithm):
    liar = lone_liar(algorithm, "pester")
    for peer in liar.writable:
        liar.receive(peer, frames.encode_frame(frames.Hello(0)), 0.0)
    liar.propose({"a": (0.25, 0.5)}, 0.0)
    liar.advance(0.0)
    liar.advance(0.04)
    assert liar.deadline == 0.05
    sent = [frames.decode_frame(data) for peer, data in liar.advance(0.05).frames if peer == 1]
    assert list(map(type, sent)) == [frames.Resume, frames.Ping, frames.Ask, frames.Log]
    assert not evidence(algorithm, "pester").blamed_for


@every_algorithm
def test_pad_is_refused_for_its_padding(algorithm):
    seen = evidence(algorithm, "pad")
    assert seen.blamed_for == {"malformed"}


@pytest.mark.parametrize("behaviour", ["flood", "garbage"])
def test_noise_goes_on_by_itself_but_only_into_writable_links(behaviour):
    liar = lone_liar("fast", behaviour)
    liar.advance(0.0)
    for peer in (1, 2, 3):
        liar.set_writable(peer, False)
    assert liar.deadline < 0.1
    assert {peer for peer, _ in liar.advance(liar.deadline).frames} == {4}
    liar.set_writable(4, False)
    assert not liar.advance(1.0).frames
    assert liar.deadline is None or liar.deadline > 1.0


@pytest.mark.parametrize("behaviour", ["outlier", "corner", "equivocate"])
def test_accomplices_tell_each_node_the_same(behaviour):
    ears, liars = Ears(), dict.fromkeys((2, 6), behaviour)
    decided(scenario(cluster("fast", faults=2), liars=liars, scheduler="lockstep"), ears)
    first, second = (
        {node: heard[0].values for node, heard in _inputs_told(ears, liar).items()} for liar in liars
    )
    assert len(first) == 7 and first == second


def _inputs_told(ears, liar):
    told = defaultdict(list)
    for node, messages in ears.heard["i0", liar].items():
        told[node] += [message for message in messages if message[:2] == (Kind.INIT, 0)]
    return told


def test_corner_is_not_misled_by_an_accomplices_outlier():
    given = scenario(cluster("fast", faults=2), liars={0: "outlier", 1: "corner"}, scheduler="lockstep")
    delivered = decided(given).instances["i0"].delivered
    assert all(0 <= x <= 1 for x in delivered[1])


@pytest.mark.parametrize("behaviour", ["corner", "false-witness"])
@pytest.mark.parametrize("seed", range(5))
def test_one_liar_too_many_makes_the_decision_invalid(behaviour, seed):
    liars = dict.fromkeys((3, 4), behaviour)
    outcome = run(scenario(cluster("fast"), seed=seed, liars=liars, scheduler="lockstep"))
    assert "validity" in [violation.check for violation in outcome.violations]


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    source = """
        from bvc.protocol.behaviours import Behaviour

        class TwoFaced(Behaviour):
            def tell(self, instance, peer, message):
                return [self.restate(instance, message, [float(peer % 2)] * self.parameters.agreed_dim)]

        class Unrelated: ...
    """
    (tmp_path / "own_liars.py").write_text(textwrap.dedent(source))
    (tmp_path / "broken_liars.py").write_text("1 / 0")
    monkeypatch.syspath_prepend(tmp_path)


@every_algorithm
def test_a_users_own_behaviour_runs_under_every_algorithm(own_module, algorithm):
    assert evidence(algorithm, "own_liars:TwoFaced").vectors(OPENINGS) == {(0.0, 0.0), (1.0, 1.0)}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sulky", "choose one of silent, .*package.module:Class"),
        (".relative:Class", "choose one of"),
        ("no_such_liars:TwoFaced", "PYTHONPATH"),
        ("own_liars:Missing", "not a subclass"),
        ("own_liars:Unrelated", "not a subclass"),
        ("broken_liars:Any", "ZeroDivisionError"),
        ("__main__:TwoFaced", "move it to a module"),
    ],
)
def test_a_bad_name_is_refused_with_the_cause(own_module, name, message):
    with pytest.raises(UsageError, match=message):
        check_behaviour(name)
