"""What an honest node says arrives, however small the lobby and whatever the liars do to it."""

from itertools import permutations
from random import Random

import pytest

from bvc.protocol import Conflict, Parameters
from bvc.protocol.behaviours import Behaviour
from bvc.protocol.messages import Kind
from bvc.protocol.replica import frames
from bvc.protocol.replica.instances.instance import PRUNED_BY_PEERS
from bvc.protocol.replica.participant import Gap
from tests.protocol.rig import ASYNCHRONOUS, Rig, mention, smallest


def decide_without(rig, absent, count):
    rig.cut(absent)
    names = [f"x{number}" for number in range(count)]
    present = [node for node in rig.replicas if node != absent]
    for start in range(0, count, 500):
        for name in names[start : start + 500]:
            rig.propose(name, present, [(1.0,) * rig.parameters.dim] * rig.parameters.nodes)
        rig.run(6)
    assert rig.status(present[0], names[-1]) == "decided"
    return names


def learnt(rig, node, names):
    return sum(rig.status(node, name) == "decided" for name in names)


@pytest.mark.parametrize(("missed", "quota"), [(70, 128), pytest.param(2100, 4096, marks=pytest.mark.slow)])
def test_a_node_learns_all_that_it_missed_though_its_links_return_over_a_minute_apart(missed, quota):
    rig = Rig(Parameters(nodes=4, faults=1, dim=1), quota_instances=quota)
    names = decide_without(rig, 3, missed)
    for peer in (0, 1):
        rig.join(3, [peer])
        rig.run(62)
    assert learnt(rig, 3, names) == missed


@pytest.mark.parametrize(
    ("missed", "seed"),
    [
        *((200, seed) for seed in range(4)),
        *(pytest.param(5000, seed, marks=[pytest.mark.slow, pytest.mark.timeout(1800)]) for seed in range(4)),
    ],
)
def test_a_small_lobby_loses_nothing_in_any_order_of_return_with_restarts(missed, seed):
    random, faults = Random(seed), 1 + seed % 2
    rig = Rig(Parameters(nodes=3 * faults + 1, faults=faults, dim=1), quota_instances=64, expiry_seconds=2)
    names = decide_without(rig, 0, missed)
    back = []
    # f peers never return.
    for peer in random.sample(range(1, rig.parameters.nodes), 2 * faults):
        back.append(peer)
        rig.join(0, [peer])
        for _ in range(random.randrange(12)):
            rig.step()
        rig.run(random.choice((0, 0.6, 3, 100)))
        if random.random() < 0.6:
            rig.restart(0, back)
    rig.run(600, until=lambda: not rig.replicas[0].behind and rig.replicas[0].deadline is None)
    assert learnt(rig, 0, names) == missed
    assert not rig.replicas[0].behind and not rig.faults


def test_what_was_dropped_is_still_owed_after_a_restart():
    rig = Rig(smallest("fast"), quota_instances=4)
    names = [f"x{number}" for number in range(30)]
    rig.run(1)
    rig.hold(0)
    for name in names:
        rig.propose(name, range(1, 5))
    rig.run(5)
    # Each backlog flows through the lobby alone, and the node stops before it can read any again.
    for peer in range(1, 5):
        rig.replicas[0].set_writable(peer, False)
    for peer in range(1, 5):
        rig.held.discard((peer, 0))
        rig.run(1)
    assert learnt(rig, 0, names) < 10
    rig.restart(0)
    rig.run(60)
    assert learnt(rig, 0, names) == 30


@pytest.mark.parametrize("order", list(permutations((1, 2, 3)))[::2])
def test_f_plus_one_speakers_meet_among_endless_ids_that_nobody_else_names(order):
    rig = Rig(smallest("fast", nodes=7, faults=2, dim=1), puppets=[5, 6], quota_instances=3, expiry_seconds=4)
    one = [(1.0,)] * 7
    for node in order:
        for number in range(25):
            rig.propose("shared" if number == 5 * node else f"lonely-{node}-{number}", [node], one)
            rig.run(0.01)
    rig.run(200, until=lambda: rig.record(0, "shared") and rig.record(4, "shared"))
    assert rig.record(0, "shared") and rig.record(4, "shared")
    assert rig.record(0, "lonely-1-0") is None


@pytest.mark.parametrize("holders", [[1], [1, 2], [1, 2, 3, 4]])
def test_an_idle_cluster_is_silent_whatever_ids_it_was_once_given(holders):
    rig = Rig(smallest("fast"), quota_instances=4, expiry_seconds=16)
    for number in range(12):
        for node in holders:
            rig.propose(f"lonely-{node}-{number}", [node])
        rig.run(0.01)
    rig.run(60)
    rig.sent.clear()
    rig.run(1000)
    assert not any(rig.sent.values()) and {each.deadline for each in rig.replicas.values()} == {None}


class Squatter(Behaviour):
    """Names `x` long before it is proposed, and overfills its own share once node 0 speaks in it."""

    victims = range(128)

    def prepare(self):
        self.junk = [["x"]]

    def receive(self, peer, frame, now):
        if peer == 0 and b"\xa1x" in frame and self.junk is not None:
            self.junk.append([f"junk-{number}" for number in range(2 * self.settings.quota_instances)])
        return super().receive(peer, frame, now)

    def send(self, outgoing, now):
        while self.junk and self.writable:
            names = self.junk.pop()
            outgoing += [
                (peer, mention(names, self.parameters)) for peer in self.writable if peer in self.victims
            ]
            self.junk = self.junk if names == ["x"] else None
        return outgoing


class Choosy(Behaviour):
    """Lets node 2 alone take the short cut, and node 1 alone learn from it."""

    def tell(self, instance, peer, message):
        if peer >= 5 or (message.round == 0 and message.kind != Kind.DONE):
            return [message]
        return [message] if (message.kind, peer) in ((Kind.INIT, 2), (Kind.VOUCH, 1)) else []


def test_a_node_that_learns_a_decision_still_relays_although_a_liar_squatted_on_the_id():
    class ChoosySquatter(Choosy, Squatter):
        victims = (1,)

    rig = Rig(Parameters(nodes=7, faults=2, dim=1), liars={5: Choosy, 6: ChoosySquatter}, quota_instances=64)
    vectors = [(float(node),) for node in range(7)]
    rig.run(61)
    rig.held |= {(node, 1) for node in (2, 3, 4, 5)}
    rig.propose("x", [0, 2, 3, 4, 5, 6], vectors)
    rig.run(1)
    rig.held.clear()
    rig.run(0.5)
    rig.propose("x", [1], vectors)
    rig.run(1)
    rig.check("x", range(5))


def test_a_node_that_dropped_votes_and_then_learnt_the_decision_gets_them_back():
    rig = Rig(Parameters(nodes=7, faults=2, dim=1), liars={5: Choosy, 6: Choosy}, quota_instances=1)
    vectors = [(float(node),) for node in range(7)]
    rig.run(1)
    rig.held |= {(node, 1) for node in (2, 3, 4, 5, 6)}
    rig.propose("x", [0, 2, 3, 4, 5, 6], vectors)
    rig.run(1)
    rig.propose("pushes-x-out", [0], vectors)
    rig.run(0.01)
    rig.held.clear()
    rig.propose("x", [1], vectors)
    rig.run(1)
    rig.check("x", range(5))


def test_a_squatter_cannot_make_exact_leave_out_a_punctual_input():
    class Deaf(Behaviour):
        def receive(self, peer, frame, now):
            return (peer == 0 and b"\xa1x" in frame) or super().receive(peer, frame, now)

    class DeafSquatter(Squatter, Deaf):
        pass

    parameters = Parameters(algorithm="exact", nodes=7, faults=2, dim=2)
    rig = Rig(parameters, liars={5: Deaf, 6: DeafSquatter}, quota_instances=64)
    vectors = [(0.5, 0.5), (1.0, 0.0), (0.0, 1.0), (1.0, 0.0), (0.0, 1.0), (5.0, 5.0), (5.0, 5.0)]
    rig.run(61)
    rig.propose("x", [0], vectors)
    rig.run(0.8)
    rig.propose("x", range(1, 7), vectors)
    rig.run(20)
    assert {(rig.record(node, "x").decision, rig.record(node, "x").tolerated) for node in range(5)} == {
        ((0.5, 0.5), 2)
    }


@pytest.mark.parametrize("algorithm", [*ASYNCHRONOUS, "exact"])
def test_inputs_minutes_apart_are_taken_although_a_liar_named_the_id(algorithm):
    parameters = smallest(algorithm)
    liar = parameters.nodes - 1
    rig = Rig(parameters, puppets=[liar])
    for node in range(liar):
        rig.replicas[node].receive(liar, mention(["x"], parameters), rig.now)
    for node in range(liar):
        assert node == 0 or rig.status(node, "x") == "expired"
        rig.propose("x", [node])
        rig.turn(node)
        assert (rig.status(node, "x"), rig.record(node, "x").reason) == ("pending", None)
        rig.run(130)
    rig.check("x")


def test_inputs_given_without_a_quorum_are_decided_when_it_is_back():
    rig = Rig(smallest("fast", dim=1, nodes=4), expiry_seconds=3)
    vectors = [(float(node),) for node in range(4)]
    rig.cut(2), rig.cut(3)
    rig.propose("x", [0, 1], vectors)
    rig.run(5)
    rig.restart(2), rig.restart(3)
    rig.run(6)
    rig.propose("x", vectors=vectors)
    rig.run(1)
    rig.check("x")


def test_a_node_is_behind_until_it_has_read_enough_logs_and_liars_cannot_keep_it_so():
    rig = Rig(smallest("fast"), puppets=[4], quota_instances=64)
    replica, first = rig.replicas[0], rig.replicas[1]
    assert replica.behind
    rig.run(1)
    assert not replica.behind
    rig.replicas[4], rig.stores[4] = (other := Rig(rig.parameters)).replicas[4], other.stores[4]
    rig.join(4)
    names = decide_without(rig, 0, 400)
    assert replica.behind and not first.behind

    rig.stop(4)
    rig.join(0, [4, 1, 2])
    replica.receive(4, frames.encode_frame(frames.Hello(1 << 60)), rig.now)
    rig.run(30)
    assert replica.behind
    rig.join(0, [3])
    rig.run(until=lambda: not replica.behind)
    assert not replica.behind and learnt(rig, 0, names) == 400


@pytest.mark.parametrize("how", ["restart", "partition", "late proposal"])
def test_a_node_that_was_away_past_its_peers_retention_says_so(how):
    rig = Rig(smallest("fast"), expiry_seconds=4)
    rig.run(1)
    rig.cut(0)
    rig.propose("x", range(how == "late proposal", 5))
    rig.run(10 if how == "partition" else 1)
    for node in range(1, 5):
        rig.stores[node].prune("x")
    rig.restart(0) if how == "restart" else rig.join(0)
    rig.propose("x", [0])
    rig.run(10)
    record = rig.record(0, "x")
    assert (record.status, record.reason, record.life) == ("expired", PRUNED_BY_PEERS, "asleep")
    assert rig.gaps == {(0, Gap(peer, unread=True)) for peer in range(1, 5)}


def test_f_liars_cannot_make_a_node_report_that_an_instance_was_pruned():
    rig = Rig(smallest("fast"), puppets=[4])
    rig.propose("x", [0])
    rig.run(1)
    rig.restart(0)
    rig.run(0.1)
    assert rig.replicas[0].receive(4, frames.encode_frame(frames.Answer(True, (), ("x",))), rig.now)
    rig.run(1)
    assert rig.status(0, "x") == "pending"


def test_a_pruned_id_takes_no_input():
    rig = Rig(smallest("fast"), expiry_seconds=1)
    rig.propose("x", [0, 1])
    rig.run(5)
    rig.stores[2].prune("x")
    with pytest.raises(Conflict, match="pruned"):
        rig.propose("x", [2])
