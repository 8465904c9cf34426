"""Votes name a long value by its digest, and whoever lacks the value can still get it."""

from dataclasses import replace
from random import Random

import pytest

from bvc.protocol import Parameters
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.digests import digest_of
from bvc.protocol.behaviours import Behaviour
from bvc.protocol.behaviours.noise import Flood
from bvc.protocol.faults import FaultKind
from bvc.protocol.jobs import Averaging
from bvc.protocol.messages import Kind, Message
from bvc.protocol.rate_limit import RateLimit
from bvc.protocol.replica import frames
from bvc.protocol.replica.limits import BURST_SECONDS
from bvc.protocol.replica.peer.asks import Asks
from bvc.protocol.replica.prices import BYTE_SECONDS
from bvc.protocol.replica.settings import Settings
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.simulator.watched import holds
from bvc.protocol.vectors import pack
from tests.protocol.rig import Rig
from tests.protocol.scenarios import cluster, decided, scenario

DIM = 4000
LIARS_INPUT = pack([0.5] * DIM)
BROADCASTING = ("fast", "identical", "witness")


def wide(algorithm="fast", nodes=4, dim=DIM):
    usual = {"faults": (nodes - 1) // 3, "validity": "box", "lower": 0, "upper": 1, "epsilon": 0.5}
    return Parameters(algorithm=algorithm, nodes=nodes, dim=dim, **usual)


def propose(rig, nodes=None):
    random, parameters = Random(1), rig.parameters
    rig.propose("x", nodes, [[random.random() for _ in range(parameters.dim)] for _ in rig.everyone])


def voting_in_full(*arguments):
    machine = create_machine(*arguments)
    machine.votes_in_full = True
    return machine


def copies_sent(rig, node, peer):
    return sum(map(len, rig.sent[node, peer])) / len(LIARS_INPUT)


def test_a_node_sends_each_peer_its_input_and_its_decision_and_little_else():
    rig = Rig(wide(nodes=10))
    propose(rig)
    rig.run()
    rig.check("x")
    assert 2 < copies_sent(rig, 0, 1) < 2.1
    assert not any(store.echoes("x") for store in rig.stores.values())


def withheld_from_node_2(algorithm, **options):
    """Nodes 0 and 1 have delivered the liar's input. It has since fallen silent, so they need node 2."""
    rig, first = Rig(wide(algorithm), puppets=[3], **options), int(algorithm == "witness")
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
    rig = Rig(wide(), machines=voting_in_full)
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


def test_a_long_mean_is_left_to_the_driver_and_has_the_same_bits(monkeypatch):
    def decisions():
        given = scenario(
            cluster("fast", 33, validity="box", nodes=4, epsilon=0.01), seed=3, scheduler="apart"
        )
        return decided(given).instances["i0"].decisions

    inline, runs, run = decisions(), [], Averaging.run
    monkeypatch.setattr("bvc.protocol.machine._AVERAGING_SECONDS", 1.0)
    monkeypatch.setattr(Averaging, "run", lambda job: runs.append(job) or run(job))
    assert decisions() == inline and runs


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


class WithholdsEveryState(Behaviour):
    """Has a new state delivered in each round of `witness`, and shows none to node 2."""

    def tell(self, instance, peer, message):
        if message.kind != Kind.INIT:
            return []
        state = pack([1 / (2 + message.round)] * self.parameters.dim)
        votes = [message._replace(kind=k, values=(digest_of(state),)) for k in (Kind.ECHO, Kind.READY)]
        return votes if peer == 2 else [message._replace(values=(state,)), *votes]


def charges_to(rig, peer, patch):
    """A list that grows by the seconds of each foreground charge of node 0's, and whether it was waste."""
    limit, charge, charges = rig.replicas[0]._peers[peer]._foreground, RateLimit.charge, []

    def noted(self, seconds, now, *, wasted):
        charges.extend([(seconds, wasted)] * (self is limit))
        charge(self, seconds, now, wasted=wasted)

    patch.setattr(RateLimit, "charge", noted)
    return charges


def test_a_fetch_brings_the_value_alone_and_is_not_charged_as_waste(monkeypatch):
    rig = Rig(replace(wide("witness"), epsilon=1e-3), liars={3: WithholdsEveryState})
    rig.run(1)
    propose(rig)
    charges = charges_to(rig, 2, monkeypatch)
    rig.run(1)
    rig.check("x", range(3))
    # In each round its own state and the liar's, and then its decision.
    assert 2 * rig.parameters.rounds - 1 < copies_sent(rig, 0, 2) < 2 * rig.parameters.rounds + 2
    assert charges and sum(seconds for seconds, wasted in charges if wasted) < len(LIARS_INPUT) * BYTE_SECONDS


def test_a_peer_that_fetches_a_value_over_and_over_must_wait():
    rig = withheld_from_node_2("fast")
    request, before = frames.encode_frame(frames.Ask((), (("x", 0, 3),))), copies_sent(rig, 0, 3)
    for _ in range(600):
        rig.replicas[0].receive(3, request, rig.now)
        rig.turn(0)
    assert 1 < copies_sent(rig, 0, 3) - before < 4 + BURST_SECONDS / (len(LIARS_INPUT) * BYTE_SECONDS)


def test_a_waking_in_vain_costs_the_waker_one_reading_of_the_echoed_values(monkeypatch):
    """The peers repeat their words and not those values. An honest waker would wait minutes for replies."""
    rig = Rig(wide(nodes=10), puppets=[9])
    rig.run(1)
    propose(rig, range(6))
    rig.run(200)
    assert rig.record(0, "x").life == "asleep" and len(rig.stores[0].echoes("x")) == 5
    charges = charges_to(rig, 9, monkeypatch)
    rig.say(9, 0, "x", Message(Kind.DONE, 0))
    rig.run(200)
    copies = max(charges)[0] / (len(LIARS_INPUT) * BYTE_SECONDS)
    # Ten nodes' inputs, the five values, and the frames around them.
    assert 15 < copies < 25


def test_more_fetches_than_fit_one_request_all_survive_a_broken_link():
    asks, wanted = Asks(wide(), Settings()), {(f"x{k % 3}", k, 1) for k in range(2 * frames.MAX_ITEMS + 5)}
    for echo in (*sorted(wanted), ("gone", 0, 0)):
        asks.fetch(*echo)
    asks.next(0.0)
    asks.forget("gone")
    asks.unlinked()
    asked = []
    while ask := asks.next(0.0):
        assert frames.decode_frame(frames.encode_frame(ask)) == ask and asks.awaits(ask.echoes[0][0])
        asked += ask.echoes
        asks.answered(0.0)
    assert sorted(asked) == sorted(wanted) and not asks.awaits("x0")


def test_a_value_comes_from_a_log_of_votes_in_full():
    """Its echoers ran 0.1.0 when they voted, and the votes arrive before the value is known to be needed."""
    rig = withheld_from_node_2("fast", machines=voting_in_full)
    rig.machines = create_machine
    for node, peers in ((0, [1]), (1, [0]), (2, [0, 1])):
        rig.restart(node, peers)
    rig.run(10)
    rig.check("x")
    assert not rig.stores[0].echoes("x", (0, 3))


def test_a_flood_of_wide_states_stays_within_the_limit_on_frames():
    """Or its peers would drop the link, and never see it."""
    rig = Rig(wide("witness", dim=60_000), liars={3: Flood})
    propose(rig)
    rig.run(0.006)
    assert any(message.round > 2 for message in rig.said(3, 0, "x"))
    assert max(map(len, rig.sent[3, 0])) <= frames.max_frame_bytes(rig.parameters)
