"""Votes name a long value by its digest, and whoever lacks the value can still get it."""

from random import Random

import pytest

from bvc.protocol import Parameters
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.digests import digest_of
from bvc.protocol.behaviours import Behaviour
from bvc.protocol.faults import FaultKind
from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica import frames
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.simulator.watched import holds
from bvc.protocol.vectors import pack
from tests.protocol.rig import Rig

DIM = 4000
LIARS_INPUT = pack([0.5] * DIM)
BROADCASTING = ("fast", "identical", "witness")


def wide(algorithm="fast", nodes=4, dim=DIM):
    usual = {"faults": (nodes - 1) // 3, "validity": "box", "lower": 0, "upper": 1, "epsilon": 0.5}
    return Parameters(algorithm=algorithm, nodes=nodes, dim=dim, **usual)


def propose(rig, nodes=None):
    random, parameters = Random(1), rig.parameters
    rig.propose("x", nodes, [[random.random() for _ in range(parameters.dim)] for _ in rig.everyone])


def copies_sent(rig, node, peer):
    return sum(map(len, rig.sent[node, peer])) / len(LIARS_INPUT)


def test_a_node_sends_each_peer_its_input_and_its_decision_and_little_else():
    rig = Rig(wide(nodes=10))
    propose(rig)
    rig.run()
    rig.check("x")
    assert 2 < copies_sent(rig, 0, 1) < 2.1
    assert not any(store.echoes("x") for store in rig.stores.values())


def withheld_from_node_2(algorithm):
    """Nodes 0 and 1 have delivered the liar's input. It has since fallen silent, so they need node 2."""
    rig, first = Rig(wide(algorithm), puppets=[3]), int(algorithm == "witness")
    for node in range(3):
        rig.greet(3, node)
    rig.run(1)
    rig.cut(2)
    propose(rig)
    for node in (0, 1):
        votes = [Message(kind, first, b"\3", (digest_of(LIARS_INPUT),)) for kind in (Kind.ECHO, Kind.READY)]
        rig.say(3, node, "x", Message(Kind.INIT, first, b"\3", (LIARS_INPUT,)), *votes)
    rig.run(1)
    return rig


@pytest.mark.parametrize("algorithm", BROADCASTING)
@pytest.mark.parametrize("meanwhile", ["nothing", "restarts", "sleep"])
def test_a_withheld_value_comes_from_those_that_echoed_it(algorithm, meanwhile):
    rig = withheld_from_node_2(algorithm)
    if meanwhile == "restarts":
        rig.restart(0, [1])
        rig.restart(1, [0])
    rig.run(200 if meanwhile == "sleep" else 1)
    assert rig.record(0, "x").life == ("asleep" if meanwhile == "sleep" else "open")
    rig.join(2)
    rig.run(10)

    rig.check("x")
    assert any(LIARS_INPUT in message.values for message in rig.said(0, 2, "x"))
    assert not any(LIARS_INPUT in message.values for message in rig.said(0, 1, "x"))


def test_a_request_that_is_lost_with_its_link_is_made_again():
    rig = withheld_from_node_2("fast")
    rig.join(2)

    def asked():
        sent = map(frames.decode_frame, rig.sent[2, 0] + rig.sent[2, 1])
        return sum(bool(frame.echoes) for frame in sent if isinstance(frame, frames.Ask))

    rig.run(until=lambda: asked() == 2)
    rig.cut(2)
    rig.join(2)
    rig.run(1)
    rig.check("x")
    assert asked() == 4


def test_a_log_of_votes_in_full_is_taken_up_again():
    """As after an upgrade from 0.1.0, which kept no echoes apart."""

    def in_full(*arguments):
        machine = create_machine(*arguments)
        machine.votes_in_full = True
        return machine

    rig = Rig(wide(), machines=in_full)
    rig.run(1)
    propose(rig)
    rig.step()
    rig.step()
    assert any(m.kind == Kind.ECHO and len(m.values[0]) == 8 * DIM for m in rig.said(0, 1, "x"))
    assert rig.status(0, "x") == "pending" and not rig.stores[0].echoes("x")
    rig.machines = create_machine
    for node in rig.everyone:
        rig.restart(node)
    rig.run()
    rig.check("x")


@pytest.mark.parametrize("dim", [DIM, 120_000])
def test_a_behaviour_sees_values_and_its_frames_stay_within_the_limit(dim):
    lengths = set()

    class Looking(Behaviour):
        def tell(self, instance, peer, message):
            lengths.update(map(len, message.values if message.round == 0 else ()))
            return [message]

    rig = Rig(wide(dim=dim), liars={3: Looking})
    rig.run(1)
    rig.held.add((0, 3))
    rig.propose("x", range(3), [[node / 4] * dim for node in range(3)])
    rig.run(0.5)
    rig.held.clear()
    rig.run()
    assert lengths == {8 * dim} and not rig.faults
    assert max(map(len, rig.sent[3, 0])) <= frames.max_frame_bytes(rig.parameters)


def test_a_vote_in_full_counts_as_its_digest_and_is_not_held():
    machine, other = create_machine(wide(), 0, "x", HashSigner(0)), pack([0.25] * DIM)
    vote = Message(Kind.ECHO, 0, b"\3", (LIARS_INPUT,))
    assert machine.receive(1, vote) and not holds(machine, vote)
    assert machine.receive(1, vote._replace(values=(digest_of(LIARS_INPUT),)))
    assert not machine.receive(1, vote._replace(values=(digest_of(other),)))
    assert not machine.receive(2, vote._replace(values=(other[:-8],)))
    assert not machine.receive(3, Message(Kind.INIT, 0, b"\3", (digest_of(other),)))
    faults = [(1, FaultKind.EQUIVOCATION), (2, FaultKind.BAD_VALUE), (3, FaultKind.BAD_VALUE)]
    assert machine.advance(0.0, set()).faults == faults


def test_a_fetched_value_must_have_the_digest_that_was_delivered():
    machine = create_machine(wide(), 0, "x", HashSigner(0))
    for peer in (1, 2, 3):
        for kind in (Kind.ECHO, Kind.READY):
            machine.receive(peer, Message(kind, 0, b"\3", (digest_of(LIARS_INPUT),)))
    assert machine.advance(0.0, set()).fetches == ((1, 0, 3), (2, 0, 3))
    machine.receive(1, Message(Kind.ECHO, 0, b"\3", (pack([0.25] * DIM),)))
    machine.receive(3, Message(Kind.INIT, 0, b"\3", (pack([0.25] * DIM),)))
    assert not machine.inputs
    machine.receive(2, Message(Kind.ECHO, 0, b"\3", (LIARS_INPUT,)))
    assert machine.inputs == {3: LIARS_INPUT}


@pytest.mark.parametrize("algorithm", BROADCASTING)
@pytest.mark.parametrize("origins", [b"", b"\3\3", b"\11", b"\2\3"])
def test_a_needed_value_in_a_false_message_is_still_delivered(algorithm, origins):
    """Once the value is held nothing is fetched, so no later message need come."""
    machine, first = create_machine(wide(algorithm), 0, "x", HashSigner(0)), int(algorithm == "witness")
    for peer in (1, 2, 3):
        for kind in (Kind.ECHO, Kind.READY):
            machine.receive(peer, Message(kind, first, b"\3", (digest_of(LIARS_INPUT),)))
    machine.receive(0, Message(Kind.READY, first, b"\3", (digest_of(LIARS_INPUT),)))
    values = (LIARS_INPUT, b"") if origins == b"\2\3" else (LIARS_INPUT,)
    assert not machine.receive(3, Message(Kind.ECHO, first, origins, values))
    assert not machine.advance(0.0, set()).fetches
    assert machine.inputs == {3: LIARS_INPUT}
