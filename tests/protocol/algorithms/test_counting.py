"""Counting votes together gives what counting each would, and only the needed values are computed."""

from collections import Counter
from random import Random

import pytest

from bvc.protocol.algorithms.ballot import Ballot
from bvc.protocol.faults import Misbehaviour
from bvc.protocol.messages import Kind, Message
from bvc.protocol.vectors import pack
from tests.protocol.algorithms.test_machines import speak, start
from tests.protocol.rig import input_of, objects_held, smallest

NODES, THRESHOLDS = 7, (3, 5, 7)


def checked(message):
    if b"bad" in message.values:
        raise Misbehaviour("bad-value")
    return message.values


def any_votes(random):
    origins = bytes(sorted(random.sample(range(NODES), random.choice((1, 3, NODES)))))
    names = random.choices((b"a", b"b", b"bad"), (40, 3, 1), k=len(origins))
    return Message(Kind.ECHO, 0, origins, tuple(names))


@pytest.mark.parametrize("seed", range(40))
def test_each_threshold_is_reported_once_and_at_the_first_count_that_has_reached_it(seed):
    random, ballot, cast, reported = Random(seed), Ballot(), {}, Counter()
    usual = [any_votes(random) for _ in range(3)]
    for _ in range(80):
        sender, message = random.randrange(NODES), random.choice((*usual, any_votes(random)))
        votes = {(sender, origin): name for origin, name in zip(*message[2:], strict=True)}
        if b"bad" in message.values or any(cast.get(key, name) != name for key, name in votes.items()):
            with pytest.raises(Misbehaviour):
                ballot.add(sender, message, NODES, checked)
        else:
            ballot.add(sender, message, NODES, checked)
            cast |= votes
        if random.random() < 0.4:
            for origin, name, before, after in ballot.count(*THRESHOLDS):
                reported.update((origin, name, each) for each in THRESHOLDS if before < each <= after)
            counts = Counter((origin, name) for (_, origin), name in cast.items())
            assert reported == {
                (*vote, each): 1 for vote in counts for each in THRESHOLDS if counts[vote] >= each
            }


def test_refused_and_repeated_votes_take_no_memory():
    machine = start(smallest("fast"), 0)

    def send(number):
        first, other = pack((1.0, 1.0)), pack((float(number), 2.0))
        for origins, values in ((b"\0", [first]), (b"\0\1", [other] * 2), (b"\1\2", [other, b"bad"])):
            machine.receive(4, Message(Kind.READY, 0, origins, tuple(values)))
        speak(machine)
        return objects_held(machine)

    send(0)
    assert send(1) == [send(number) for number in range(2, 50)][-1]


def delivered(machine, number, values):
    for voter in (1, 2, 3):
        machine.receive(voter, Message(Kind.READY, number, bytes(values), tuple(values.values())))
    return speak(machine)


def with_inputs(inputs):
    machine = start(smallest("fast"), 0)
    delivered(machine, 0, dict(enumerate(map(pack, inputs))))
    return machine


def test_a_liar_s_own_set_costs_no_safe_point_even_if_it_vouches_and_starts_a_round():
    machine, everyone = with_inputs(map(input_of, range(5))), bytes(range(5))
    machine.receive(4, Message(Kind.VOUCH, 1, b"\4", (pack((9.0, 9.0)),)))
    machine.receive(4, Message(Kind.INIT, 2, b"\4", (everyone,)))
    delivered(machine, 1, dict.fromkeys(range(4), everyone) | {4: everyone[1:]})
    assert machine.geometry == {everyone: machine.decision.vector}


def test_a_node_that_decided_another_value_still_finds_the_common_one_and_seconds_it():
    machine, everyone = with_inputs((x * 1e-5, y * 1e-5) for x, y in map(input_of, range(5))), bytes(range(5))
    delivered(machine, 1, {4: everyone[1:]})
    delivered(machine, 1, dict.fromkeys(range(4), everyone))
    common = machine.geometry[everyone]
    assert machine.decision.vector == machine.geometry[everyone[1:]] != common
    machine.receive(1, Message(Kind.VOUCH, 1, b"\1", (common,)))
    assert Message(Kind.VOUCH, 1, b"\1", (common,)) in speak(machine).messages
