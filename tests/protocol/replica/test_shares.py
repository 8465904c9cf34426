"""What one peer can make a node hold or do comes out of its own share, and nobody else's."""

import math

import pytest

from bvc.protocol import Overloaded, Parameters
from bvc.protocol.faults import FaultKind
from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica import frames, limits, prices
from bvc.protocol.replica.frames import Incarnation
from bvc.protocol.replica.storage.memory import MemoryStorage
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.vectors import pack
from tests.protocol.rig import Rig, mention, objects_held, smallest

POINT = pack((1.0, 1.0))
EVERYONE = bytes(range(5))


def chain(instance, origin, value):
    return (
        value + bytes([origin]) + HashSigner(origin).sign(instance.encode() + b"\0" + bytes([origin]) + value)
    )


@pytest.mark.parametrize(
    ("algorithm", "messages"),
    [
        ("fast", [Message(Kind.ECHO, 1, b"\3" * 512, (EVERYONE,) * 512)]),
        ("fast", [Message(Kind.READY, 0, b"\3\3", (POINT, POINT))]),
        ("fast", [Message(Kind.ECHO, 0, b"\3\2", (POINT, POINT))]),
        ("fast", [Message(Kind.DONE, 0, values=(bytes(9999),))]),
        ("fast", [Message(Kind.DONE, 2)]),
        ("fast", [Message(Kind.DONE, 0)] * 2),
        ("witness", [Message(Kind.ECHO, 1, b"\3" * 512, (POINT,) * 512)]),
        ("witness", [Message(Kind.REPORT, 1, bytes(9999), (EVERYONE[:4],))]),
        ("witness", [Message(Kind.DECISION, 0, bytes(9999), (POINT,))]),
        ("simple-sync", [Message(Kind.STATE, 1, bytes(300_000))]),
        ("simple-sync", [Message(Kind.START, 0, values=(bytes(9999),))]),
        ("simple-async", [Message(Kind.STATE, 1, bytes(9999), (POINT,))]),
        ("exact", [Message(Kind.CHAINS, 1, b"\3\3", (chain("x", 3, POINT),) * 2)]),
        ("exact", [Message(Kind.DIGEST, 0, bytes(9999), (bytes(32),))]),
        ("exact", [Message(Kind.RESULT, 1)]),
    ],
)
def test_padding_is_blamed_and_not_kept(algorithm, messages):
    rig = Rig(smallest(algorithm), puppets=[3])
    rig.propose("x", [0])
    rig.run(0.01)
    before = objects_held(rig.replicas[0])
    rig.say(3, 0, "x", *messages)
    rig.turn(0)
    assert rig.faults == {(3, FaultKind.MALFORMED)}
    assert objects_held(rig.replicas[0]) < before + 150


@pytest.mark.parametrize(
    "frame",
    [frames.Log(0, 0, (("x", b"\x90"),)), frames.Ask(("x", "x")), frames.Ask(()), frames.Resume(0, 513)],
)
def test_a_padded_frame_is_blamed(frame):
    rig = Rig(smallest("fast"), puppets=[4])
    rig.propose("x", [0])
    assert not rig.replicas[0].receive(4, frames.encode_frame(frame), 0.0)
    rig.turn(0)
    assert rig.faults == {(4, FaultKind.MALFORMED)}


@pytest.mark.parametrize(
    "frame",
    [frames.Page(0, 9, ()), frames.Answer(True, ()), frames.Pong(), frames.Hello(0), frames.Resume(0)],
)
def test_a_frame_out_of_turn_is_of_no_use(frame):
    rig = Rig(smallest("fast"), puppets=[4])
    rig.run(1)
    rig.replicas[0].receive(4, frames.encode_frame(frame), rig.now)
    assert not rig.replicas[0].receive(4, frames.encode_frame(frame), rig.now)


class Counting(MemoryStorage):
    queries = rows = 0

    def log(self, *arguments):
        page = super().log(*arguments)
        self.queries, self.rows = self.queries + 1, self.rows + len(page)
        return page


@pytest.mark.parametrize(
    "request_", [frames.Resume(0), frames.Ask(tuple(f"x{number}" for number in range(200)))], ids=type
)
def test_a_peer_that_keeps_asking_gets_its_share_and_others_are_served_at_once(request_):
    rig = Rig(smallest("fast"), puppets=[4])
    store = rig.stores[0] = Counting()
    rig.restart(0)
    for number in range(200):
        rig.propose(f"x{number}")
    rig.run(10)
    store.queries = store.rows = 0
    seconds = 10
    for _ in range(100 * seconds):
        rig.replicas[0].receive(4, frames.encode_frame(request_), rig.now)
        rig.run(0.01)
    spent = store.queries * prices.QUERY_SECONDS + store.rows * prices.ROW_SECONDS
    assert seconds / 50 < spent < seconds / 20 + limits.BURST_SECONDS

    rig.replicas[0].receive(1, frames.encode_frame(frames.Ask(("x0",))), rig.now)
    rig.turn(0)
    assert isinstance(frames.decode_frame(rig.sent[0, 1][-1]), frames.Answer)


def test_repeating_itself_earns_a_peer_only_its_share_of_steps_and_loses_it_no_message():
    rig = Rig(smallest("fast"), puppets=[4], keep_trace=True)
    names = [f"x{number}" for number in range(100)]
    for name in names:
        rig.propose(name, range(3))
    rig.run(3)
    steps = []
    for entry in rig.replicas[0]._table.in_memory.values():
        entry.machine.advance = lambda *given, go=entry.machine.advance: (steps.append(1), go(*given))[1]
    useful = []
    for _ in range(200):
        useful.append(rig.replicas[0].receive(4, mention(names, rig.parameters), rig.now))
        rig.run(0.005)
    assert len(steps) < 200 * 100 / 5 and sum(useful[100:]) < 25

    for node in range(4):
        rig.say(4, node, "x7", Message(Kind.INIT, 0, b"\4", (POINT,)))
    rig.run(5)
    assert rig.status(0, "x7") == "decided"


def test_a_liar_that_floods_its_share_pushes_out_nothing_of_an_honest_peer():
    rig = Rig(smallest("fast", nodes=7, faults=2, dim=1), puppets=[5, 6], quota_instances=8, quota_bytes=2000)
    rig.replicas[0].receive(6, mention(["x"], rig.parameters), rig.now)
    rig.propose("x", [1], [(1.0,)] * 7)
    rig.run(100)
    before = rig.replicas[0]._pending.usage(1)
    for start in range(0, 2000, 500):
        rig.replicas[0].receive(
            6, mention([f"junk-{start + k}" for k in range(500)], rig.parameters), rig.now
        )
        rig.run(100)
    assert rig.replicas[0]._pending.usage(1) == before != (0, 0)
    ids, size = rig.replicas[0]._pending.usage(6)
    assert ids == 8 and size <= 2000


def test_instances_without_inputs_cause_no_refusal_and_give_up_their_room():
    rig = Rig(smallest("fast"), max_open_instances=2)
    rig.run(1)
    for node in range(1, 4):
        lonely = [f"lonely-{node}-{number}" for number in range(2)]
        for name in lonely:
            rig.propose(name, [node])
        rig.replicas[0].receive(4, mention(lonely, rig.parameters), rig.now)
    rig.run(0.1)
    assert rig.replicas[0].open_instances == 4
    rig.run(2)
    assert all(rig.record(0, f"lonely-{node}-1") for node in range(1, 4))

    rig.replicas[0].propose({"mine": (0, 0), "lonely-3-1": (0, 0)}, rig.now)
    with pytest.raises(Overloaded):
        rig.replicas[0].propose({"one-too-many": (0, 0)}, rig.now)


class Ages(MemoryStorage):
    """Notes each write that would restart an instance's time under retention."""

    def __init__(self):
        super().__init__()
        self.renewed = []

    def commit(self, batch):
        self.renewed += batch.records
        super().commit(batch)


def rig_with_sleepers(count):
    rig = Rig(smallest("fast"), puppets=[4], expiry_seconds=2)
    rig.stores[0] = Ages()
    rig.restart(0)
    names = [f"x{number}" for number in range(count)]
    for name in names:
        rig.propose(name, [0])
    rig.run(10)
    rig.stores[0].renewed.clear()
    return rig, names


def test_no_talk_puts_off_the_pruning_of_a_sleeper():
    rig, _ = rig_with_sleepers(1)
    awake = []
    for _ in range(40):
        rig.say(4, 0, "x0", Message(Kind.DONE, 0), Message(Kind.INIT, 0, b"\4", (POINT,)))
        rig.run(0.25)
        awake.append(rig.replicas[0].open_instances)
        assert rig.record(0, "x0").life == "asleep"
    assert any(awake) and not rig.stores[0].renewed
    assert Kind.ECHO in {message.kind for message in rig.said(0, 1, "x0") if 4 in message.origins}


def test_a_sleeper_that_is_pruned_while_awake_says_nothing_more():
    rig, _ = rig_with_sleepers(1)
    rig.say(4, 0, "x0", Message(Kind.DONE, 0))
    rig.turn(0)
    assert rig.replicas[0].open_instances == 1
    rig.replicas[0].prune_idle(math.inf)
    rig.say(4, 0, "x0", Message(Kind.INIT, 0, b"\4", (POINT,)))
    rig.run(10)
    assert (rig.status(0, "x0"), rig.stores[0].log(0, 9, 999), rig.replicas[0].open_instances) == (
        "pruned",
        [],
        0,
    )


def test_waking_sleepers_for_nothing_uses_up_a_peers_allowance():
    rig, names = rig_with_sleepers(300)
    asked, seconds = len(rig.sent[0, 1]), 30
    for _ in range(2 * seconds):
        rig.replicas[0].receive(4, frames.encode_frame(frames.Answer(True, ())), rig.now)
        rig.replicas[0].receive(4, mention(names, rig.parameters), rig.now)
        rig.run(0.5)
    asks = (frames.decode_frame(frame) for frame in rig.sent[0, 1][asked:])
    wakings = sum(len(ask.instances) for ask in asks if isinstance(ask, frames.Ask))
    assert 300 <= wakings < 100 * seconds + 600


def test_a_peer_that_keeps_starting_another_log_still_has_only_one_page_in_the_lobby():
    rig = Rig(smallest("fast", nodes=7, faults=2, dim=1), puppets=[5, 6], quota_instances=8)
    replica = rig.replicas[0]

    def send(peer, *said):
        for frame in said:
            replica.receive(peer, frames.encode_frame(frame), rig.now)
            rig.turn(0)

    # The accomplice has drops, and never answers when asked about the pages.
    replica.receive(5, mention([f"junk-{number}" for number in range(20)], rig.parameters), rig.now)
    for attempt in range(5):
        rig.join(6, [0])
        send(6, frames.Hello(0, Incarnation(rejoined_at=100 + attempt), True), frames.Log(0, 1000, ()))
        rig.join(6, [0])
        entries = frames.decode_frame(mention([f"x{attempt}-{k}" for k in range(8)], rig.parameters)).entries
        send(6, frames.Hello(500, Incarnation(rejoined_at=1 + attempt), True), frames.Page(0, 1, entries))
        assert replica._pending.usage(6)[0] == 8


def test_what_a_liar_leaves_in_the_lobby_is_not_held_against_the_peer_that_opens_the_instance():
    rig = Rig(smallest("fast"), puppets=[3, 4])
    replica, votes = rig.replicas[0], [Message(Kind.ECHO, 9 + k, b"\4", (EVERYONE,)) for k in range(16)]
    rig.greet(3, 0)
    rig.run(0.1)
    rig.say(4, 0, "long", *votes)
    assert replica._pending.usage(4) == (1, 0)
    rig.say(4, 0, "bad", Message(Kind.INIT, 0, b"\4", (b"no vector",)))
    assert replica.receive(3, mention(["long", "bad"], rig.parameters), rig.now)
    rig.turn(0)
    assert rig.faults == {(4, FaultKind.BAD_VALUE)}
    assert frames.Ask(("long",)) in map(frames.decode_frame, rig.sent[0, 4])


def test_a_stream_of_drops_does_not_keep_the_debt_from_being_read():
    rig = Rig(smallest("fast"), puppets=[4], quota_instances=8)
    replica = rig.replicas[0]
    replica.receive(4, frames.encode_frame(frames.Hello(0)), rig.now)
    for tick in range(100):
        replica.receive(4, mention([f"x{tick}-{k}" for k in range(500)], rig.parameters), rig.now)
        rig.now += 0.004
        rig.turn(0)
    assert frames.Resume(0, 8) in map(frames.decode_frame, rig.sent[0, 4])


def test_one_node_needs_no_peer():
    rig = Rig(Parameters(nodes=1, faults=0, dim=2))
    assert not rig.replicas[0].behind
    rig.propose("x")
    rig.run()
    rig.check("x")


def test_a_peer_that_cannot_be_asked_wakes_no_sleeper():
    rig, _ = rig_with_sleepers(1)
    rig.join(4)
    rig.replicas[0].set_writable(4, False)
    rig.run(0.1)
    assert (rig.record(0, "x0").awaiting, rig.replicas[0].open_instances) == (b"\4", 0)
    rig.replicas[0].set_writable(4, True)
    rig.run(0.1)
    assert rig.replicas[0].open_instances == 1
