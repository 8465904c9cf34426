"""The simulator finds each fault that is planted in the handling of a replaced key."""

import pytest

from bvc.protocol.algorithms import exact
from bvc.protocol.faults import FaultKind, Misbehaviour
from bvc.protocol.replica.certificates import SignatureCollector
from bvc.protocol.simulator import Choices, simulate
from bvc.protocol.simulator.mix import draw

CHOICES = Choices(algorithm="exact", faults=1, dim=1, validity="hull", liars=0)


def signatures_outlive_their_key(patch):
    patch.setattr(SignatureCollector, "forget", lambda _: None)


def passing_on_another_key_is_blamed(patch):
    def strict(machine, origin, chain, is_signed=exact.Exact._is_signed):
        if not is_signed(machine, origin, chain) and chain[-1 - exact.SIGNATURE_BYTES] != origin:
            raise Misbehaviour(FaultKind.BAD_SIGNATURE)
        return is_signed(machine, origin, chain)

    patch.setattr(exact.Exact, "_is_signed", strict)


def a_seats_old_log_is_blamed(patch):
    patch.setattr(exact, "is_retired", lambda *_: False)


@pytest.mark.parametrize(
    ("plant", "check"),
    [
        (signatures_outlive_their_key, "certificate"),
        (passing_on_another_key_is_blamed, "blame"),
        (a_seats_old_log_is_blamed, "blame"),
    ],
)
def test_a_planted_fault_is_caught(plant, check, monkeypatch):
    seeds = (seed for seed in range(2000) if draw(seed, CHOICES).replacement)
    with monkeypatch.context() as patch:
        plant(patch)
        seed = next(s for s in seeds if check in [each.check for each in simulate(s, CHOICES).violations])
    assert not simulate(seed, CHOICES).violations
