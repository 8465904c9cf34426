"""The simulator finds each fault that is planted in the gathering of signatures."""

import pytest

from bvc.protocol.replica.certificates import SignatureCollector
from bvc.protocol.replica.frames import Signatures
from bvc.protocol.simulator import Choices, simulate


def signatures_are_trusted(monkeypatch):
    check = SignatureCollector._check

    def trusting(collector, gathering, own):
        unchecked = dict(gathering.unchecked)
        check(collector, gathering, own)
        for (digest, peer), signature in unchecked.items():
            gathering.good[digest][peer] = signature

    monkeypatch.setattr(SignatureCollector, "_check", trusting)


def peers_sign_nothing(monkeypatch):
    monkeypatch.setattr(SignatureCollector, "_reply", lambda *_: Signatures(()))


@pytest.mark.parametrize(
    ("plant", "behaviour", "words"),
    [
        (signatures_are_trusted, "false-control", "signed"),
        (peers_sign_nothing, "false-control", "never got one"),
    ],
)
def test_a_planted_fault_is_caught(plant, behaviour, words, monkeypatch):
    choices = Choices(algorithm="exact", faults=1, dim=1, validity="hull", behaviours=(behaviour,))

    def caught(seed):
        return any(v.check == "certificate" and words in v.detail for v in simulate(seed, choices).violations)

    with monkeypatch.context() as patch:
        plant(patch)
        seed = next(filter(caught, range(0, 500, 4)))
    assert not simulate(seed, choices).violations
