"""Ways in which systems of this kind have lost liveness or safety, each as one exact schedule."""

import pytest

from bvc.protocol import ALGORITHMS, Conflict, Parameters
from bvc.protocol.algorithms.witness import Witness
from bvc.protocol.bounds import SET_BASED
from bvc.protocol.faults import FaultKind
from bvc.protocol.messages import Kind, Message
from bvc.protocol.vectors import pack, unpack
from tests.protocol.rig import ASYNCHRONOUS, Rig, input_of, objects_held, smallest


def init(origin, vector, number=0):
    return Message(Kind.INIT, number, bytes([origin]), (pack(vector),))


@pytest.mark.parametrize("algorithm", ASYNCHRONOUS)
@pytest.mark.parametrize("steps", [0, 1, 3, 6, 12])
def test_a_straggler_decides_after_a_liar_helps_the_rest_finish_and_falls_silent(algorithm, steps):
    rig = Rig(smallest(algorithm))
    straggler, liar = 0, rig.parameters.nodes - 1
    rig.propose("x")
    for _ in range(steps):
        rig.step()
    rig.hold(straggler)
    rig.run(500)
    assert all(rig.status(node, "x") == "decided" for node in range(1, liar))
    assert all(rig.replicas[node].open_instances == 0 for node in range(1, liar))

    rig.stop(liar)
    rig.links[liar, straggler].clear()
    rig.held.clear()
    rig.run(500)

    rig.check("x")
    assert all(replica.open_instances == 0 for replica in rig.replicas.values())


def test_a_straggler_one_report_short_runs_witness_with_the_help_of_sleepers():
    class Apart(Witness):
        """Decisions all differ, so that it takes (d+1)f+1 = 4 reports to learn one."""

        def _decide(self, vector):
            centre = (2, 7 / 3)
            pairs = zip(unpack(vector), centre, strict=True)
            super()._decide(pack([x + self.me * 1e-9 * (c - x) for x, c in pairs]))

    rig = Rig(smallest("witness"), machines=lambda parameters, me, *_: Apart(parameters, me))
    rig.cut(0)
    rig.propose("x")
    rig.run(10)
    assert [rig.record(node, "x").life for node in (1, 2, 3)] == ["asleep"] * 3

    rig.stop(4)
    rig.join(0)
    rig.run(1)

    rig.check("x")
    assert max(message.round for message in rig.said(0, 1, "x")) == rig.parameters.rounds


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_endless_ids_and_rounds_from_one_peer_leave_memory_and_disk_flat(algorithm):
    rig = Rig(smallest(algorithm), puppets=[1], quota_instances=50, quota_bytes=2000)
    rig.propose("x", nodes=[0])
    kind = Kind.CHAINS if algorithm == "exact" else Kind.STATE if "simple" in algorithm else Kind.ECHO
    origins = b"" if kind == Kind.STATE else b"\1"
    value = bytes(range(5)) if algorithm in SET_BASED else pack((1.0, 1.0))

    def flood(numbers):
        for number in numbers:
            rig.say(1, 0, f"invented-{number}", init(1, (1.0, 1.0)))
            rig.say(1, 0, "x", Message(kind, number, origins, (value,)))
            rig.say(1, 0, "x", Message(kind, 10**9 + number, origins, (value,)))
        rig.run(2)
        return objects_held(rig.replicas[0])

    assert flood(range(1, 100)) == pytest.approx(flood(range(100, 3000)), abs=10)
    assert rig.replicas[0].open_instances == 1
    # No round is too late for `identical`.
    assert ((1, FaultKind.BAD_ROUND) in rig.faults) == (algorithm != "identical")
    rig.propose("y")
    rig.run()
    rig.check("y")


@pytest.mark.parametrize("algorithm", ["witness", "simple-async"])
def test_a_node_paused_past_every_window_catches_up_from_one_backlog_first(algorithm):
    rig = Rig(smallest(algorithm, epsilon=1e-6))
    liar = rig.parameters.nodes - 1
    rig.propose("x")
    rig.hold(0)
    rig.run(until=lambda: any(message.round == 30 for message in rig.said(1, 0, "x")))
    rig.stop(liar)
    rig.links[liar, 0].clear()
    rig.run(1)
    assert rig.status(1, "x") == "pending"

    for peer in range(1, liar):
        rig.held.discard((peer, 0))
        rig.run(0.1)

    rig.run(1)
    rig.check("x")


def test_a_restarted_node_neither_echoes_nor_takes_another_input():
    rig = Rig(smallest("fast", grace_seconds=0), puppets=[4])
    rig.propose("x", nodes=[0])
    rig.say(4, 0, "x", init(4, (1.0, 1.0)))
    rig.run(1)

    rig.restart(0)
    rig.say(4, 0, "x", init(4, (2.0, 2.0)))
    with pytest.raises(Conflict):
        rig.replicas[0].propose({"x": (9, 9)}, rig.now)
    rig.run(1)

    said = rig.said(0, 1, "x")
    votes = {(m.kind, *vote) for m in said for vote in zip(m.origins, m.values, strict=True) if vote[0] == 4}
    assert votes == {(Kind.ECHO, 4, pack((1.0, 1.0)))}


@pytest.mark.parametrize("algorithm", ASYNCHRONOUS)
@pytest.mark.parametrize("mishap", ["restart", "reconnect"])
def test_frames_lost_after_their_commit_are_sent_again_while_f_nodes_are_silent(algorithm, mishap):
    for steps in range(12):
        parameters = smallest(algorithm, grace_seconds=0)
        rig = Rig(parameters, puppets=[parameters.nodes - 1])
        rig.propose("x")
        for _ in range(steps):
            rig.step()
        rig.turn(0)
        if mishap == "restart":
            rig.restart(0)
        else:
            rig.cut(0)
            rig.join(0)
        rig.run(1)
        rig.check("x")


def test_nothing_queues_for_a_peer_that_stops_reading_and_it_loses_nothing():
    rig = Rig(smallest("fast"))
    names = [f"x{number}" for number in range(40)]
    rig.run(1)
    for node in range(1, 5):
        rig.replicas[node].set_writable(0, False)
    before = len(rig.sent[1, 0])
    for name in names:
        rig.propose(name)
    rig.run(1)
    assert all(rig.status(1, name) == "decided" for name in names)
    assert len(rig.sent[1, 0]) == before

    rig.stop(4)
    rig.propose("needs-all-four")
    rig.run(1)
    for node in range(1, 4):
        rig.replicas[node].set_writable(0, True)
    rig.run(5)

    rig.check("needs-all-four")
    assert all(rig.record(0, name).decision == rig.record(1, name).decision for name in names)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_everything_may_be_delivered_twice(algorithm):
    once, twice = Rig(smallest(algorithm)), Rig(smallest(algorithm))
    twice.copies = 2
    for rig in (once, twice):
        rig.propose("x")
        rig.run()
        rig.check("x")
    assert twice.said(0, 1, "x") == once.said(0, 1, "x")


@pytest.mark.parametrize("algorithm", ["exact", "simple-sync"])
@pytest.mark.parametrize("steps", range(3, 6))
def test_nodes_stalled_past_delta_agree_or_fail_with_a_reason(algorithm, steps):
    rig = Rig(smallest(algorithm))
    rig.propose("x")
    for _ in range(steps):
        rig.step()
    rig.held = {(a, b) for a, b in rig.links if (a < 2) != (b < 2)}
    rig.run(50)
    stalled = [rig.record(node, "x") for node in rig.replicas]
    rig.held.clear()
    rig.run(100)

    for record in stalled:
        assert record.status == "decided" or (record.status == "failed" and "δ" in record.reason)
    rig.check("x", [node for node in rig.replicas if rig.status(node, "x") == "decided"])


@pytest.mark.parametrize("algorithm", ["exact", "simple-sync"])
def test_a_partition_before_the_clocks_start_only_delays_the_decision(algorithm):
    rig = Rig(smallest(algorithm))
    rig.propose("x", nodes=range(1, rig.parameters.nodes))
    rig.step()
    rig.step()
    rig.held = set(rig.links)
    rig.run(100)
    assert rig.status(0, "x") == "expired"
    rig.held.clear()
    rig.run()
    rig.check("x")


@pytest.mark.parametrize("algorithm", ["exact", "simple-sync"])
@pytest.mark.parametrize("steps", range(1, 7))
def test_a_synchronous_node_that_restarts_learns_the_result(algorithm, steps):
    rig = Rig(smallest(algorithm))
    rig.propose("x")
    for _ in range(steps):
        rig.step()
    rig.restart(0)
    rig.run(200)
    rig.check("x")


def test_a_late_honest_input_shows_in_tolerated():
    rig = Rig(smallest("exact"))
    vectors = [(0.0, 0.0), (4.0, 4.0), (1.0, 3.0), (4.0, 0.0)]
    rig.propose("x", nodes=[0, 1, 3], vectors=vectors)
    rig.run(1.1)
    rig.propose("x", nodes=[2], vectors=vectors)
    rig.run()
    assert [rig.record(node, "x").tolerated for node in range(3)] == [0, 0, 0]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_an_instance_that_expired_in_a_partition_is_decided_after_the_heal(algorithm):
    rig = Rig(smallest(algorithm))
    rig.cut(0)
    rig.propose("x")
    rig.run(100)
    assert (rig.status(0, "x"), rig.replicas[0].open_instances) == ("expired", 0)

    rig.join(0)
    rig.run()

    assert rig.status(0, "x") == "decided"
    rig.check("x", range(1, rig.parameters.nodes))
    assert rig.record(0, "x").decision == pytest.approx(rig.record(1, "x").decision, abs=0.01)


@pytest.mark.parametrize("one_at_a_time", [False, True])
def test_a_backlog_ten_times_the_quota_is_all_decided(one_at_a_time):
    rig = Rig(smallest("fast"), quota_instances=8, quota_bytes=500)
    names = [f"x{number}" for number in range(80)]
    rig.cut(0)
    for name in names:
        rig.propose(name, nodes=range(1, 5))
    rig.run(5)
    for peer in range(1, 5):
        rig.join(0, [peer])
        rig.run(2 if one_at_a_time else 0)
    rig.run(5)
    assert all(rig.record(0, name).decision == rig.record(1, name).decision for name in names)


def test_peers_that_fill_their_quotas_with_different_ids_do_not_block_each_other():
    rig = Rig(smallest("fast"), quota_instances=4)
    names = [f"x{number}" for number in range(40)]
    for node in range(1, 5):
        for name in names[10 * node :] + names[: 10 * node]:
            rig.propose(name, nodes=[node])
    rig.run(20)
    for name in names:
        rig.check(name)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_derived_probability_is_never_negative(algorithm):
    rig = Rig(Parameters(nodes=7, faults=1, dim=3, algorithm=algorithm, validity="simplex", epsilon=0.1))
    rig.propose("x", vectors=[(0.2, 0.8, 0.0)] * 7)
    rig.run()
    assert {rig.record(node, "x").decision for node in range(7)} == {(0.2, 0.8, 0.0)}


def test_a_broadcast_opened_from_the_wrong_link_is_not_echoed():
    rig = Rig(smallest("fast", grace_seconds=0), puppets=[3, 4])
    rig.greet(3, 0)
    rig.propose("x", nodes=[0])
    rig.say(4, 0, "x", init(3, input_of(3)))
    rig.run(1)
    assert rig.faults == {(4, FaultKind.WRONG_SENDER)}
    assert {message.origins for message in rig.said(0, 1, "x")} == {b"\0"}
