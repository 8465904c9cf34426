"""`exact` among nodes whose cluster files differ about the last seat's key."""

import random
from hashlib import blake2b

import pytest

from bvc.protocol import Parameters
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.exact import Exact
from bvc.protocol.faults import FaultKind, Misbehaviour
from bvc.protocol.messages import Kind
from bvc.protocol.vectors import pack

PARAMETERS = Parameters(nodes=7, faults=2, dim=1, algorithm="exact")
SEAT = 6


class Keys:
    """`generation` counts the replacements of the seat that this node knows of."""

    def __init__(self, me, generation):
        self.me, self.generation = me, generation

    def sign(self, statement):
        return self._signature(self.me, self.generation, statement)

    def verify(self, node, statement, signature):
        return signature == self._signature(node, self.generation, statement)

    def verify_retired(self, node, statement, signature):
        return node == SEAT and any(
            signature == self._signature(node, old, statement) for old in range(self.generation)
        )

    def _signature(self, node, generation, statement):
        return blake2b(statement, salt=bytes([node, generation if node == SEAT else 0])).digest()


def cluster(generations):
    keys = [Keys(me, generation) for me, generation in enumerate(generations)]
    machines = [create_machine(PARAMETERS, each.me, "x", each) for each in keys]
    for machine in machines:
        machine.input = pack([machine.me])
    return keys, machines


def run(seed):
    """Files are installed at random moments, twice over. Returns the faults and the decisions."""
    generator = random.Random(seed)
    keys, machines = cluster([0] * 7)
    flying, faults, now = [], [], 0.0
    for _ in range(60):
        for each in generator.sample(keys, generator.randrange(4)):
            each.generation = min(each.generation + 1, 2)
        for machine in machines:
            step = machine.advance(now, set())
            faults += step.faults
            flying += [
                (machine.me, to, said) for said in step.messages for to in range(7) if to != machine.me
            ]
        waiting, flying = flying, []
        for sender, to, message in waiting:
            # The seat has no link with a node that knows it by another key, and repeats its log later.
            if SEAT in (sender, to) and keys[sender].generation != keys[to].generation:
                flying.append((sender, to, message))
            else:
                machines[to].receive(sender, message)
        now += PARAMETERS.delta_seconds
    return faults, {machine.decision.vector for machine in machines if machine.decision}


def test_nobody_is_blamed_and_no_two_decisions_differ():
    results = [run(seed) for seed in range(60)]
    assert all(not faults and len(decisions) <= 1 for faults, decisions in results)
    assert any(decisions for _, decisions in results)


def test_blaming_for_every_unknown_signature_would_be_caught(monkeypatch):
    lenient = Exact._is_signed

    def strict(machine, origin, chain):
        if not lenient(machine, origin, chain):
            raise Misbehaviour(FaultKind.BAD_SIGNATURE)
        return True

    monkeypatch.setattr(Exact, "_is_signed", strict)
    assert any(fault.node != SEAT for seed in range(60) for fault in run(seed)[0])


@pytest.mark.parametrize(("theirs", "ours", "counts"), [(1, 1, True), (0, 1, False), (1, 0, False)])
def test_a_relayed_value_counts_only_under_the_current_key(theirs, ours, counts):
    _, machines = cluster([ours, *[theirs] * 6])
    for _ in range(6):
        for machine in machines:
            step = machine.advance(0.0, set())
            assert not step.faults
            for message in step.messages:
                for other in machines:
                    # Node 0 hears of the seat's input only from the others.
                    hidden = (machine.me, other.me) == (SEAT, 0) and message.kind == Kind.CHAINS
                    if other is not machine:
                        other.receive(
                            machine.me, message._replace(origins=b"", values=()) if hidden else message
                        )
    assert set(machines[0].inputs) == set(range(6 + counts))


def test_a_senders_own_retired_signature_is_neither_accepted_nor_blamed():
    _, machines = cluster([*[1] * 6, 0])
    for other in machines[1:]:
        machines[0].receive(other.me, other.advance(0.0, set()).messages[0])
    step = machines[0].advance(0.0, set())
    assert not step.faults
    assert [message.origins for message in step.messages if message.round == 2] == [bytes(range(1, 6))]
