"""Gathering signatures, beside peers that sign or ask for whatever they like."""

import json
from hashlib import sha256

import pytest

from bvc.protocol import ALGORITHMS
from bvc.protocol.algorithms.witness import Witness
from bvc.protocol.faults import FaultKind
from bvc.protocol.messages import Kind, Message
from bvc.protocol.parameters import MAX_DIM
from bvc.protocol.replica import certificates, frames
from bvc.protocol.replica.participant import Certificate, Shortfall
from bvc.protocol.replica.storage import Batch, LogEntry, Record
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.statements import decision_payload
from bvc.protocol.vectors import pack, unpack
from tests.protocol.rig import Rig, smallest


def certify(rig, node, instance):
    rig.run(1.1)
    rig.replicas[node].certify(instance, rig.now)
    rig.run(0.001)
    return rig.replicas[node].certify(instance, rig.now)


def sent(rig, kind, sender, peer):
    return [frame for frame in map(frames.decode_frame, rig.sent[sender, peer]) if isinstance(frame, kind)]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_decision_is_signed_only_once_someone_asks_and_also_after_a_restart(algorithm):
    rig = Rig(smallest(algorithm))
    assert "not decided" in certify(rig, 0, "x").reason
    rig.propose("x")
    rig.run()
    assert not sent(rig, frames.Sign, 0, 1)
    for node in rig.everyone:
        rig.restart(node)
    rig.run(1)
    payload, signatures = certify(rig, 0, "x")
    record = rig.record(0, "x")
    expected = {"cluster": "simulated", "instance": "x", "decision": list(record.decision)}
    assert json.loads(payload) == expected | ({"tolerated": record.tolerated} if algorithm == "exact" else {})
    assert list(signatures) == list(rig.everyone)
    assert all(HashSigner(0).is_certified(node, payload, each) for node, each in signatures.items())
    assert certify(rig, 0, "x") == (payload, signatures) and len(sent(rig, frames.Sign, 0, 1)) == 1


def test_nothing_that_liars_sign_makes_a_certificate():
    rig = Rig(smallest("fast", nodes=9, faults=2), puppets=[7, 8])
    rig.propose("x")
    rig.run()
    rig.cut(0, range(2, 7))
    replica = rig.replicas[0]
    true, false = (
        decision_payload("simulated", "x", each, None) for each in (rig.record(0, "x").decision, (9.0, 9.0))
    )
    for liar in (7, 8):
        assert isinstance(certify(rig, 0, "x"), Shortfall)
        claims = [(false, HashSigner(liar).certify(false)), (true, HashSigner(liar).certify(false))]
        claims += [(true, HashSigner(1).certify(true)), (true, HashSigner(liar).sign(true))]
        reply = frames.Signatures(tuple(("x", sha256(payload).digest(), each) for payload, each in claims))
        assert replica.receive(liar, frames.encode_frame(reply), rig.now)
        assert not replica.receive(liar, frames.encode_frame(reply), rig.now)
    assert "3 signatures, and there are 2" in certify(rig, 0, "x").reason
    rig.join(0, [2])
    found = certify(rig, 0, "x")
    assert (found.payload, list(found.signatures)) == (true, [0, 1, 2])


def test_a_node_signs_nothing_that_it_has_not_decided():
    rig = Rig(smallest("fast"), puppets=[4])
    rig.propose("open", [0, 1])
    rig.propose("pruned")
    rig.run(10)
    rig.stores[0].prune("pruned")
    rig.replicas[0].receive(4, frames.encode_frame(frames.Sign(("open", "pruned", "unknown"))), rig.now)
    rig.run(1)
    assert sent(rig, frames.Signatures, 0, 4) == [frames.Signatures(())]


def test_a_peer_that_keeps_asking_for_signatures_gets_only_its_share():
    rig = Rig(smallest("fast"), puppets=[4])
    names = tuple(f"x{number}" for number in range(33))
    for name in names:
        rig.propose(name)
    rig.run(5)
    for _ in range(1000):
        rig.replicas[0].receive(4, frames.encode_frame(frames.Sign(names[:32])), rig.now)
        rig.now += 0.001
        rig.turn(0)
    # A quarter of a core for one second, and the burst, at about 0.1 ms each.
    assert 1000 < sum(len(reply.entries) for reply in sent(rig, frames.Signatures, 0, 4)) < 6000
    assert not rig.replicas[0].receive(4, frames.encode_frame(frames.Sign(names)), rig.now)
    rig.turn(0)
    assert rig.faults == {(4, FaultKind.MALFORMED)}


def test_decisions_that_all_differ_get_no_certificate_and_the_answer_says_so():
    class Apart(Witness):
        def _decide(self, vector):
            super()._decide(pack([x + self.me * 1e-9 for x in unpack(vector)]))

    rig = Rig(smallest("witness"), machines=lambda parameters, me, *_: Apart(parameters, me))
    rig.propose("x")
    rig.run()
    found = certify(rig, 0, "x")
    assert not isinstance(found, Certificate) and "may differ" in found.reason


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(None) or original(*arguments))
    return calls


def wide(dim):
    rig = Rig(smallest("fast", nodes=4, dim=dim, validity="box"), puppets=[3])
    return rig, {node: (node + 0.1,) * dim for node in rig.everyone}


def test_a_decision_is_written_out_once_by_each_node_however_often_it_is_asked_for(monkeypatch):
    rig = Rig(smallest("fast"))
    rig.propose("x")
    rig.run()
    written = counted(monkeypatch, certificates, "decision_payload")
    for node in rig.replicas:
        assert len(certify(rig, node, "x").signatures) == 5
    assert len(written) == 5


def test_a_peer_pays_for_the_wide_records_that_it_has_read_in_vain():
    rig, vectors = wide(MAX_DIM)
    rig.stores[0].commit(Batch({"x": Record("x", "asleep", "expired", input=pack(vectors[0]))}))
    for _ in range(1000):
        rig.replicas[0].receive(3, frames.encode_frame(frames.Sign(("x",))), rig.now)
        rig.now += 0.001
        rig.turn(0)
    # A third of a core for one second, and the burst, at a few milliseconds each.
    assert 10 < len(sent(rig, frames.Signatures, 0, 3)) < 200


def test_a_wide_value_that_a_node_has_seconded_is_signed_too():
    rig, vectors = wide(frames.PAGE_BYTES // 8)
    for node in (0, 1):
        vouches = [
            Message(Kind.VOUCH, 3, bytes([each]), (pack(vectors[each]),)) for each in range(node, -1, -1)
        ]
        said = [LogEntry(number, "x", chunk) for number, chunk in enumerate(frames.encode_chunks(vouches), 1)]
        record = Record("x", "closed", "decided", decision=pack(vectors[node]))
        rig.stores[node].commit(Batch({"x": record}, entries=said))
    assert list(certify(rig, 0, "x").signatures) == [0, 1]


def test_a_liars_bad_signature_is_checked_once_and_wakes_nobody_again(monkeypatch):
    rig = Rig(smallest("fast"), puppets=[4])
    rig.propose("x")
    rig.run()
    rig.cut(0, [1, 2, 3])
    digest = sha256(decision_payload("simulated", "x", rig.record(0, "x").decision, None)).digest()
    checks, woken = counted(monkeypatch, HashSigner, "is_certified"), 0
    for _ in range(5):
        certify(rig, 0, "x")
        rig.replicas[0].receive(
            4, frames.encode_frame(frames.Signatures((("x", digest, bytes(64)),))), rig.now
        )
        woken += len(rig.replicas[0].advance(rig.now).signed)
    assert (len(checks), woken, len(sent(rig, frames.Sign, 0, 4))) == (1, 1, 1)
