"""The fast path says what the broadcasts would, when they would, and is quiet only if they are."""

from collections import Counter
from random import Random

import pytest

from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.fast_path import FastPath
from bvc.protocol.messages import Kind, Message
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.vectors import pack
from tests.protocol.rig import input_of, smallest


class Twins:
    """One node twice over. The second is kept off the fast path."""

    def __init__(self, parameters, me):
        self.me, self.said = me, []
        self.machines = [create_machine(parameters, me, "x", HashSigner(me)) for _ in range(2)]
        self.machines[1]._round(0)

    def receive(self, sender, message):
        assert len({machine.receive(sender, message) for machine in self.machines}) == 1

    def advance(self, now, expected, quiet=False):
        fast_path, general = self.machines
        before = fast_path.deadline, fast_path.decision
        step = general.advance(now, expected)
        if quiet:
            assert not (step.messages or step.faults or general.finished)
        else:
            assert fast_path.advance(now, expected) == step
        assert (general.deadline, general.decision) == (
            before if quiet else (fast_path.deadline, fast_path.decision)
        )
        for name in ("finished", "under_way", "inputs", "offers", "trace"):
            assert getattr(fast_path, name) == getattr(general, name), name
        assert set(fast_path.voters) == set(general.voters)
        self.said += step.messages
        return step.messages


def spoilt(random, message):
    lies = [pack((9.0, 9.0)), pack((float("nan"), 0.0)), bytes([0, 1, 2, 3]), b""]
    changes = [
        {"values": (*message.values[:-1], random.choice(lies))},
        {"values": message.values[1:]},
        {"origins": message.origins[1:], "values": message.values[1:]},
        {"origins": bytes([random.randrange(6)])},
        {"round": message.round + random.choice((1, 5))},
        {"kind": random.choice((Kind.INIT, Kind.ECHO, Kind.READY))},
    ]
    return Message(*message)._replace(**random.choice(changes))


def play(algorithm, seed):
    """How many nodes stayed on the fast path to the end."""
    random = Random(seed)
    parameters = smallest(
        algorithm, nodes=random.choice((5, 6)), grace_seconds=random.choice((0.0, 1.0, 1.0, 1.0))
    )
    nodes = [Twins(parameters, me) for me in range(parameters.nodes)]
    expected, now = set(range(parameters.nodes)), 0.0
    pause, lying, restarting = (random.choice((0, 0, chance)) for chance in (0.03, 0.1, 0.02))
    pending = [(None, node.me, None) for node in nodes]
    if random.random() < 0.1:
        guesses = tuple(pack(input_of(node + (node == 1))) for node in range(parameters.nodes))
        pending.insert(0, (0, 1, Message(Kind.ECHO, 0, bytes(range(parameters.nodes)), guesses)))
    while pending:
        sender, me, message = pending.pop(random.randrange(min(len(pending), random.choice((3, 100)))))
        node = nodes[me]
        if random.random() < restarting:
            old, node = node, Twins(parameters, me)
            nodes[me], node.said = node, old.said
            for own in old.said:
                node.receive(me, own)
            pending += [(peer.me, me, each) for peer in nodes if peer is not node for each in peer.said]
            restarting = 0
        if node.machines[0].finished:
            continue
        if message:
            node.receive(
                sender, spoilt(random, message) if sender == 0 and random.random() < lying else message
            )
        for machine in node.machines if not message else ():
            machine.input = pack(input_of(me))
        now += 0.3 * (random.random() < pause)
        due = (deadline := node.machines[0].deadline) is not None and deadline <= now
        said = node.advance(now, expected, quiet=bool(message) and node.machines[0].quiet and not due)
        pending += [(me, peer.me, each) for each in said for peer in nodes if peer is not node]
    return sum(node.machines[0].finished and node.machines[0]._fast_path is not None for node in nodes)


@pytest.mark.parametrize("algorithm", ["fast", "identical"])
def test_the_fast_path_changes_nothing(algorithm):
    stayed = Counter(play(algorithm, seed) for seed in range(120))
    assert stayed[0] >= 20 and stayed[5] + stayed[6] >= 10


@pytest.mark.slow
def test_nor_does_it_in_thousands_of_runs():
    assert sum(play("fast", seed) for seed in range(3000)) > 1000


@pytest.mark.parametrize("method", ["_fits", "relay"])
def test_a_fault_in_it_would_be_seen(monkeypatch, method):
    sound = getattr(FastPath, method)
    monkeypatch.setattr(FastPath, method, lambda *arguments: sound(*arguments) or True)
    with pytest.raises(AssertionError):
        for seed in range(600):
            play("fast", seed)
