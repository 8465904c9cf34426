"""A node whose store was emptied, restored or copied: noticing it, and rejoining."""

import math
from copy import deepcopy
from itertools import count

import pytest

from bvc.protocol import Conflict
from bvc.protocol.machine import Machine
from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica import frames
from bvc.protocol.replica.frames import Incarnation
from bvc.protocol.replica.instances.instance import NOTHING_TO_LEARN
from bvc.protocol.replica.participant import Doubt
from bvc.protocol.replica.peer import Peer
from bvc.protocol.replica.storage import Batch, LogEntry, Record
from bvc.protocol.replica.storage.memory import MemoryStorage
from tests.protocol.rig import Rig, input_of, smallest

STORES = count(1)


def decide(rig, *names, nodes=None):
    for name in names:
        rig.propose(name, nodes)
    rig.run(10)


def replace_store(rig, node, backup=None, rejoin_at=None, peers=None):
    rig.stores[node] = deepcopy(backup) if backup else MemoryStorage(next(STORES))
    if rejoin_at:
        rig.stores[node].rejoin(rejoin_at, next(STORES))
    for peer in rig.everyone:
        rig.sent[node, peer].clear()
    rig.restart(node, peers)


def condition(rig, node):
    return rig.stores[node].identity.condition


def votes(rig, node, instance):
    said = [message for peer in rig.everyone for message in rig.said(node, peer, instance)]
    return [message for message in said if not Machine.is_final_message(message)]


@pytest.mark.parametrize("restored", [False, True])
def test_a_loss_is_noticed_before_a_word_is_said_however_much_the_node_did_alone(restored):
    rig = Rig(smallest("fast"))
    decide(rig, "a")
    backup = deepcopy(rig.stores[4])
    decide(rig, "b")
    replace_store(rig, 4, restored and backup, peers=[0])
    for number in range(30):
        rig.propose(f"alone{number}", [4])
        rig.run(0.1)
        rig.restart(4, [0])
    rig.propose("b", [4], {4: (9, 9)})
    rig.run(1)
    assert condition(rig, 4) == "sound" and rig.record(4, "b").input == (9, 9)
    assert rig.doubts[4, 0] == [Doubt.NODE_FORGOT] and rig.doubts[0, 4] == [Doubt.PEER_FORGOT]

    rig.join(4)
    rig.run(5)
    assert condition(rig, 4) == "forgotten" and not rig.faults
    assert not rig.said(4, 0, "b") and not rig.said(4, 0, "alone0")
    rig.restart(4, [0])
    assert rig.replicas[4].advance(rig.now).forgotten


def test_peers_that_come_late_still_notice_though_the_log_has_outgrown_their_memory():
    rig = Rig(smallest("fast", nodes=7, faults=2, validity="box"))
    rig.run(1)
    backup = deepcopy(rig.stores[6])
    rig.cut(6, [0, 1, 2])
    decide(rig, "a", nodes=[6])
    replace_store(rig, 6, backup, peers=[0, 1, 2, 3])
    decide(rig, "b", "c", "d")
    assert condition(rig, 6) == "sound" and rig.status(6, "d") == "decided"
    rig.join(6, [4, 5])
    rig.run(1)
    assert condition(rig, 6) == "forgotten"


def test_peers_remember_across_their_own_restarts_and_take_no_backup_from_before_a_rejoin():
    rig = Rig(smallest("fast"))
    replace_store(rig, 4, rejoin_at=1000)
    decide(rig, "a")
    backup = deepcopy(rig.stores[4])
    replace_store(rig, 4, rejoin_at=2000)
    rig.run(5)
    for node in range(4):
        rig.restart(node)
    replace_store(rig, 4, backup)
    rig.run(5)
    assert condition(rig, 4) == "forgotten"


@pytest.mark.parametrize(
    "claim", [Incarnation(length=1 << 61), Incarnation(rejoined_at=1 << 61), Incarnation(start=1 << 61)]
)
def test_f_liars_cannot_stop_a_node_however_often_they_say_that_it_forgot(claim):
    rig = Rig(smallest("fast", nodes=7, faults=2, validity="box"), puppets=[5, 6])
    for liar in (5, 6) * 3:
        rig.join(liar, [0])
        rig.replicas[0].receive(liar, frames.encode_frame(frames.Hello(0, seen=claim)), rig.now)
    decide(rig, "a")
    rig.check("a")
    assert condition(rig, 0) == "sound" and rig.doubts[0, 5]


def test_nodes_that_all_restart_and_return_one_by_one_raise_no_doubt():
    rig = Rig(smallest("fast"))
    decide(rig, "a")
    rig.propose("b")
    rig.step(), rig.step()
    for node in rig.everyone:
        rig.restart(node)
    for node in rig.everyone:
        rig.cut(node)
    for node in range(1, 5):
        rig.join(node, range(node))
        rig.run(3)
    rig.check("b")
    assert not any(rig.doubts.values())


def test_an_input_that_expires_before_the_node_may_speak_is_still_said():
    rig = Rig(smallest("fast"), puppets=[4], expiry_seconds=0.1)
    rig.cut(0)
    rig.propose("x")
    rig.run(10)
    assert rig.status(0, "x") == "expired" and not rig.stores[0].recover().last_sequence
    rig.join(0)
    rig.run(10)
    rig.check("x")


def test_two_idle_copies_draw_warnings_and_the_one_that_misses_words_is_stopped():
    rig = Rig(smallest("fast"))
    decide(rig, "a")
    first = rig.replicas[4], rig.stores[4]
    replace_store(rig, 4, rig.stores[4])
    rig.run(1)
    second = rig.replicas[4], rig.stores[4]

    rig.replicas[4], rig.stores[4] = first
    rig.join(4)
    decide(rig, "b")
    assert (rig.doubts[0, 4], rig.doubts[4, 0]) == ([Doubt.PEER_RUNS_TWICE], [Doubt.NODE_RUNS_TWICE])
    rig.check("b")
    rig.replicas[4], rig.stores[4] = second
    rig.join(4)
    rig.run(1)
    assert condition(rig, 4) == "forgotten"


@pytest.mark.parametrize(
    "algorithm", ["fast", "identical", "witness", "exact", "simple-sync", "simple-async"]
)
def test_every_node_in_turn_rejoins_and_all_end_with_every_decision(algorithm):
    rig, names = Rig(smallest(algorithm, epsilon=4)), []
    for node in rig.everyone:
        names += [f"before{node}"]
        decide(rig, names[-1])
        replace_store(rig, node, rejoin_at=10**6)
        assert rig.replicas[node].behind
        rig.run(10)
        assert not rig.replicas[node].behind and condition(rig, node) == "sound"
        assert not any(votes(rig, node, name) for name in names)
    rig.stop(0)
    decide(rig, "after")
    rig.run(60)
    for name in (*names, "after"):
        assert {rig.status(node, name) for node in rig.replicas} == {"decided"}
    rig.check("after")
    assert not rig.faults and not any(rig.doubts.values())


def test_it_only_learns_where_f_plus_one_had_begun_and_votes_elsewhere():
    rig = Rig(smallest("fast"), expiry_seconds=20)
    decide(rig, "begun", "proposed-again", nodes=[0, 1, 4])
    decide(rig, "one-peer", nodes=[0])
    replace_store(rig, 4, rejoin_at=1000)
    rig.propose("proposed-again", [4], {4: (9, 9)})
    rig.propose("new", [4])
    rig.run(1)
    rig.restart(4)
    rig.propose("begun", [4], {4: (9, 9)})
    rig.run(30)
    assert rig.record(4, "begun").reason == NOTHING_TO_LEARN

    decide(rig, "begun", "proposed-again", nodes=[2, 3])
    for name in ("begun", "proposed-again"):
        assert rig.status(4, name) == "decided" and not votes(rig, 4, name)
    rig.stop(3)
    decide(rig, "one-peer", "new")
    rig.check("one-peer")
    rig.check("new")
    assert not rig.faults


def test_a_backup_keeps_its_records_and_votes_no_more_where_it_had_spoken():
    rig = Rig(smallest("fast"))
    decide(rig, "old")
    decide(rig, "open", nodes=[4])
    backup = deepcopy(rig.stores[4])
    decide(rig, "newer")
    replace_store(rig, 4, backup, rejoin_at=1000)
    rig.run(5)
    decide(rig, "open", nodes=range(4))
    assert rig.stores[4].record("old") == backup.record("old") and rig.record(4, "open").input == input_of(4)
    assert rig.status(4, "newer") == rig.status(4, "open") == "decided"
    backed_up = {m for said in backup.log(0, 99, 9999, "open") for m in frames.decode_chunk(said.chunk)}
    assert backed_up and set(votes(rig, 4, "open")) <= backed_up


def test_two_nodes_rejoin_at_once_and_through_restarts():
    rig = Rig(smallest("fast", nodes=7, faults=2, validity="box"), quota_instances=4)
    names = [f"i{number}" for number in range(20)]
    decide(rig, *names)
    for node in (5, 6):
        replace_store(rig, node, rejoin_at=10**6)
    for _ in range(5):
        rig.step(), rig.step(), rig.step()
        rig.restart(6)
    rig.run(60)
    assert {rig.status(node, name) for node in (5, 6) for name in names} == {"decided"}
    assert condition(rig, 5) == condition(rig, 6) == "sound"


def test_a_rejoin_counts_though_the_clock_has_gone_back():
    rig = Rig(smallest("fast"))
    replace_store(rig, 4, rejoin_at=1 << 61)
    decide(rig, "a")
    replace_store(rig, 4, rejoin_at=1000)
    rig.run(5)
    rig.stop(3)
    rig.cut(4)
    decide(rig, "b")
    rig.restart(4)
    rig.run(5)
    rig.check("b")


@pytest.mark.parametrize("liar", ["silent", "endless", "hasty"])
def test_tombstones_are_adopted_on_the_word_of_f_plus_one_whatever_a_liar_lists(liar):
    rig = Rig(smallest("fast", nodes=7, faults=2, validity="box"), puppets=[5])
    decide(rig, "kept-by-most", "proposed")
    pruned = [f"gone{number}" for number in range(1300)]
    for node in range(5):
        own = [*pruned[node % 2 :], *(f"only-{node}-{number}" for number in range(300 * node))]
        rig.stores[node].commit(Batch({name: Record(name, "closed", "pruned") for name in own}))
        rig.stores[node].prune("proposed")
    rig.stores[0].prune("kept-by-most")
    replace_store(rig, 6, rejoin_at=10**6)
    rig.propose("proposed", [6])
    rig.greet(5, 6)
    for number in range(400):
        if liar != "silent":
            page = frames.PrunedList((f"a{number}", "only-1-0"), f"a{number:04}" * (liar == "endless"))
            rig.replicas[6].receive(5, frames.encode_frame(page), rig.now)
        rig.step()
        rig.now += 0.025
    assert condition(rig, 6) == "sound" and rig.status(6, "kept-by-most") == "decided"
    adopted = {name for name, is_pruned in rig.stores[6].ids("", 10**6) if is_pruned}
    assert {"proposed", *pruned[1:]} <= adopted <= {"proposed", *pruned}
    assert not votes(rig, 6, "proposed")
    with pytest.raises(Conflict, match="pruned"):
        rig.propose("gone7", [6])


def test_becoming_a_learner_does_not_revive_a_sleeper_that_was_pruned_while_awake():
    rig = Rig(smallest("fast"), puppets=[2, 3], expiry_seconds=1)
    replace_store(rig, 4, rejoin_at=1000)
    rig.propose("x", [4])
    rig.run(5)
    rig.say(2, 4, "x", Message(Kind.DONE, 0))
    rig.turn(4)
    assert (rig.record(4, "x").life, rig.replicas[4].open_instances) == ("asleep", 1)
    rig.replicas[4].prune_idle(math.inf)
    rig.say(3, 4, "x", Message(Kind.DONE, 0))
    rig.run(5)
    assert rig.status(4, "x") == "pruned"


def test_what_a_node_said_at_old_positions_before_its_loss_was_noticed_is_read_once_it_rejoins():
    rig = Rig(smallest("fast"))
    decide(rig, "a")
    rig.cut(4)
    store = rig.stores[4] = MemoryStorage(next(STORES))
    [chunk] = frames.encode_chunks([Message(Kind.DONE, 0)])
    store.commit(Batch({"x": Record("x", "closed")}, entries=[LogEntry(1, "x", chunk)]))
    store.rejoin(1000)
    rig.restart(4)
    rig.run(5)
    assert rig.said(4, 0, "x") == [Message(Kind.DONE, 0)]


def test_a_seat_is_heard_again_though_a_thief_of_its_key_claimed_a_far_longer_log():
    rig = Rig(smallest("fast"))
    decide(rig, "a")
    for node in range(4):
        rig.join(4, [node])
        for frame in (frames.Hello(0), frames.Log(0, 1 << 61, ())):
            rig.replicas[node].receive(4, frames.encode_frame(frame), rig.now)
    rig.cut(4)
    rig.stop(3)
    decide(rig, "b")
    rig.join(4)
    rig.run(5)
    rig.check("b")


def test_a_sleeper_that_the_peers_had_begun_is_only_learnt_though_it_wakes_after_the_rejoining(monkeypatch):
    rig = Rig(smallest("fast"), expiry_seconds=1)
    rig.run(1)
    rig.cut(4)
    rig.restart(4, peers=[0])
    rig.cut(4)
    rig.propose("x")
    rig.run(5)
    assert (rig.record(4, "x").life, rig.stores[4].log(0, 9, 999, "x")) == ("asleep", [])
    with monkeypatch.context() as no_room:
        no_room.setattr(Peer, "has_room", False)
        no_room.setattr(Peer, "next_search", lambda *_: None)
        no_room.setattr(Peer, "is_deferred", lambda *_: False)
        replace_store(rig, 4, rig.stores[4], rejoin_at=1000)
        rig.run(5)
    assert condition(rig, 4) == "sound" and rig.record(4, "x").learner
    rig.run(5)
    rig.check("x")
    assert {message.kind for message in rig.said(4, 0, "x")} <= {Kind.VOUCH, Kind.DONE}
