"""Nothing that liars make an honest node say, ask or answer keeps its input from counting."""

from collections import Counter
from random import Random

import pytest

from bvc.protocol import Parameters
from bvc.protocol.behaviours import Behaviour
from bvc.protocol.faults import FaultKind
from bvc.protocol.jobs import Job
from bvc.protocol.messages import Kind, Message
from bvc.protocol.rate_limit import WASTE_RATIO
from bvc.protocol.replica import frames, prices
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.vectors import pack
from tests.protocol.rig import Rig, input_of, mention, objects_held, smallest

CORNERS = [(0.5, 0.5), (1.0, 0.0), (0.0, 1.0), (1.0, 0.0), (0.0, 1.0), (5.0, 5.0), (5.0, 5.0)]


def signed_input(node, instance, vector):
    value, me = pack(vector), bytes([node])
    return Message(
        Kind.CHAINS, 1, me, (value + me + HashSigner(node).sign(instance.encode() + b"\0" + me + value),)
    )


def is_heard_though_last(rig, instance, node):
    """Its input comes last, and well within the grace."""
    rig.propose(instance, [other for other in rig.replicas if other != node])
    rig.run(0.05)
    rig.propose(instance, [node])
    rig.run(0.45)
    return all(node in rig.record(other, instance).heard for other in rig.replicas)


@pytest.mark.parametrize(("lone", "quota"), [(300, 16), pytest.param(6000, 4096, marks=pytest.mark.slow)])
def test_a_burst_of_ids_that_one_node_got_costs_it_no_later_input(lone, quota):
    rig = Rig(smallest("fast"), quota_instances=quota)
    for start in range(0, lone, 3000):
        rig.replicas[1].propose({f"lone{k}": (1, 1) for k in range(start, min(lone, start + 3000))}, rig.now)
        rig.run(70)
    assert all(is_heard_though_last(rig, f"live{number}", 1) for number in range(20))


def test_a_liar_that_makes_a_node_speak_in_evicted_instances_costs_it_no_input():
    rig, names = Rig(smallest("fast"), max_open_instances=200), [f"lone{k}" for k in range(200)]
    for name in names:
        rig.propose(name, [0])
    for node in (1, 2, 3):
        rig.replicas[node].receive(4, mention(names, rig.parameters), rig.now)
    rig.run(200)
    heard = []
    for start in range(0, 200, 40):
        for name in names[start : start + 40]:
            rig.say(4, 1, name, Message(Kind.INIT, 0, b"\4", (pack((1.0, 1.0)),)))
        heard += [is_heard_though_last(rig, f"live{start}-{k}", 1) for k in range(2)]
    assert all(heard) and any(4 in message.origins for message in rig.said(1, 0, names[0]))


def test_a_liar_cannot_have_a_node_rested_by_completing_old_instances_that_lack_its_input():
    rig, old = Rig(smallest("fast"), puppets=[4]), ["a", "b", "c", "d"]
    for name in old:
        rig.propose(name, range(3))
    rig.run(1)
    assert is_heard_though_last(rig, "before", 3)
    for name in old:
        for node in range(4):
            rig.say(4, node, name, Message(Kind.INIT, 0, b"\4", (pack((1.0, 1.0)),)))
    rig.run(1)
    assert {rig.status(0, name) for name in old} == {"decided"} and is_heard_though_last(rig, "after", 3)


class RelaysNothing(Behaviour):
    def tell(self, instance, peer, message):
        return [message._replace(origins=b"", values=()) if message.round > 1 else message]


def test_exact_counts_an_early_input_though_liars_have_made_the_others_load_instances_in_vain():
    rig = Rig(
        Parameters(algorithm="exact", nodes=7, faults=2, dim=2), liars=dict.fromkeys((5, 6), RelaysNothing)
    )
    old = {node: [f"old{node}-{k}" for k in range(40)] for node in (1, 2, 3, 4)}
    for node, names in old.items():
        for name in names:
            rig.propose(name, [0, node, node % 4 + 1], CORNERS)
    rig.propose("x", [0], CORNERS)
    for node in old:
        for liar in (5, 6):
            rig.replicas[node].receive(liar, mention(["x"], rig.parameters), rig.now)
    rig.run(200)
    for node, names in old.items():
        for name in names:
            for liar in (5, 6):
                rig.say(liar, node, name, signed_input(liar, name, CORNERS[liar]))
    rig.run(0.6)
    rig.propose("x", range(1, 7), CORNERS)
    rig.run(30)
    assert {rig.record(node, "x")[4:7:2] for node in range(5)} == {((0.5, 0.5), 2)}


def slow_answers(rig, sender, seconds):
    """Run while the sender's answers, and nothing else of its, are held up."""
    kept, turn = [], rig.turn

    def held_turn(node):
        turn(node)
        for link, queue in rig.links.items() if node == sender else ():
            for frame in [
                f for f in queue if link[0] == sender and type(frames.decode_frame(f)) is frames.Answer
            ]:
                queue.remove(frame)
                kept.append((link, frame))

    rig.turn = held_turn
    rig.run(seconds)
    rig.turn = turn
    for link, frame in kept:
        rig.links[link].append(frame)


@pytest.mark.parametrize(
    ("algorithm", "old_start"), [("fast", False), ("identical", False), ("exact", False), ("exact", True)]
)
def test_an_evicted_instance_waits_for_an_input_whose_repeat_is_slow(algorithm, old_start):
    parameters = smallest(algorithm)
    liar = parameters.nodes - 1
    rig = Rig(parameters, liars={liar: RelaysNothing if algorithm == "exact" else Behaviour})
    rig.propose("x", [0, 1])
    if old_start:
        rig.say(liar, 1, "x", signed_input(liar, "x", input_of(liar)))
    rig.run(200)
    rig.propose("x", range(2, liar + 1))
    for node in range(liar) if algorithm == "exact" else ():
        rig.say(liar, node, "x", Message(Kind.START, 0))
    slow_answers(rig, 0, 5)
    rig.run(30)
    rig.check("x", range(liar))
    assert all(0 in rig.record(node, "x").heard for node in range(2, liar))


@pytest.mark.slow
def test_wide_instances_that_liars_revive_all_count_every_input_and_none_fails():
    class Mute(Behaviour):
        def tell(self, instance, peer, message):
            return []

    dim = 10_000
    blocks, vectors = (2,) + (1,) * (dim - 2), [corner + (0.0,) * (dim - 2) for corner in CORNERS]
    parameters = Parameters(algorithm="exact", nodes=7, faults=2, dim=dim, blocks=blocks, grace_seconds=0)
    rig = Rig(parameters, liars={5: Mute, 6: Mute})
    evicted, lone = [f"old{k}" for k in range(100)], [f"lone{k}" for k in range(300)]

    def run(seconds, step):
        for _ in range(round(seconds / step)):
            rig.run(step)
            rig.sent.clear()
            while rig.jobs:
                node, instance, job = rig.jobs.pop()
                rig.replicas[node].solved(instance, job, job.run())

    for name in evicted + lone:
        rig.propose(name, range(4) if name in evicted else [0], vectors)
        run(0.01, 0.01)
    run(100, 5)
    for node in range(1, 5):
        for liar in (5, 6):
            rig.replicas[node].receive(liar, mention(lone, parameters), rig.now)
            for name in evicted:
                rig.say(liar, node, name, signed_input(liar, name, vectors[liar]))
    run(45, 0.1)
    records = list(map(rig.stores[1].record, evicted))
    statuses = Counter(record.status for record in records)
    assert statuses["decided"] > 20 and not statuses["failed"]
    assert all(0 in record.heard for record in records if record.status == "decided")


def test_f_plus_one_speakers_load_an_instance_though_their_rooms_are_full():
    rig = Rig(smallest("fast"), puppets=[3, 4], max_open_instances=5)
    for name in ("a", "b", "x"):
        rig.propose(name, [0])
    rig.run(100)
    loaded = []
    for peer, name in ((3, "a"), (4, "b"), (3, "x"), (4, "x")):
        rig.say(peer, 0, name, Message(Kind.DONE, 0))
        loaded.append(rig.replicas[0].open_instances)
    assert loaded == [1, 2, 2, 3]


def test_an_instance_that_is_proposed_here_is_asked_about_first():
    rig, names = Rig(smallest("fast"), puppets=[4]), [f"old{k}" for k in range(200)]
    for name in names:
        rig.propose(name, [0])
    rig.propose("x", [1, 2])
    rig.run(100)
    rig.sent.clear()
    rig.replicas[0].receive(4, mention(names, rig.parameters), rig.now)
    rig.propose("x", [0])
    rig.run(0.1)
    asks = [
        frame.instances for frame in map(frames.decode_frame, rig.sent[0, 1]) if type(frame) is frames.Ask
    ]
    assert asks == [("x", *names[:128]), tuple(names[128:])]


def test_an_instance_opens_on_slow_links_though_a_liar_makes_every_pass_open_something_else():
    rig = Rig(smallest("fast", grace_seconds=0), puppets=[4], quota_instances=4)
    rig.run(1)
    for node in range(3):
        rig.cut(node)
    for number in range(30):
        for node in (1, 2, 3):
            rig.propose("shared" if number == 7 * node else f"lone{node}-{number}", [node])
        rig.run(0.01)
    for node in (1, 2, 3):
        rig.join(node, [4])
        rig.restart(node, [4])
    for node in (1, 2, 3):
        rig.cut(node)
    for node, peers in ((1, [0, 2, 4]), (2, [0, 4]), (0, [3, 4])):
        rig.join(node, peers)
        for each in (node, *peers[:-1]):
            rig.greet(4, each)
    for step in range(400):
        # Every frame takes 0.2 s.
        rig.step()
        rig.now += 0.2
        if step % 10 == 0:
            rig.replicas[0].receive(
                4, mention([f"lone{1 + step % 3}-{step // 10 % 30}"], rig.parameters), rig.now
            )
    assert rig.record(0, "shared")


def test_an_evicted_instance_keeps_its_geometry_however_often_a_liar_loads_it(monkeypatch):
    class NoSets(Behaviour):
        def tell(self, instance, peer, message):
            return [] if (message.kind, message.round) == (Kind.INIT, 1) else [message]

    rig, solved, run = Rig(smallest("fast"), liars={4: NoSets}), [], Job.run
    monkeypatch.setattr(Job, "run", lambda job: solved.append(job) or run(job))
    rig.cut(3)
    rig.propose("x", [0, 1, 2, 4])
    rig.run(200)
    before, loads = len(solved), 0
    for _ in range(10):
        rig.say(4, 0, "x", Message(Kind.DONE, 0))
        loads += rig.replicas[0].open_instances
        rig.run(1.1)
    assert (rig.status(0, "x"), loads) == ("pending", 10) and len(solved) == before > 0


def test_a_liars_pages_take_under_a_third_of_what_an_honest_peer_will_repeat():
    parameters, seconds = Parameters(nodes=7, faults=2, dim=20_000, validity="box"), 20
    rig, names = Rig(parameters, puppets=[5, 6], quota_instances=8), [f"lone{k}" for k in range(12)]
    rig.run(1)
    rig.cut(1, [2, 3, 4])
    for name in names:
        rig.replicas[1].propose({name: [1.0] * parameters.dim}, rig.now)
    rig.run(100)
    rig.sent.clear()
    rig.replicas[0].receive(6, frames.encode_frame(frames.Hello(1 << 40)), rig.now)
    entries, repeated_bytes = frames.decode_frame(mention(names[:8], parameters)).entries, 0
    for _ in range(20 * seconds):
        rig.run(0.05)
        repeated_bytes += sum(map(len, rig.sent[1, 0]))
        requests = [each for each in map(frames.decode_frame, rig.sent[0, 6]) if type(each) is frames.Resume]
        rig.sent.clear()
        for after, _ in requests:
            rig.replicas[0].receive(6, frames.encode_frame(frames.Page(after, after + 1, entries)), rig.now)
    share = repeated_bytes * prices.BYTE_SECONDS / seconds * WASTE_RATIO * parameters.faults
    assert 0 < share < 1 / 3 / parameters.faults


@pytest.mark.parametrize("dim", [2, 40])
def test_a_liar_that_starves_one_node_and_snubs_another_gets_neither_left_out_or_given_up_on(dim):
    class Skimps(Behaviour):
        def tell(self, instance, peer, message):
            kind, number, origins, values = message
            if number or kind not in (Kind.ECHO, Kind.READY):
                return [] if (kind, number, peer) == (Kind.INIT, 0, 0) else [message]
            votes = [vote for vote in zip(origins, values, strict=True) if vote[0] != 1]
            return [Message(kind, 0, bytes([origin]), (value,)) for origin, value in votes]

    rig, random = Rig(smallest("fast", dim=dim, validity="box"), liars={4: Skimps}), Random(1)
    rig.run(1)
    for number in range(5):
        rig.propose(name := f"x{number}", vectors=[[random.random() for _ in range(dim)] for _ in range(5)])
        rig.run(0.5)
        sets = [m.values[0] for node in (1, 2, 3) for m in rig.said(node, 0, name) if m[:2] == (Kind.INIT, 1)]
        assert sets and all(set(members) >= {0, 1, 2, 3} for members in sets)
    assert all(rig.replicas[node]._pacer.outlook(0, rig.now).tardy <= {4} for node in range(4))


def test_a_liars_vouches_pin_no_vectors():
    rig = Rig(smallest("fast", dim=4000, validity="box", nodes=10), puppets=[9])
    rig.propose("x", [0], [(1.0,) * 4000])
    rig.run(1)
    values = [pack((float(origin),) * 4000) for origin in range(10)]
    machine = rig.replicas[0]._table.in_memory["x"].machine
    for origin, value in enumerate(values):
        assert machine.receive(9, Message(Kind.VOUCH, 1, bytes([origin]), (value,)))
    assert sum(objects_held(machine, value) for value in values) <= 1


@pytest.mark.parametrize(
    ("values", "kind"),
    [([b"no vector"], FaultKind.BAD_VALUE), ([pack((8.0, 8.0)), pack((9.0, 9.0))], FaultKind.EQUIVOCATION)],
)
def test_a_ready_for_a_delivered_origin_is_checked_like_any_other(values, kind):
    rig = Rig(smallest("fast"), puppets=[4])
    rig.propose("x")
    rig.run(until=lambda: any(m.round == 1 for m in rig.said(0, 1, "x")))
    for value in values:
        rig.say(4, 0, "x", Message(Kind.READY, 0, b"\1", (value,)))
    rig.turn(0)
    assert rig.faults == {(4, kind)}


def test_a_liars_loads_in_vain_leave_an_honest_peer_room_for_its_own():
    rig, old = Rig(smallest("fast"), puppets=[4], max_open_instances=40), [f"old{k}" for k in range(24)]
    for name in (*old, "x"):
        rig.propose(name, [0])
        rig.run(0.01)
    rig.run(100)
    rig.held = {(1, 0)}
    for start in range(0, 24, 8):
        rig.replicas[0].receive(4, mention(old[start : start + 8], rig.parameters), rig.now)
        for _ in range(6):
            rig.replicas[0].receive(4, frames.encode_frame(frames.Answer(True, ())), rig.now)
            rig.run(0.25)
    loads = rig.replicas[0]._peers[1]._loads
    waiting = loads.hosted
    rig.say(1, 0, "x", Message(Kind.INIT, 0, b"\1", (pack((1.0, 1.0)),)))
    assert 0 < waiting <= loads.room / 2 and loads.hosted == waiting + 1


@pytest.mark.parametrize("algorithm", ["fast", "identical"])
def test_a_node_that_learns_its_old_instances_after_a_restart_holds_them_against_nobody(algorithm):
    rig, names = Rig(smallest(algorithm)), "abc"
    rig.run(1)
    for name in names:
        rig.propose(name)
    rig.run(until=lambda: any(message.round == 1 for message in rig.said(0, 1, "c")))
    rig.cut(0)
    rig.run(5)
    rig.restart(0)
    rig.run(0.5)
    assert {rig.status(0, name) for name in names} == {"decided"}
    assert rig.replicas[0]._pacer.outlook(0, rig.now).expected == set(range(5))


def test_a_peers_endless_asks_do_not_starve_a_page_that_it_needs_again():
    rig, names = Rig(smallest("fast"), puppets=[4]), [f"x{k}" for k in range(100)]
    for name in names:
        rig.propose(name)
    rig.run(10)
    for step in range(600):
        for request in (frames.Ask(tuple(names)), *[frames.Resume(0)] * (step in (0, 200))):
            rig.replicas[0].receive(4, frames.encode_frame(request), rig.now)
        rig.run(0.005)
    assert sum(type(frames.decode_frame(frame)) is frames.Page for frame in rig.sent[0, 4]) == 2


@pytest.mark.parametrize("liar_starts", [False, True])
def test_a_liar_that_fills_an_honest_peers_room_and_stops_answering_cannot_part_the_clocks(liar_starts):
    rig, old = Rig(smallest("exact"), puppets=[3], max_open_instances=32), [f"old{k}" for k in range(8)]
    for name in old:
        rig.propose(name, [1, 2])
    rig.propose("x", [0, 2])
    rig.run(100)
    rig.join(3)
    for node in range(3):
        rig.greet(3, node)
    rig.run(0.01)
    for name in old:
        rig.say(3, 1, name, signed_input(3, name, input_of(3)))
        rig.run(0.1)
        rig.say(3, 0, name, *[Message(Kind.START, 0)] * liar_starts)
    # It answers all but node 0, and has no input for them.
    for _ in range(30):
        for node in (1, 2):
            rig.replicas[node].receive(3, frames.encode_frame(frames.Answer(True, ())), rig.now)
        rig.run(0.05)
        if not rig.inputs["x"].get(1):
            rig.propose("x", [1])
    assert any(message.kind == Kind.START for message in rig.said(0, 1, "x"))
    rig.run(30)
    rig.check("x")


def test_a_node_that_was_cut_off_holds_what_it_missed_against_nobody():
    rig = Rig(smallest("fast"))
    rig.run(1)
    for name in "abc":
        rig.propose(name, [0, 1, 2, 4])
    rig.run(0.1)
    rig.cut(0)
    for name in "abc":
        rig.propose(name, [3])
    rig.run(1)
    rig.join(0)
    rig.run(0.5)
    assert rig.status(0, "c") == "decided" and 3 in rig.replicas[0]._pacer.outlook(0, rig.now).expected


def test_a_silent_node_is_rested_after_the_first_instances_even_if_they_open_in_one_turn():
    rig = Rig(smallest("fast"), puppets=[4])
    rig.join(4)
    rig.run(1)
    rig.replicas[0].propose(dict.fromkeys("abc", input_of(0)), rig.now)
    rig.now += 0.001
    for name in "abc":
        rig.propose(name, [1, 2, 3])
    rig.run(5)
    assert rig.status(0, "c") == "decided"
    assert rig.replicas[0]._pacer.outlook(0, rig.now).expected == {0, 1, 2, 3}
