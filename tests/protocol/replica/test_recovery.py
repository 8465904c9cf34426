"""A node that comes back has all that its peers hold, whoever was slow and whatever the clocks said."""

from copy import deepcopy

import pytest

from bvc.protocol import Conflict, Parameters
from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica import frames
from bvc.protocol.replica.frames import Hello, Incarnation
from bvc.protocol.replica.storage import Batch, LogEntry, Record
from bvc.protocol.vectors import pack
from tests.protocol.rig import Rig

from .test_rejoining import condition, replace_store, votes

FAR = 1 << 60
INPUTS = [(float(node),) for node in range(7)]


def four(**settings):
    return Rig(Parameters(algorithm="identical", nodes=4, faults=1, dim=1), **settings)


def bury(rig, nodes, names):
    for node in nodes:
        rig.stores[node].commit(Batch(records={name: Record(name, "closed", "pruned") for name in names}))


def tell(rig, peer, node, *said):
    rig.join(peer, [node])
    for frame in said:
        rig.replicas[node].receive(peer, frames.encode_frame(frame), rig.now)


def is_refused(rig, node, name):
    record = rig.record(node, name)
    return record is not None and (record.life == "closed" or record.learner)


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("pause_seconds", [1, 60])
def test_a_paused_peers_tombstones_are_read_after_the_node_is_ready_and_across_restarts(
    killed, pause_seconds
):
    rig, names = four(), [f"gone{k:04}" for k in range(700)]
    bury(rig, (0, 1), names)
    rig.held = {(0, 2)}
    replace_store(rig, 2, rejoin_at=10**6)
    rig.run(pause_seconds)
    assert 0 in rig.replicas[2].unread_peers and rig.replicas[2].behind == (pause_seconds == 1)
    if killed:
        rig.restart(2)
    rig.held.clear()
    rig.run(30)
    assert {rig.status(2, name) for name in names} == {"pruned"}
    assert (rig.replicas[2].unread_peers, rig.replicas[2].deadline) == ([], None)

    rig.sent.clear()
    rig.restart(2)
    rig.run(30)
    assert frames.ListPruned not in {type(frames.decode_frame(frame)) for frame in rig.sent[2, 0]}


def test_a_slower_list_is_read_page_by_page_and_an_id_stays_pruned_through_three_restores():
    rig, others = four(), [f"{letter}{k:04}" for letter in "az" for k in range(600)]
    rig.propose("m", vectors=INPUTS)
    rig.run(5)
    bury(rig, range(3), others)
    for node in range(3):
        rig.stores[node].prune("m")
    rig.stores[3].commit(Batch(records={name: Record(name, "closed", "expired") for name in others}))
    for node in (2, 1, 0):
        replace_store(rig, node, rejoin_at=10**6)
        for step in range(100):
            rig.held = {((node + 1) % 3, node)} if step % 16 else set()
            rig.step()
            rig.now += 0.01
        rig.held.clear()
        rig.run(60)
        assert all(is_refused(rig, node, name) for name in ("m", *others))


@pytest.mark.parametrize("order", [(2, 1), (2, 0, 1), (0, 2, 1, 0, 2)])
def test_an_id_that_one_peer_has_pruned_and_another_has_decided_is_not_decided_again(order):
    rig = four()
    rig.cut(3)
    rig.propose("x", range(3), INPUTS)
    rig.run(5)
    first = rig.record(1, "x").decision
    for node in (0, 2):
        rig.stores[node].prune("x")
    rig.join(3)
    for node in order:
        replace_store(rig, node, rejoin_at=10**6)
        rig.run(5)
        assert rig.record(node, "x") and not rig.replicas[node].unread_peers
    for node in range(3):
        with pytest.raises(Conflict, match="pruned"):
            rig.propose("x", [node], [(100.0,)] * 4)
    rig.propose("x", [3], [(100.0,)] * 4)
    rig.run(100)
    assert {rig.record(node, "x").decision for node in range(4)} <= {None, first}


def test_two_nodes_that_rejoin_at_once_do_not_take_each_others_empty_lists_for_all():
    rig = Rig(Parameters(nodes=7, faults=2, dim=1))
    bury(rig, range(3), ["x"])
    for node in (5, 6):
        replace_store(rig, node, rejoin_at=10**6)
    for node in (5, 6):
        rig.cut(node, [0])
    rig.run(10)
    assert condition(rig, 5) == "sound" and rig.status(5, "x") is None
    rig.join(0, [5, 6])
    rig.run(10)
    assert rig.status(5, "x") == rig.status(6, "x") == "pruned"


def test_a_liars_endless_list_keeps_a_rejoined_node_out_of_no_live_instance():
    rig = four(puppets=[3])
    replace_store(rig, 2, rejoin_at=10**6)
    rig.greet(3, 2)
    for number in range(20):
        rig.run(1)
        name = f"x{number}"
        page = frames.PrunedList((name,), f"y{number:02}")
        rig.replicas[2].receive(3, frames.encode_frame(page), rig.now)
        rig.propose(name, vectors=INPUTS)
    rig.run(10)
    assert all(
        rig.status(2, f"x{number}") == "decided" and votes(rig, 2, f"x{number}") for number in range(20)
    )


@pytest.mark.parametrize("quota", [2, 4096])
def test_a_rejoin_that_is_interrupted_ends_as_one_that_is_not(quota):
    rig, old = four(quota_instances=quota), [f"old{k}" for k in range(40)]
    rig.cut(3), rig.stop(3)
    for name in old:
        rig.propose(name, vectors=INPUTS)
    rig.run(5)
    rig.propose("x", vectors=INPUTS)
    rig.step()
    replace_store(rig, 2, rejoin_at=10**6, peers=[0])
    rig.run(3)
    rig.restart(2, peers=[1])
    rig.run(3)
    rig.join(2, [0])
    rig.run(30, until=lambda: not rig.replicas[2].behind)
    assert {rig.status(2, name) for name in old} == {"decided"}
    rig.propose("x", [2], {2: (99.0,)})
    rig.run(3)
    assert not votes(rig, 2, "x") and not rig.faults


@pytest.mark.parametrize("cause", ["thief", "clock", "same reading"])
@pytest.mark.parametrize("relinks", [0, 2])
def test_a_late_peers_memory_of_a_superseded_incarnation_lets_no_liar_stop_a_node(cause, relinks):
    rig = four()
    rig.run(1)
    if cause == "thief":
        for node in (0, 1, 3):
            tell(rig, 2, node, Hello(0, Incarnation(7, FAR, 1, 0)))
    else:
        replace_store(rig, 2, rejoin_at=FAR if cause == "clock" else 10**6)
    rig.run(2)
    replace_store(rig, 2, rejoin_at=10**6, peers=[1, 3])
    rig.run(2)
    for _ in range(1 + relinks):
        rig.join(2, [0])
        rig.run(1)
    rig.propose("a", vectors=INPUTS)
    rig.run(60)
    rig.restart(0)
    tell(rig, 3, 2, Hello(0, seen=Incarnation(rejoined_at=2 * FAR)))
    rig.run(1)
    assert (condition(rig, 2), rig.status(2, "a"), rig.doubts[2, 0], rig.doubts[0, 2]) == (
        "sound",
        "decided",
        [],
        [],
    )


def test_a_new_key_voids_the_rejoin_that_a_thief_of_the_old_one_claimed():
    rig = four()
    for node, replica in rig.replicas.items():
        replica.set_key_counts(node, [1] * 4)
    rig.run(1)
    for node in (0, 1, 3):
        tell(rig, 2, node, Hello(FAR, Incarnation(7, FAR, 1, FAR), True))
    rig.cut(2)
    rig.run(1)
    rig.restart(0, [1, 3])
    for node, replica in rig.replicas.items():
        replica.set_key_counts(node, [1, 1, 2, 1])
    rig.join(2)
    rig.cut(3)
    rig.propose("a", range(3), INPUTS)
    rig.run(5)
    rig.check("a", range(3))
    assert not any(rig.doubts[2, node] for node in (0, 1))


def test_a_rejoin_does_not_finish_on_an_old_cluster_file_though_the_retired_key_helps():
    rig, old, new = four(), [1, 1, 1, 1], [1, 1, 2, 1]
    replace_store(rig, 0, rejoin_at=10**6, peers=[1, 2])
    for node, counts in enumerate((old, new, old, new)):
        rig.replicas[0].set_key_counts(node, counts)
    rig.run(30)
    rig.join(0, [3])
    rig.run(30)
    assert condition(rig, 0) == "rejoining"
    rig.replicas[0].set_key_counts(0, new)
    rig.run(1)
    assert condition(rig, 0) == "sound"


def test_a_liar_that_claims_later_keys_keeps_no_node_rejoining():
    rig = four()
    replace_store(rig, 0, rejoin_at=10**6)
    for node in range(4):
        rig.replicas[0].set_key_counts(node, [9 if node == 3 else 1] * 4)
    rig.run(1)
    assert condition(rig, 0) == "sound"


def test_a_running_node_that_is_rolled_back_is_stopped_though_it_has_outgrown_its_loss():
    rig = four()
    rig.run(1)
    snapshot = deepcopy((rig.replicas[2], rig.stores[2]))
    rig.propose("x", [0, 2], INPUTS)
    rig.run(1)
    rig.replicas[2], rig.stores[2] = snapshot
    rig.cut(2)
    for name in "pqrsx":
        rig.propose(name, [2], {2: (99.0,)})
        rig.run(0.1)
    # The first peer believes its hello, and has nothing to say against it on the second link.
    for peer in (0, 0, 1):
        rig.join(2, [peer])
        rig.run(1)
    assert condition(rig, 2) == "forgotten"


@pytest.mark.parametrize(
    "readings", [(1 << 50, 1 << 50), (1 << 50, (1 << 50) - 2), (1 << 50, 1, (1 << 50) + 1), (0, 0)]
)
@pytest.mark.parametrize("killed", [False, True])
def test_positions_only_rise_whatever_the_clock_says_at_each_rejoin(readings, killed):
    rig, positions = four(), []
    for number, reading in enumerate((None, *readings)):
        if reading is not None:
            replace_store(rig, 2, rejoin_at=reading or 1)
        if killed and reading is not None:
            # Its peers hear of the new incarnation, and it dies before it hears them.
            rig.held = {(peer, 2) for peer in range(4)}
            rig.run(1)
            rig.held.clear()
            rig.restart(2)
        rig.run(2)
        rig.propose(f"x{number}", vectors=INPUTS)
        rig.run(2)
        positions += [entry.sequence for entry in rig.stores[2].log(0, 99, 9999)]
    assert positions == sorted(set(positions)) and len(positions) > len(readings) and not rig.faults


def test_a_liar_moves_a_rejoining_nodes_positions_only_a_little():
    rig = four(puppets=[3])
    replace_store(rig, 2, rejoin_at=1 << 50)
    for length in (1 << 50, 1 << 51, 1 << 52, FAR):
        tell(rig, 3, 2, Hello(0, seen=Incarnation(9, 5, 1, length)))
    rig.run(2)
    assert 1 << 50 < rig.stores[2].recover().last_sequence < (1 << 50) + (1 << 38)


def test_a_node_that_learns_late_that_an_instance_was_pruned_keeps_to_what_it_has_said():
    rig = four(puppets=[3])
    rig.greet(3, 0), rig.greet(3, 1)
    bury(rig, (0, 1), ["x"])
    replace_store(rig, 2, rejoin_at=10**6, peers=[1, 3])
    rig.greet(3, 2)
    for reply in (frames.Answer(True, ()), frames.PrunedList((), "")) * 3:
        rig.run(0.1)
        rig.replicas[2].receive(3, frames.encode_frame(reply), rig.now)
    rig.run(10)
    rig.propose("x", [2], INPUTS)
    rig.run(1)
    assert votes(rig, 2, "x")
    rig.join(2, [0])
    rig.run(5)
    rig.say(3, 2, "x", Message(Kind.INIT, 0, b"\3", (pack((3.0,)),)))
    rig.run(5)
    assert rig.record(2, "x").learner and not any(3 in message.origins for message in votes(rig, 2, "x"))


@pytest.mark.parametrize("noise", ["proposals", "a liar's mentions"])
def test_neither_load_nor_a_liar_keeps_a_node_rejoining(noise):
    rig, old = four(expiry_seconds=1), [f"old{k}" for k in range(60)]
    for name in old:
        rig.propose(name, [2], INPUTS)
    rig.run(10)
    replace_store(rig, 2, rig.stores[2], rejoin_at=10**6)
    for hop in range(60):
        if noise == "proposals":
            rig.propose(f"x{hop}", vectors=INPUTS)
        else:
            rig.say(3, 2, old[hop], Message(Kind.DONE, 0))
        rig.step()
        rig.now += 0.025
    assert condition(rig, 2) == "sound"


def test_a_liars_late_list_and_one_decision_do_not_make_a_ready_node_a_learner():
    rig = four(puppets=[3])
    replace_store(rig, 2, rejoin_at=10**6)
    rig.greet(3, 2)
    rig.run(1)
    [chunk] = frames.encode_chunks([Message(Kind.VOUCH, 1, b"\0", (pack((1.0,)),))])
    rig.stores[0].commit(Batch({"x": Record("x", "closed")}, entries=[LogEntry(1, "x", chunk)]))
    assert rig.replicas[2].receive(3, frames.encode_frame(frames.PrunedList(("x",), "")), rig.now)
    rig.run(10)
    assert rig.status(2, "x") == "expired" and not rig.record(2, "x").learner
    rig.propose("x", [1], INPUTS)
    rig.run(1)
    assert votes(rig, 2, "x")


def test_a_backup_from_just_after_a_rejoin_with_the_clock_behind_is_noticed():
    rig = four()
    for reading in (2000, 1000):
        replace_store(rig, 2, rejoin_at=reading)
        rig.run(2)
    backup = deepcopy(rig.stores[2])
    rig.restart(2)
    rig.propose("x", vectors=INPUTS)
    rig.run(2)
    replace_store(rig, 2, backup)
    rig.run(2)
    assert condition(rig, 2) == "forgotten"


def test_a_restored_peer_does_not_bring_back_an_incarnation_that_was_superseded():
    rig = four()
    replace_store(rig, 3, rejoin_at=2000)
    rig.run(2)
    backup = deepcopy(rig.stores[0])
    replace_store(rig, 3, rejoin_at=1000)
    rig.run(2)
    rig.join(3)
    rig.run(2)
    rig.held = {(0, 3)}
    replace_store(rig, 0, backup, rejoin_at=10**6)
    rig.run(2)
    rig.held.clear()
    rig.join(0, [3])
    rig.run(2)
    assert rig.doubts[3, 0] == rig.doubts[0, 3] == []


def test_a_liar_that_keeps_relinking_has_an_honest_list_read_ever_less_often():
    rig = four(puppets=[3])
    bury(rig, [0], ["only-here"])
    replace_store(rig, 2, rejoin_at=10**6)
    for _ in range(300):
        tell(rig, 3, 2, Hello(0))
        rig.run(0.1)
    requests = [
        frame for frame in map(frames.decode_frame, rig.sent[2, 0]) if type(frame) is frames.ListPruned
    ]
    assert 2 < len(requests) < 12


def test_an_id_that_a_peer_voted_in_and_heard_was_pruned_is_refused_though_the_pruners_list_comes_late():
    rig = four(expiry_seconds=4)
    rig.cut(3)
    rig.propose("x", [1], INPUTS)
    rig.run(0.5)
    bury(rig, (0, 2), ["x"])
    rig.run(10)
    rig.join(3)
    replace_store(rig, 2, rejoin_at=10**6, peers=[1, 3])
    rig.run(5)
    rig.join(2, [0])
    rig.run(5)
    with pytest.raises(Conflict, match="pruned"):
        rig.propose("x", [2], INPUTS)


def test_a_record_that_a_liar_has_opened_does_not_hide_that_the_id_was_pruned():
    rig = four()
    rig.cut(3)
    rig.propose("x", range(3), INPUTS)
    rig.run(5)
    rig.stores[0].prune("x")
    rig.stores[2].prune("x")
    rig.join(3)
    replace_store(rig, 2, rejoin_at=10**6, peers=[1, 3])
    rig.run(5)
    rig.say(3, 2, "x", Message(Kind.VOUCH, 1, b"\3", (pack((9.0,)),)))
    rig.join(2, [0])
    rig.run(5)
    with pytest.raises(Conflict, match="pruned"):
        rig.propose("x", [2], INPUTS)


def test_a_node_that_has_heard_too_few_peers_does_not_make_the_others_forget_its_positions():
    rig = four()
    replace_store(rig, 2, rejoin_at=1 << 50)
    rig.run(2)
    rig.held = {(0, 2), (1, 2)}
    replace_store(rig, 2, rejoin_at=1)
    rig.run(2)
    rig.held.clear()
    rig.restart(2)
    rig.run(2)
    assert condition(rig, 2) == "sound" and rig.stores[2].recover().last_sequence > 1 << 50
