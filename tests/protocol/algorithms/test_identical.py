"""`identical` in its later rounds, which only an unkind schedule reaches."""

import math
from itertools import count

import pytest

from bvc.protocol import Parameters
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.identical import leader_of
from bvc.protocol.behaviours.wrapper import Wrapper
from bvc.protocol.guarantees import agree
from bvc.protocol.machine import Hints
from bvc.protocol.messages import Kind, Message, encode_set
from bvc.protocol.pacing.waits import Waits
from bvc.protocol.vectors import pack
from tests.protocol.rig import Rig, objects_held

FOUR = Parameters(algorithm="identical", nodes=4, faults=1, dim=1, grace_seconds=0)
# Node 3 leads round 4 of this instance, node 0 round 6, and so on.
ID = next(name for k in count() if leader_of(name := f"x{k}", 4, 4) == 3)
LOW, HIGH = (1.0,), (2.0,)
ALL = (0, 1, 2, 3)


def without(node):
    return encode_set(set(ALL) - {node})


# With inputs 0 to 3, these sets keep nodes 0 and 1 at LOW, and nodes 2 and 3 at HIGH, through rounds 1 to 3.
SPLIT = [without(3), without(2), without(1), without(0)]
OPENING = [[pack((float(node),)) for node in ALL], SPLIT, SPLIT, SPLIT]


def readies(number, values, origins=ALL):
    return Message(Kind.READY, number, bytes(origins), tuple(values[origin] for origin in origins))


class Listener:
    """Node 0's machine, rebuilt after these rounds of sets. The last is delivered for `origins` alone."""

    def __init__(self, *later_rounds, origins=ALL):
        self.machine, self.now, self.said = create_machine(FOUR, 0, ID, None), 0.0, []
        self.machine.hints.round_trip_seconds = 0.0
        rounds = [*OPENING, *later_rounds]
        for number, values in enumerate(rounds):
            self.machine.receive(0, Message(Kind.INIT, number, b"\0", (values[0],)))
        for number, values in enumerate(rounds):
            self.deliver(number, values, origins if number == len(rounds) - 1 else ALL)

    def deliver(self, number, values, origins):
        for voter in (1, 2, 3):
            self.machine.receive(voter, readies(number, values, origins))
        self.advance(self.now)

    def advance(self, now):
        self.now = now
        step = self.machine.advance(now, set(ALL))
        assert not step.faults
        self.said += step.messages

    def offer(self, number):
        return next((m.values[0] for m in self.said if (m.kind, m.round) == (Kind.INIT, number)), None)


def test_leaders_take_turns_from_a_start_that_never_changes():
    assert [leader_of("x", 7, number) for number in range(3, 11)] == [None, 1, None, 2, None, 3, None, 4]
    assert {leader_of(f"i{k}", 7, 4) for k in range(50)} == set(range(7))


def test_decisions_must_have_the_same_bits():
    assert agree(FOUR, [LOW, LOW], [LOW, HIGH])
    assert not agree(FOUR, [LOW, (math.nextafter(1.0, 2.0),)], [LOW, HIGH])


def test_a_value_is_final_on_f_plus_1_marks_and_no_fewer():
    sets = [without(3), without(3), without(0), without(1)]
    node = Listener(sets, origins=(0, 1, 2))
    assert node.machine.decision is None
    node.deliver(4, sets, (3,))
    assert node.machine.decision[:2] == (pack(HIGH), 4)


@pytest.mark.parametrize(("members", "value"), [(without(2), HIGH), (without(3), LOW)])
def test_an_odd_round_takes_a_marked_value_if_it_names_one(members, value):
    node = Listener([without(3), without(3), without(3), without(0)], [members] * 4)
    assert (node.machine.trace[5], node.machine.decision) == (pack(value), None)


def test_the_leader_is_waited_for_even_without_grace_and_is_then_named():
    node = Listener(origins=(0, 1, 2))
    assert node.offer(4) is None
    assert node.machine.deadline > 0 and not node.machine.counts_as_backlog
    node.deliver(3, SPLIT, (3,))
    assert (node.offer(4), node.machine.deadline) == (bytes(ALL), None)


def test_the_wait_for_a_leader_ends():
    node = Listener(origins=(0, 1, 2))
    node.advance(node.machine.deadline)
    assert (node.offer(4), node.machine.deadline) == (without(3), None)


def test_the_wait_for_a_leader_holds_up_no_later_round():
    node = Listener(origins=(0, 1, 2))
    node.deliver(4, [without(3)] * 4, (1, 2, 3))
    assert (node.offer(4), node.offer(5)) == (None, without(0))


def leader_wait(turn, faults=1, **hints):
    waits = Waits(Parameters(algorithm="identical", nodes=3 * faults + 1, faults=faults, dim=1))
    waits.resume(0.0, set(), Hints(**hints))
    return waits.deadline if waits.for_leader(3, turn) else None


def test_only_an_unlinked_or_caught_leader_is_not_waited_for():
    assert leader_wait(0, unlinked={3}) is leader_wait(0, caught={3}) is None
    assert leader_wait(0, tardy={3}, unlinked={2}, caught={1}) == 1.0


def test_a_late_leader_is_waited_for_even_without_a_link():
    assert [bool(leader_wait(turn, unlinked=set(range(9)))) for turn in range(5)] == [False] * 3 + [True] * 2


def test_the_wait_doubles_after_f_plus_1_leaders_up_to_ten_minutes():
    seconds = [leader_wait(turn, faults=2, round_trip_seconds=0.0) for turn in (*range(7), 60, 1 << 61)]
    assert seconds == [0.008] * 3 + [0.016] * 3 + [0.032, 600.0, 600.0]


def test_a_liar_cannot_fill_memory_with_rounds():
    node = Listener(origins=(0, 1, 2))

    def held_after(numbers):
        for number in numbers:
            node.machine.receive(3, Message(Kind.INIT, number, b"\3", (bytes(ALL),)))
            node.machine.receive(3, readies(number, SPLIT))
            node.advance(0.0)
        return objects_held(node.machine)

    assert held_after([*range(4, 20), 1 << 61]) == held_after(range(20, 500))


class Steering:
    """Makes machines that hear of an origin's value of a round only once the test allows it.

    `hidden` maps (round, listener) to the origin. A node hears of it on offering its next set, if not before.
    """

    def __init__(self, hidden):
        self.hidden, self.offered, self.machines = hidden, set(), {}

    def __call__(self, parameters, me, instance, signer):
        self.machines[me] = _Steered(create_machine(parameters, me, instance, signer), self)
        return self.machines[me]


class _Steered(Wrapper):
    def __init__(self, inner, steering):
        super().__init__(inner)
        self._steering, self._held = steering, []

    def _hidden(self, number):
        moved_on = (self.me, number + 1) in self._steering.offered
        return None if moved_on else self._steering.hidden.get((number, self.me))

    def receive(self, sender, message):
        kind, number, origins, values = message
        if sender == self.me or kind not in (Kind.ECHO, Kind.READY):
            return self.inner.receive(sender, message)
        for origin, value in zip(origins, values, strict=True):
            self._held.append((sender, Message(kind, number, bytes([origin]), (value,))))
        return True

    def advance(self, now, expected):
        held, self._held, self.inner.input = self._held, [], self.input
        for sender, vote in held:
            origin = vote.origins[0]
            # Enough ECHOs pass for the node to send READY, but never all n.
            if origin == self._hidden(vote.round) and (vote.kind == Kind.READY or sender == origin):
                self._held.append((sender, vote))
            else:
                self.inner.receive(sender, vote)
        step = self.inner.advance(now, expected)
        offers = {(self.me, m.round) for m in step.messages if m.kind == Kind.INIT}
        self._steering.offered |= offers
        self.due = now if offers else None
        return step


def steered(hidden, **settings):
    """A cluster in which the first rounds end as in `OPENING`."""
    steering = Steering({(number, node): 3 - node for number in range(3) for node in ALL} | hidden)
    rig = Rig(FOUR, machines=steering, **settings)
    rig.run(1)
    rig.propose(ID, vectors=[(float(node),) for node in ALL])
    return rig, steering


def lacking_leaders(*numbers):
    """In each of these rounds, only the leader holds the leader's value in time."""
    leaders = {number: leader_of(ID, 4, number) for number in numbers}
    return {(n - 1, node): leader for n, leader in leaders.items() for node in ALL if node != leader}


def offers(rig, node, number):
    said = rig.said(node, (node + 1) % 4, ID)
    return {m.values[0] for m in said if (m.kind, m.round) == (Kind.INIT, number)}


def test_there_is_no_last_round_and_a_long_wait_outlasts_the_expiry():
    rig, _ = steered(lacking_leaders(*range(4, 44, 2)), expiry_seconds=1)
    rig.run(100)
    rig.check(ID)
    assert {rig.record(node, ID).rounds for node in ALL} == {44}
    assert not any(replica.open_instances for replica in rig.replicas.values())


def test_a_wait_for_a_leader_is_not_backlog():
    rig, steering = steered(lacking_leaders(4))
    rig.run(until=lambda: (3, 4) in steering.offered)
    rig.run(0.001)
    assert [steering.machines[node].deadline is not None for node in ALL] == [True, True, True, False]
    assert [replica._scheduler.backlog for replica in rig.replicas.values()] == [0] * 4


@pytest.mark.parametrize("node", [0, 1, 2])
def test_a_restart_between_a_leaders_timeout_and_its_values_arrival_changes_no_vote(node):
    rig, steering = steered(lacking_leaders(4))
    rig.run(until=lambda: (node, 4) in steering.offered)
    # The new machine hears of the leader's value at once, and would name it if it were free to.
    rig.restart(node)
    rig.run()
    rig.check(ID)
    assert offers(rig, node, 4) == {without(3)}
    assert not rig.faults


@pytest.mark.parametrize("restarting", [(0,), (1,), (0, 1, 2)], ids=str)
@pytest.mark.parametrize("number", range(1, 7))
def test_a_restart_in_each_round_with_f_nodes_silent(number, restarting):
    """Every quorum then needs the restarted node's own votes. Node 3 falls silent once the values differ."""
    rig, steering = steered({})
    rig.run(until=lambda: {(node, min(number, 2)) for node in ALL} <= steering.offered)
    steering.hidden.clear()
    rig.stop(3)
    rig.run(until=lambda: {(node, number) for node in restarting} <= steering.offered)
    assert rig.status(restarting[0], ID) == "pending"
    for node in restarting:
        rig.restart(node)
    rig.run()
    rig.check(ID)
    assert all(len(offers(rig, node, each)) == 1 for node in restarting for each in range(1, number + 1))


def test_a_node_that_restarts_alone_after_its_first_set_does_not_say_that_inputs_were_lacking():
    rig = Rig(Parameters(algorithm="identical", nodes=4, faults=1, dim=1), expiry_seconds=2)
    rig.run(1)
    rig.propose("x", vectors=[(float(node),) for node in range(4)])
    for _ in range(3):
        rig.turn(0)
        if any(message.round == 1 for message in rig.said(0, 1, "x")):
            break
        rig.step()
    rig.restart(0)
    rig.cut(0)
    rig.run(10)
    assert rig.record(0, "x")[1:3] == ("asleep", "pending")
