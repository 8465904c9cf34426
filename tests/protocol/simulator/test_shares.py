"""The simulator finds nothing in the rule of `shares`, and finds a fault planted in any of its steps."""

import numpy as np
import pytest

from bvc.geometry import shares as rule
from bvc.protocol import bounds, bulk
from bvc.protocol.behaviours import BEHAVIOURS
from bvc.protocol.behaviours.plot import Plot
from bvc.protocol.simulator import Choices, Tally, simulate, simulate_many
from bvc.protocol.simulator.mix import draw
from tests.protocol.scenarios import cluster, decided, scenario
from tests.protocol.shares_cases import accepted

SHARES = Choices(validity="shares")


@pytest.mark.parametrize(
    ("count", "jobs"), [(40, 1), pytest.param(5000, 2, marks=[pytest.mark.slow, pytest.mark.timeout(1200)])]
)
def test_no_run_has_a_violation_and_some_go_deep(count, jobs):
    tally = Tally()
    for batch in simulate_many(range(count), SHARES, jobs):
        tally.merge(batch)
    assert not tally.failures and tally.counts.keys() == {"fast", "identical"}
    assert tally.counts["fast"]["round 4"]


def test_the_default_mix_has_shares():
    assert sum(draw(seed, Choices()).parameters.validity == "shares" for seed in range(300)) >= 5


@pytest.mark.parametrize("options", [{"dim": 1}, {"lower": 0.01, "upper": 0.6}])
def test_other_shapes_have_no_violation(options):
    assert not any(simulate(seed, Choices(validity="shares", **options)).violations for seed in range(4))


@pytest.mark.parametrize("bounded", [{"lower": None, "upper": None}, {"lower": 0.05, "upper": 0.3}])
def test_the_behaviours_lies_pass_the_check_of_inputs(bounded):
    parameters = cluster("fast", dim=6, nodes=4, validity="shares", **bounded)
    plot = Plot(parameters, 0, "x")
    lies = {plot.outlier, *plot.stories}
    assert len(lies) == 3 and all(accepted(parameters, lie) for lie in lies)


@pytest.mark.parametrize(
    "liar",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in ("corner", "outlier")))
        for name in BEHAVIOURS
    ],
)
def test_each_behaviour_is_survived(liar):
    parameters = cluster("fast", dim=3, nodes=4, validity="shares")
    inputs = [(0.5, 0.25, 0.25), (0.125, 0.75, 0.125), (0.25, 0.125, 0.625), (0.25, 0.5, 0.25)]
    history = decided(scenario(parameters, inputs, liars={3: liar}, scheduler="lockstep")).instances["i0"]
    if liar in ("corner", "outlier"):
        assert history.delivered[3] not in inputs and accepted(parameters, history.delivered[3])


def trims_one_too_few(rows, faults, trimmed=rule._trimmed):
    return trimmed(rows, max(0, faults - 1))


def passes_the_end(start, target, amount):
    length = abs((target - start).sum())
    return (start + (target - start) * (amount / length), 0.0) if length > 1e-9 else (target, amount)


def pools_the_parts(end, targets, gap):
    pooled = (targets - end).sum(axis=0)
    return end + pooled * min(1.0, gap / max(abs(pooled.sum()), 1e-300))


def rescales(end, targets, gap):
    return end / end.sum() if end.any() else np.mean(targets, axis=0)


@pytest.mark.parametrize(
    ("module", "name", "fault", "liar", "words"),
    [
        pytest.param(rule, "_trimmed", trims_one_too_few, "hoard", "", id="step 1 trims one too few"),
        pytest.param(rule, "_moved", passes_the_end, "drain", "", id="step 2 passes the end"),
        pytest.param(rule, "_with_gap_closed", pools_the_parts, "hoard", "is allowed", id="step 3 pools"),
        pytest.param(rule, "_with_gap_closed", pools_the_parts, "drain", "", id="step 3 pools, downwards"),
        pytest.param(rule, "_with_gap_closed", rescales, "hoard", "", id="step 3 rescales"),
        pytest.param(bulk, "is_input", lambda *_: True, "miscount", "", id="no check of a peer's input"),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, module, name, fault, liar, words):
    choices = Choices(validity="shares", faults=1, behaviours=(liar,), scheduler="lockstep")

    def shows(seed):
        return any(check == "validity" and words in why for check, why in simulate(seed, choices).violations)

    with monkeypatch.context() as patch:
        patch.setattr(module, name, fault)
        caught = next(filter(shows, range(500)), None)
    assert caught is not None and not simulate(caught, choices).violations


def test_too_few_rounds_are_caught(monkeypatch):
    choices = Choices(validity="shares", algorithm="fast", faults=1, scheduler="apart")
    monkeypatch.setattr(bounds, "first_final_round", lambda *_: 2)
    assert any("agreement" in dict(simulate(seed, choices).violations) for seed in range(500))
