"""The state machines, given single messages in orders that links alone would not produce."""

import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

from bvc.protocol import Parameters
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.leaving import Vouches
from bvc.protocol.faults import FaultKind
from bvc.protocol.guarantees import agree, is_valid
from bvc.protocol.messages import Kind, Message
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.vectors import pack, unpack
from tests.protocol.rig import ASYNCHRONOUS, input_of, smallest


def start(parameters, me, vector=None, instance="x"):
    machine = create_machine(parameters, me, instance, HashSigner(me))
    machine.input = vector and pack(vector)
    return machine


def speak(machine, now=0.0):
    return machine.advance(now, set())


def shuffle_and_deliver(generator, machines, planted=()):
    """Returns the faults that were found."""
    pending, said, faults = list(planted), {machine.me: [] for machine in machines}, set()

    def advance(machine):
        step = speak(machine)
        faults.update(step.faults)
        said[machine.me] += step.messages
        pending.extend((machine.me, to, m) for m in step.messages for to in machines if to is not machine)
        pending.extend((peer, machine, m) for peer in step.ask for m in said[peer])

    for machine in machines:
        advance(machine)
    while pending:
        sender, machine, message = pending.pop(generator.randrange(len(pending)))
        if not machine.finished:
            machine.receive(sender, message)
            advance(machine)
    return faults


@pytest.mark.parametrize("algorithm", ASYNCHRONOUS)
@pytest.mark.parametrize("seed", range(6))
def test_any_order_of_messages_gives_valid_decisions_that_agree(algorithm, seed):
    parameters = smallest(algorithm)
    inputs = [input_of(node) for node in range(parameters.nodes - 1)]
    machines = [start(parameters, me, vector) for me, vector in enumerate([*inputs, (1e100, -1e100)])]

    assert not shuffle_and_deliver(random.Random(seed), machines)

    decisions = [unpack(machine.decision.vector) for machine in machines]
    assert agree(parameters, decisions, inputs)
    assert all(is_valid(parameters, decision, inputs) for decision in decisions)
    assert all(machine.finished for machine in machines)


@pytest.mark.parametrize("nodes", [5, 6])
@pytest.mark.parametrize("seed", range(10))
def test_an_equivocator_never_gets_two_values_delivered(nodes, seed):
    parameters, liar = smallest("fast", nodes=nodes), nodes - 1
    machines = [start(parameters, me, input_of(me)) for me in range(liar)]
    lies = [
        (liar, machine, Message(kind, 0, bytes([liar]), (pack((float(machine.me % 2), 9.0)),)))
        for machine in machines
        for kind in (Kind.INIT, Kind.ECHO, Kind.READY)
    ]

    faults = shuffle_and_deliver(random.Random(seed), machines, lies)

    assert len({machine.inputs[liar] for machine in machines if liar in machine.inputs}) <= 1
    assert faults <= {(liar, FaultKind.EQUIVOCATION)}


def test_late_deliveries_leave_a_report_as_it_was():
    machine = start(smallest("witness"), 0)
    reports = []
    for origin in (4, 3, 2, 1, 0):
        for voter in (1, 2, 3):
            machine.receive(voter, Message(Kind.READY, 1, bytes([origin]), (pack(input_of(origin)),)))
        reports += [message.values for message in speak(machine).messages if message.kind == Kind.REPORT]
    assert len(machine.inputs) == 5
    assert reports == [(bytes([1, 2, 3, 4]),)]


def test_three_different_decisions_all_leave_when_seconding_vouches_arrive_first():
    parameters = Parameters(nodes=4, faults=1, dim=1)
    values = [pack([x]) for x in (0.0, 1e-7, 2e-7)]
    machines = [start(parameters, me) for me in range(3)]
    vouches = [Vouches(machine) for machine in machines]
    outboxes = [[], [], []]
    for machine, own, outbox in zip(machines, vouches, outboxes, strict=True):
        machine.say = lambda m, me=machine.me, own=own, outbox=outbox: (outbox.append(m), own.record(me, m))
        own.vouch({values[machine.me]: 4})

    def hear(node, sender, messages):
        for message in messages:
            vouches[node].record(sender, message)
        vouches[node].vouch(dict.fromkeys(values, 4))
        return vouches[node].may_leave()

    hear(1, 0, outboxes[0])
    assert [message.origins for message in outboxes[1]] == [b"\1", b"\0"]
    for _ in range(3):
        left = [[hear(node, peer, outboxes[peer][::-1]) for peer in range(3)][-1] for node in (2, 1, 0)]

    assert left == [True] * 3
    assert [machine.decision.vector for machine in machines] == values


def test_a_peer_gets_at_most_n_vouches():
    machine = start(smallest("fast"), 0)

    def vouch(origin, x):
        return machine.receive(4, Message(Kind.VOUCH, 1, bytes([origin]), (pack((x, x)),)))

    assert all(vouch(origin, float(origin)) for origin in range(5))
    assert not any(vouch(origin, 9.0) for origin in range(6))
    speak(machine)
    assert machine.decision is None


def relays_of(chain, origin):
    """Gives node 0 a chain as `origin`'s input; returns the origins that it passes on, and its faults."""
    parameters = smallest("exact")
    machine = start(parameters, 0, input_of(0))
    for peer in (1, 2, 3):
        honest = speak(start(parameters, peer, input_of(peer))).messages[0]
        machine.receive(peer, honest._replace(values=(chain,)) if peer == origin else honest)
    step = speak(machine)
    return [message.origins for message in step.messages if message.round == 2], step.faults


def signed(node, **where):
    return speak(start(smallest("exact"), node, (5.0, 5.0), **where)).messages[0].values[0]


def test_a_signed_value_counts_only_for_its_own_instance_and_sender():
    assert relays_of(signed(3), 3) == ([b"\1\2\3"], [])
    renamed = signed(2)[:16] + b"\3" + signed(2)[17:]
    for chain in (signed(3, instance="y"), renamed):
        assert relays_of(chain, 3) == ([b"\1\2"], [(3, FaultKind.BAD_SIGNATURE)])


def faults_for_repeated_ids():
    cases = [
        ("fast", Message(Kind.INIT, 1, b"\3", (bytes([0, 1, 1, 2]),))),
        ("witness", Message(Kind.REPORT, 1, values=(bytes([0, 1, 1, 2]),))),
        ("exact", Message(Kind.CHAINS, 2, b"\3", (signed(3) + signed(3)[16:],))),
    ]
    kinds = []
    for algorithm, message in cases:
        machine = start(smallest(algorithm), 0)
        machine.receive(3, message)
        kinds += [fault.kind for fault in speak(machine).faults]
    return " ".join(kinds)


def test_repeated_ids_are_refused_even_without_assertions():
    program = f"import {__name__} as tests; print(tests.faults_for_repeated_ids())"
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    output = subprocess.check_output(
        [sys.executable, "-O", "-c", program], cwd=Path(__file__).parents[3], env=environment, text=True
    )
    assert output.strip() == "bad-set bad-set bad-signature"


def lockstep(machines, delays, hears=lambda sender, listener, message: True):
    """Everyone speaks, and then everyone hears, so many times. Returns all that was said."""
    everyone, said = {machine.me for machine in machines}, []
    for delay in range(delays + 1):
        spoken = [(machine.me, m) for machine in machines for m in machine.advance(0.0, everyone).messages]
        said += [message for _, message in spoken]
        for sender, message in spoken if delay < delays else ():
            for machine in machines:
                if machine.me != sender and hears(sender, machine.me, message):
                    machine.receive(sender, message)
    return said


def whole_cluster(algorithm, **options):
    parameters = smallest(algorithm, **options)
    return [start(parameters, me, input_of(me)) for me in range(parameters.nodes)]


def undecided(machines):
    return [machine.me for machine in machines if machine.decision is None]


@pytest.mark.parametrize(
    ("algorithm", "options", "delays"),
    [("fast", {}, 3), ("exact", {}, 2), ("exact", {"nodes": 7, "faults": 2}, 3)],
)
def test_the_message_delays_to_a_decision_when_all_are_heard(algorithm, options, delays):
    early, machines = whole_cluster(algorithm, **options), whole_cluster(algorithm, **options)
    lockstep(early, delays - 1)
    lockstep(machines, delays)
    assert (len(undecided(early)), undecided(machines)) == (len(early), [])
    assert len({machine.decision for machine in machines}) == 1


def test_a_unanimous_cluster_leaves_without_a_vote_in_round_1():
    machines = whole_cluster("fast")
    said = lockstep(machines, 5)
    assert all(machine.finished for machine in machines)
    assert {message.kind for message in said if message.round == 1} == {Kind.INIT, Kind.VOUCH}


def test_one_set_short_of_all_decides_nothing():
    """The liar may be among the four, and then the fifth node's set can give another value."""
    machines = whole_cluster("fast")
    lockstep(machines, 3, lambda sender, _, message: (sender, message.round) != (4, 1))
    assert undecided(machines) == [0, 1, 2, 3]


def test_a_node_that_alone_saw_all_the_sets_still_helps_the_others():
    """Node 4 tells only node 0 its set, and says no more. Without node 0, the rest have no quorum."""
    machines = whole_cluster("fast")

    def hears(sender, listener, message):
        return sender != 4 or message.round == 0 or (listener, message.kind) == (0, Kind.INIT)

    said = lockstep(machines, 3, hears)
    assert undecided(machines[:4]) == [1, 2, 3]
    pending = [(0, peer, m) for m in said if m.kind == Kind.VOUCH for peer in machines[1:4]]
    assert not shuffle_and_deliver(random.Random(0), machines[:4], pending)
    assert all(machine.finished and machine.decision == machines[0].decision for machine in machines[:4])


@pytest.mark.parametrize("digest", [None, bytes(32)], ids=["missing", "different"])
def test_without_n_equal_digests_a_result_waits_to_be_confirmed(digest):
    machines = whole_cluster("exact")
    if digest:
        machines[0].receive(3, Message(Kind.DIGEST, 0, values=(digest,)))
    said = lockstep(machines, 2, lambda sender, to, m: (sender, to, m.kind) != (3, 0, Kind.DIGEST))
    assert undecided(machines) == [0]
    for sender in (1, 2):
        machines[0].receive(sender, next(message for message in said if message.kind == Kind.RESULT))
    speak(machines[0])
    assert machines[0].decision == machines[1].decision


def test_nodes_that_hold_different_values_have_different_digests():
    """Node 3 signs two inputs. Each node has heard only one of them when it enters the last round."""
    machines = whole_cluster("exact")
    machines[0].receive(3, Message(Kind.CHAINS, 1, b"\3", (signed(3),)))
    said = lockstep(machines, 2, lambda sender, to, m: (sender, to, m.round) != (3, 0, 1))
    assert len({message.values for message in said if message.kind == Kind.DIGEST}) == 2
    assert undecided(machines) == [0, 1, 2, 3]
