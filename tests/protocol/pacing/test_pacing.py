"""Only a missing input is worth `grace`."""

import math
from random import Random
from statistics import mean

import pytest

from bvc.protocol import Parameters
from bvc.protocol.behaviours import Behaviour
from bvc.protocol.machine import Hints
from bvc.protocol.messages import Kind
from bvc.protocol.pacing.pings import Pings
from bvc.protocol.pacing.waits import Waits
from bvc.protocol.replica import frames
from tests.protocol.rig import Rig, mention

GRACE_SECONDS = Parameters(nodes=5, faults=1, dim=2).grace_seconds


def prompt_liar(says, victims=(), slow_to_ping=False, in_turn=1):
    """It gives its input at once, says only what `says` allows, and shows its victims a bad frame."""

    class Liar(Behaviour):
        def prepare(self):
            self.shown = set()

        def tell(self, instance, peer, message):
            behaves = int(instance[1:]) % in_turn
            return [message] if behaves or message[:2] == (Kind.INIT, 0) or says(peer, message) else []

        def send(self, outgoing, now):
            unshown = self.writable.intersection(victims) - self.shown
            self.shown |= unshown
            kept = [s for s in outgoing if not (slow_to_ping and s[1] == frames.encode_frame(frames.Pong()))]
            return kept + [(peer, b"\xc1") for peer in unshown]

    return Liar


def votes_on_inputs(peer, message):
    return message.round == 0 and message.kind != Kind.DONE


LIARS = {
    "input only": prompt_liar(lambda *_: False),
    "no sets": prompt_liar(votes_on_inputs),
    "no sets, caught by one": prompt_liar(votes_on_inputs, victims=[0]),
    "no sets, caught by two": prompt_liar(votes_on_inputs, victims=[0, 1]),
    "no sets, caught by all": prompt_liar(votes_on_inputs, victims=range(9)),
    "sets for one node only": prompt_liar(lambda peer, message: peer == 0 or message.round == 0),
    "no votes": prompt_liar(lambda _, message: message.kind == Kind.INIT),
    "every other instance, and no pongs": prompt_liar(lambda *_: False, [0], slow_to_ping=True, in_turn=2),
}


def seconds_to_decide(rig, instance, honest):
    started = rig.now
    rig.run(until=lambda: all(rig.status(node, instance) == "decided" for node in honest))
    seconds = rig.now - started
    rig.check(instance, honest)
    rig.run(0.06)
    return seconds


@pytest.mark.parametrize(("nodes", "faults"), [(5, 1), (9, 2)])
@pytest.mark.parametrize("liar", LIARS)
def test_a_liar_with_a_prompt_input_costs_under_a_fifth_of_the_grace(liar, nodes, faults):
    honest, random, times = range(nodes - faults), Random(1), []
    liars = dict.fromkeys(range(nodes - faults, nodes), LIARS[liar])
    rig = Rig(Parameters(nodes=nodes, faults=faults, dim=2), liars=liars)
    rig.run(1)
    for number in range(8):
        rig.propose(f"x{number}", vectors=[(random.random(), random.random()) for _ in range(nodes)])
        times.append(seconds_to_decide(rig, f"x{number}", honest))
    assert mean(times) < GRACE_SECONDS / 5


def test_a_liar_cannot_stretch_the_waits_by_seconding_what_one_node_proposed_alone():
    rig = Rig(Parameters(nodes=5, faults=1, dim=2), liars={4: LIARS["input only"]})
    lonely = [f"x{number}" for number in range(1, 300)]
    for name in lonely:
        rig.propose(name, [0])
    rig.run(3)
    for node in (1, 2, 3):
        rig.replicas[node].receive(4, mention(lonely, rig.parameters), rig.now)
    rig.run(0.001)
    rig.propose("x0")
    assert seconds_to_decide(rig, "x0", range(4)) < GRACE_SECONDS / 5


def test_a_liar_that_keeps_its_echoes_back_is_soon_not_waited_for():
    def all_but_echoes(_, message):
        return message[:2] != (Kind.ECHO, 0)

    rig = Rig(Parameters(nodes=5, faults=1, dim=2), liars={4: prompt_liar(all_but_echoes)})
    rig.run(1)
    times = []
    for number in range(6):
        rig.propose(f"x{number}")
        times.append(seconds_to_decide(rig, f"x{number}", range(4)))
        rig.run(0.1)
    assert [seconds > 0 for seconds in times] == [True] * 3 + [False] * 3


def test_a_peer_that_wastes_its_share_is_waited_for_like_any_other():
    rig = Rig(Parameters(nodes=5, faults=1, dim=2), keep_trace=True)
    rig.run(1)
    for node in range(4):
        assert not rig.replicas[node].receive(4, frames.encode_frame(frames.Answer(True, ())), rig.now)
    rig.propose("x", range(4))
    rig.run(GRACE_SECONDS / 2)
    rig.propose("x", [4])
    rig.run(1)
    assert {rig.record(node, "x").heard for node in range(5)} == {bytes(range(5))}


def test_votes_still_travel_together_after_hoping_in_vain_for_every_echo():
    waits, everyone = Waits(Parameters(nodes=5, faults=1, dim=2)), set(range(5))
    for now, holds in ((0.0, True), (1.0, False)):
        waits.resume(now, everyone, Hints())
        assert waits.for_more_votes(0, Kind.READY, everyone, set()) == holds
    assert waits.for_more_votes(1, Kind.ECHO, {0}, set())
    assert not waits.for_more_votes(1, Kind.READY, everyone, set())


def test_an_input_that_comes_within_the_grace_counts_everywhere():
    rig = Rig(Parameters(nodes=5, faults=1, dim=2), keep_trace=True)
    rig.run(1)
    rig.propose("x", range(4))
    rig.run(0.9 * GRACE_SECONDS)
    rig.propose("x", [4])
    assert seconds_to_decide(rig, "x", range(5)) == 0
    assert [len(rig.record(node, "x").received) for node in range(5)] == [5] * 5


def test_f_peers_cannot_stretch_the_measure_of_a_round_trip_and_one_more_can():
    pings = Pings(faults=2)
    for peer in range(6):
        assert pings.send(peer, 0.0) and not pings.send(peer, 0.0)
    for peer in range(4):
        assert pings.answered(peer, 0.01) and not pings.answered(peer, 5.0)
    assert pings.round_trip_seconds(100.0) == 0.01
    pings.send(0, 100.0)
    assert pings.round_trip_seconds(103.0) == 3.0
    for peer in range(4):
        pings.forget(peer)
    assert pings.round_trip_seconds(103.0) == math.inf


def test_a_large_cluster_pings_a_few_peers_at_each_sweep_and_all_in_turn():
    rig, ping = (
        Rig(Parameters(nodes=25, faults=6, dim=2), puppets=range(1, 25)),
        frames.encode_frame(frames.Ping()),
    )
    replica, pinged = rig.replicas[0], []
    replica.propose({"a": (0, 0)}, 0.0)
    for sweep in range(3):
        pinged.append({peer for peer, frame in replica.advance(float(sweep)).frames if frame == ping})
        for peer in pinged[-1]:
            replica.receive(peer, frames.encode_frame(frames.Pong()), float(sweep))
    assert list(map(len, pinged)) == [24, 12, 12] and pinged[1] | pinged[2] == pinged[0]
