"""The table of an instance's phases, and pruning through it."""

import math

import pytest

from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica.instances.phases import MOVES, Event, Phase, after
from tests.protocol.rig import Rig, smallest


def test_nothing_follows_a_tombstone_and_an_open_instance_is_never_pruned():
    assert MOVES.keys() == set(Phase)
    for phase, event in (*((Phase.PRUNED, event) for event in Event), (Phase.OPEN, Event.PRUNE)):
        with pytest.raises(AssertionError, match=f"cannot {event.name} while it is {phase.name}"):
            after(phase, event)


def test_an_input_that_is_not_yet_committed_keeps_its_instance_from_being_pruned():
    rig = Rig(smallest("fast"), puppets=[4], expiry_seconds=1)
    rig.propose("x", [1, 2])
    rig.run(10)
    rig.propose("x", [0])
    rig.replicas[0].prune_idle(math.inf)
    rig.turn(0)
    rig.replicas[0].prune_idle(math.inf)
    assert rig.record(0, "x")[1:4] == ("open", "pending", (0.0, 0.0))


def test_a_loaded_instance_leaves_memory_as_it_is_pruned():
    rig = Rig(smallest("fast"), puppets=[4], expiry_seconds=1)
    rig.propose("x", [0])
    rig.run(10)
    rig.say(4, 0, "x", Message(Kind.DONE, 0))
    assert rig.replicas[0].open_instances == 1
    rig.replicas[0].prune_idle(math.inf)
    assert (rig.replicas[0].open_instances, rig.status(0, "x")) == (0, "pruned")
