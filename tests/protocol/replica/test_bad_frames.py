"""Whatever a peer sends, the result is a recorded fault at worst, and never an exception."""

from functools import cache
from random import Random

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bvc.protocol import ALGORITHMS
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.behaviours.noise import mutated_bytes, mutated_message
from bvc.protocol.faults import Misbehaviour
from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica import frames
from bvc.protocol.replica.core import Replica
from bvc.protocol.replica.storage.memory import MemoryStorage
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.vectors import pack
from tests.protocol.scenarios import SETTINGS, Ears, cluster, decided, scenario

ME, LIAR = 0, 1
# The same in every algorithm's scenario.
INPUT = scenario(cluster("fast")).proposals[ME].vector

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)

_scalars = st.none() | st.booleans() | st.integers(-1, 2**64 - 1) | st.floats() | st.text(max_size=4)
_trees = st.recursive(
    _scalars | st.binary(max_size=20), lambda inner: st.lists(inner, max_size=4), max_leaves=10
)
_packed = st.tuples(st.integers(0, 4), _trees).map(msgpack.packb) | _trees.map(msgpack.packb) | st.binary()
_nodes = st.lists(st.integers(0, 7), max_size=7)
_vectors = st.tuples(st.floats(), st.floats()).map(pack)
_messages = st.builds(
    Message,
    st.integers(0, len(Kind)),
    st.integers(0, 3) | st.integers(0, 2**62 - 1),
    st.just(bytes([LIAR])) | _nodes.map(bytes),
    st.lists(_vectors | _nodes.map(sorted).map(bytes) | st.binary(max_size=90), max_size=2).map(tuple),
)


@cache
def conversation(algorithm):
    """What one node heard in a fault-free run, as (sender, message), with every peer keeping pace.

    The recording echoes what the node said then. If it now says something else, it will blame itself.
    """
    ears = Ears()
    decided(scenario(cluster(algorithm), scheduler="lockstep"), ears)
    peers = range(1, cluster(algorithm).nodes)
    numbered = [(k, peer, message) for peer in peers for k, message in enumerate(ears.heard["i0", peer][ME])]
    return [(peer, message) for _, peer, message in sorted(numbered)]


def log_of(message):
    return frames.encode_frame(frames.Log(0, 1, (("i0", next(frames.encode_chunks([message]))),)))


def fresh_machine(algorithm):
    machine = create_machine(cluster(algorithm), ME, "i0", HashSigner(ME))
    machine.input = pack(INPUT)
    return machine


def feed(machine, heard):
    """The nodes blamed. A machine that refuses a message must say whose fault that is."""
    blamed = set()
    for sender, message in heard:
        taken = machine.receive(sender, message)
        faults = machine.advance(0.0, set()).faults
        assert taken or sender in {fault.node for fault in faults}
        blamed |= {fault.node for fault in faults}
    # Past every deadline.
    for now in (10.0, 20.0, 30.0):
        blamed |= {fault.node for fault in machine.advance(now, set()).faults}
    return blamed


@settings(seeded, max_examples=200)
@given(_packed)
def test_the_decoders_give_a_sound_value_or_a_fault(data):
    for decode, encode_again in (
        (frames.decode_frame, frames.encode_frame),
        (frames.decode_chunk, msgpack.packb),
    ):
        try:
            value = decode(data)
        except Misbehaviour as misbehaviour:
            assert misbehaviour.kind == "malformed"
        else:
            assert decode(encode_again(value)) == value


@every_algorithm
@seeded
@given(st.lists(_messages, max_size=5), st.integers(0, 60))
def test_a_machine_takes_arbitrary_messages_at_any_point(algorithm, messages, at):
    machine, heard = fresh_machine(algorithm), [each for each in conversation(algorithm) if each[0] != LIAR]
    assert feed(machine, [*heard[:at], *((LIAR, message) for message in messages), *heard[at:]]) <= {ME, LIAR}


@every_algorithm
def test_a_machine_takes_mutated_messages(algorithm):
    blamed = set()
    for seed in range(60):
        random, heard = Random(seed), []
        for sender, message in conversation(algorithm):
            while sender == LIAR and random.random() < 0.6:
                heard += on_the_wire(mutated_message(random, message))
            heard.append((sender, message))
        blamed |= feed(fresh_machine(algorithm), heard)
    assert blamed - {ME} == {LIAR}


def on_the_wire(message):
    try:
        return [(LIAR, decoded) for decoded in frames.decode_chunk(next(frames.encode_chunks([message])))]
    except Misbehaviour:
        return []


def replica_fed(algorithm, sent):
    """The nodes blamed, and the records saved."""
    parameters = cluster(algorithm)
    replica = Replica(parameters, ME, MemoryStorage(), HashSigner(ME), SETTINGS, 0.0)
    for peer in range(1, parameters.nodes):
        replica.connected(peer)
        replica.receive(peer, frames.encode_frame(frames.Hello(0)), 0.0)
    replica.propose({"i0": INPUT}, 0.0)
    outputs = []
    for step, (peer, data) in enumerate(sent):
        replica.receive(peer, data, step / 1000)
        outputs.append(replica.advance(step / 1000))
    blamed = {fault.node for output in outputs for fault in output.faults}
    return blamed, [record for output in outputs for record in output.saved]


@settings(seeded, max_examples=100)
@given(
    st.lists(
        _packed | _packed.map(lambda chunk: frames.encode_frame(frames.Log(0, 1, (("i0", chunk),)))),
        min_size=1,
        max_size=4,
    )
)
def test_a_replica_takes_arbitrary_frames(sent):
    blamed, saved = replica_fed("fast", [(LIAR, data) for data in sent])
    assert blamed <= {LIAR}
    assert {(record.instance, record.status) for record in saved} == {("i0", "pending")}


@every_algorithm
def test_a_replica_decides_through_mutated_frames(algorithm):
    requests = [frames.Resume(3), frames.Ask(("i0", "i1")), frames.Answer(True, (("i0", b"\x90"),))]
    requests += [frames.Hello(7), frames.ListPruned("i0"), frames.PrunedList(("i0",), "i1")]
    for seed in range(20):
        random, sent = Random(seed), []
        for sender, message in conversation(algorithm):
            original = random.choice((log_of(message), frames.encode_frame(random.choice(requests))))
            sent += [(LIAR, mutated_bytes(random, original)), (sender, log_of(message))]
        blamed, saved = replica_fed(algorithm, sent)
        assert blamed - {ME} == {LIAR}
        assert saved[-1].status == "decided"
