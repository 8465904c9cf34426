"""Admission, expiry, sleep and patience."""

import gc
import weakref
from itertools import product

import pytest

from bvc.protocol import ALGORITHMS, Conflict, InvalidInput, Overloaded, Parameters, machine
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.bounds import SET_BASED
from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica import frames
from bvc.protocol.vectors import pack
from tests.protocol.rig import ASYNCHRONOUS, Rig, smallest

LIARS_INPUT = Message(Kind.INIT, 0, b"\4", (pack((1.0, 1.0)),))


def seconds_to_decide(rig, instance, nodes):
    started = rig.now
    rig.propose(instance, nodes)
    rig.run(until=lambda: all(rig.status(node, instance) == "decided" for node in nodes))
    seconds = rig.now - started
    rig.run(0.1)
    return seconds


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_finished_instance_leaves_only_its_record_and_last_words(algorithm):
    rig = Rig(smallest(algorithm))
    rig.propose("x")
    rig.run()
    rig.check("x")
    for node, replica in rig.replicas.items():
        assert (replica.open_instances, replica.deadline, rig.record(node, "x").life) == (0, None, "closed")
        kept = [m for said in rig.stores[node].log(0, 99, 9999) for m in frames.decode_chunk(said.chunk)]
        reports = {Kind.RESULT, Kind.DECISION} if rig.parameters.synchronous else {Kind.DECISION}
        assert {m.kind for m in kept} == ({Kind.VOUCH, Kind.DONE} if algorithm in SET_BASED else reports)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_node_without_an_input_learns_the_decision(algorithm):
    rig = Rig(smallest(algorithm))
    rig.propose("x", nodes=range(1, rig.parameters.nodes))
    rig.run(200)
    rig.check("x")


def test_a_fault_free_fast_decision_takes_three_message_delays_and_no_waiting():
    rig = Rig(smallest("fast"))
    rig.run(1)
    rig.propose("x")
    for _ in range(4):
        rig.step()
    rig.check("x")
    assert (rig.now, rig.record(0, "x").rounds) == (1, 1)


@pytest.mark.parametrize(("instances", "waits"), [(1, False), (500, True)])
def test_only_a_busy_node_holds_its_votes_for_a_slow_peer(instances, waits):
    rig = Rig(smallest("fast", grace_seconds=1), puppets=[4])
    for number in range(instances):
        rig.propose(f"x{number}")
    rig.run(0.5)
    assert any(message.kind == Kind.ECHO for message in rig.said(0, 1, "x0")) != waits


@pytest.mark.parametrize(("proposers", "waits"), [(range(4), True), (range(2), False)])
def test_a_backlog_stretches_the_grace_and_stuck_instances_do_not(proposers, waits):
    rig = Rig(smallest("fast", grace_seconds=0.05), puppets=[4])
    for number in range(500):
        rig.propose(f"other{number}", proposers)
    rig.run(0.01 if waits else 1)
    for node, number in product(range(4), range(500)):
        rig.say(4, node, f"other{number}", Message(Kind.DONE, 0))
    assert (seconds_to_decide(rig, "x", range(4)) > 0.5) == waits


def test_f_peers_cannot_make_a_node_speak_but_one_more_can():
    rig = Rig(smallest("fast"))
    rig.propose("x", nodes=[1])
    rig.run(5)
    assert (rig.record(0, "x"), rig.said(0, 1, "x")) == (None, [])
    rig.propose("x", nodes=[2])
    rig.run(5)
    assert rig.status(0, "x") == "pending"
    assert rig.said(0, 1, "x")


def test_a_liars_invented_ids_cause_no_traffic_between_honest_nodes():
    rig = Rig(smallest("fast"), puppets=[4], quota_instances=8)
    rig.run(1)
    before = len(rig.sent[0, 1])
    for number in range(20):
        rig.say(4, 0, f"invented-{number}", LIARS_INPUT)
    rig.run(100)
    assert len(rig.sent[0, 1]) == before


def test_a_batch_is_taken_whole_or_not_at_all():
    rig = Rig(smallest("fast"), max_open_instances=2)
    replica = rig.replicas[0]
    replica.propose({"a": (1, 1)}, 0)
    for inputs, error in [
        ({"b": (1, 1), "a": (2, 2)}, Conflict),
        ({"b": (1, 1), "c": (1, 1)}, Overloaded),
        ({"b": (1, 1), "c": (1,)}, InvalidInput),
        ({"b": (1, 1), "-c": (1, 1)}, InvalidInput),
    ]:
        with pytest.raises(error):
            replica.propose(inputs, 0)
    replica.propose({"a": (1.0, 1.0)}, 0)
    assert [record.instance for record in replica.advance(0).saved] == ["a"]


def test_a_liar_cannot_keep_an_instance_from_expiring():
    rig = Rig(smallest("fast"), puppets=[4], expiry_seconds=10)
    rig.propose("x", nodes=[0, 1])
    for _ in range(11):
        for node in range(4):
            rig.say(4, node, "x", LIARS_INPUT)
        rig.run(1)
    rig.run(1)
    assert [rig.status(node, "x") for node in range(4)] == ["expired"] * 4


def test_sleepers_woken_by_a_liar_leave_room_for_new_instances():
    rig = Rig(smallest("fast"), puppets=[4], expiry_seconds=10, max_open_instances=4)
    for batch in range(3):
        for number in range(4):
            rig.propose(f"old-{batch}-{number}", nodes=[0])
        rig.run(15)
    for batch in range(3):
        for number in range(4):
            rig.say(4, 0, f"old-{batch}-{number}", LIARS_INPUT)
    rig.run(0.1)
    assert rig.replicas[0].open_instances == 1

    rig.propose("new")
    rig.run(1)
    rig.check("new")


def test_a_liar_cannot_keep_an_honest_peer_from_waking_a_sleeper():
    rig = Rig(smallest("fast", nodes=9, faults=2), puppets=[7, 8], max_open_instances=9)
    old = [f"old-{number}" for number in range(8)]
    rig.cut(6)
    for name in old:
        rig.propose(name, nodes=range(6))
    rig.propose("x")
    rig.run(100)
    for node in range(6):
        for name in [*old, "x"]:
            rig.say(8, node, name, Message(Kind.DONE, 0))

    rig.join(6)
    rig.run(0.5 * (len(old) + 2))

    rig.check("x")


def test_an_input_for_a_decided_sleeper_is_still_sent_for_the_stragglers():
    rig = Rig(smallest("simple-async", epsilon=5), puppets=[6])
    rounds = rig.parameters.rounds
    rig.propose("x", nodes=range(1, 6))
    for number in range(1, rounds + 1):
        for node in range(5 if number < rounds else 1):
            rig.say(6, node, "x", Message(Kind.STATE, number, values=(pack((2.0, 2.0)),)))
        rig.run(0.01)
    rig.run(5)
    assert (rig.record(0, "x")[1:3], rig.status(1, "x")) == (("asleep", "decided"), "pending")

    rig.propose("x", nodes=[0])
    rig.run(1)

    rig.check("x")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_finished_machine_is_freed_without_the_collector(algorithm):
    made = []

    def machines(*arguments):
        made.append(weakref.ref(created := create_machine(*arguments)))
        return created

    rig = Rig(smallest(algorithm), machines=machines)
    gc.disable()
    try:
        rig.propose("x")
        rig.run()
        assert [reference() for reference in made] == [None] * rig.parameters.nodes
    finally:
        gc.enable()


def test_instances_past_the_room_in_memory_wait_their_turn():
    rig = Rig(smallest("fast"), max_open_instances=2)
    rig.cut(0)
    for number in range(30):
        rig.propose(f"x{number}", nodes=range(1, 5))
        rig.run(0.5)
    rig.join(0)
    most = []
    rig.run(5, until=lambda: most.append(rig.replicas[0].open_instances))
    assert max(most) == 4
    assert all(rig.status(0, f"x{number}") == "decided" for number in range(30))


@pytest.mark.parametrize("algorithm", ASYNCHRONOUS)
def test_an_instance_survives_a_power_cut_and_a_return_one_node_at_a_time(algorithm):
    parameters = smallest(algorithm, grace_seconds=0)
    rig = Rig(parameters, puppets=[parameters.nodes - 1], expiry_seconds=5)
    rig.propose("x")
    for _ in range(4):
        rig.step()
    for node in rig.replicas:
        rig.restart(node)
    for node in rig.everyone:
        rig.cut(node)
    for node in range(1, parameters.nodes):
        rig.run(20)
        rig.join(node, range(node))
    rig.run(20)
    rig.check("x")


def test_a_sleeper_wakes_for_a_returning_peer_that_has_nothing_new_to_say():
    rig = Rig(smallest("simple-async"), puppets=[6])
    rig.run(1)
    rig.cut(5)
    rig.propose("x")
    rig.run(100)
    rig.cut(1)
    rig.join(5, [0])
    rig.run(100)
    assert (rig.record(0, "x").life, rig.record(0, "x").awaiting) == ("asleep", bytes([1, 6]))

    rig.join(1, [0])
    rig.run(2)

    assert [message.round for message in rig.said(0, 1, "x")][-1] == 2


def test_messages_in_the_lobby_survive_a_restart():
    rig = Rig(smallest("fast", nodes=7, faults=2, validity="box"), puppets=[5, 6])
    rig.propose("x", nodes=[1, 2])
    rig.run(5)
    rig.restart(0)
    rig.propose("x", nodes=[0, 3, 4])
    rig.run(2)
    rig.check("x")


def test_an_input_evicted_from_the_lobby_is_asked_for_again():
    rig = Rig(smallest("fast"), puppets=[4], quota_instances=1, expiry_seconds=10)
    for name in ("x", "y"):
        rig.propose(name, nodes=[1])
    rig.run(30)
    assert rig.replicas[0]._pending.usage(1)[0] == 1
    rig.propose("x", nodes=[0, 2, 3])
    rig.run(30)
    rig.check("x")


@pytest.mark.parametrize("algorithm", ["fast", "witness", "exact"])
def test_an_instance_stays_in_memory_while_its_geometry_runs_elsewhere(algorithm, monkeypatch):
    monkeypatch.setattr(machine, "INLINE_GEOMETRY_SECONDS", -1.0)
    rig = Rig(smallest(algorithm, epsilon=5.0), expiry_seconds=1)
    rig.propose("x")
    rig.run(10)
    assert rig.jobs
    while rig.jobs:
        node, instance, job = rig.jobs.pop(0)
        rig.replicas[node].solved(instance, job, job.run())
        rig.run(0.01)
    rig.check("x")


def test_a_node_that_keeps_missing_instances_is_not_waited_for_until_it_attends():
    rig = Rig(Parameters(nodes=5, faults=1, dim=2, grace_seconds=1))
    waits = [seconds_to_decide(rig, f"x{number}", range(4)) for number in range(6)]
    assert [wait >= 1 for wait in waits] == [True] * 3 + [False] * 3

    rig.run(20)
    assert seconds_to_decide(rig, "after-the-rest", range(4)) >= 1
    assert seconds_to_decide(rig, "resting-again", range(4)) < 1
    seconds_to_decide(rig, "attended", range(5))
    assert seconds_to_decide(rig, "waited-for", range(4)) >= 1


def test_no_frame_passes_the_limit_with_the_largest_vectors():
    parameters = Parameters(nodes=4, faults=1, dim=20_000, validity="box")
    rig = Rig(parameters)
    rig.cut(0)
    for name in ("x", "y"):
        rig.propose(name, vectors=[(float(node),) * parameters.dim for node in range(4)])
    for _ in range(3):
        rig.step()
    rig.join(0)
    rig.run(2)
    assert rig.status(0, "x") == rig.status(0, "y") == "decided"
    assert max(len(frame) for sent in rig.sent.values() for frame in sent) <= frames.max_frame_bytes(
        parameters
    )


@pytest.mark.parametrize(("algorithm", "commits"), [("fast", 4), ("exact", 3)])
def test_last_words_share_the_commits_of_the_next_instance(algorithm, commits):
    rig, batches = Rig(smallest(algorithm)), []
    rig.run()
    commit = rig.stores[0].commit
    rig.stores[0].commit = lambda batch: (batches.append(batch), commit(batch))
    for name in "abcdef":
        rig.propose(name)
        rig.run(until=lambda name=name: all(rig.status(node, name) == "decided" for node in rig.everyone))
    assert len(batches) == 6 * commits
    assert [rig.record(0, name).life for name in "abcde"] == ["closed"] * 5


@pytest.mark.parametrize(("nodes", "faults"), [(2, 0), (3, 0), (5, 1)])
def test_the_last_node_to_propose_causes_no_further_votes_and_no_wait(nodes, faults):
    rig = Rig(smallest("fast", nodes=nodes, faults=faults))
    rig.run()
    rig.propose("x", range(nodes - 1))
    rig.run(0.01)
    rig.propose("x", [nodes - 1])
    rig.run(0.001)
    rig.check("x")
    rig.run()
    assert Kind.READY not in {m.kind for a, b in list(rig.sent) for m in rig.said(a, b, "x")}


@pytest.mark.parametrize("algorithm", ["fast", "exact"])
@pytest.mark.parametrize("steps", range(2, 12))
def test_a_power_cut_that_loses_unsaved_last_words_still_closes_the_instance(algorithm, steps):
    rig = Rig(smallest(algorithm))
    rig.propose("x")
    rig.run(until=lambda: all(rig.status(node, "x") == "decided" for node in rig.everyone))
    decision = rig.record(0, "x").decision
    for _ in range(steps):
        rig.step()
        rig.now += 0.02
    for node in rig.everyone:
        rig.restart(node)
    rig.run()
    rig.check("x")
    assert {(r.life, r.decision) for r in (rig.record(node, "x") for node in rig.everyone)} == {
        ("closed", decision)
    }


def rig_with_a_caught_liar():
    """Node 4 is caught in one instance, and then offers everyone the same input in another."""
    rig = Rig(smallest("fast"), puppets=[4], keep_trace=True)
    rig.propose("earlier")
    for node in range(4):
        rig.say(4, node, "earlier", Message(Kind.INIT, 0, b"\4", (b"no vector",)))
    rig.run(5)
    for node in range(4):
        rig.say(4, node, "x", LIARS_INPUT)
    return rig


def test_a_caught_liars_input_gets_no_votes_while_the_others_suffice():
    rig = rig_with_a_caught_liar()
    rig.propose("x")
    rig.run(0.001)
    rig.check("x")
    assert not any(4 in message.origins for node in (1, 2, 3) for message in rig.said(node, 0, "x"))


def test_a_caught_liars_input_still_counts_where_it_is_needed():
    rig = rig_with_a_caught_liar()
    rig.propose("x", range(3))
    rig.run(2)
    rig.check("x")
    assert [origin for origin, _ in rig.record(0, "x").received] == [0, 1, 2, 4]
