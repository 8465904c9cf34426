"""What a run owes by its end. The promises are stated here afresh, apart from the code that keeps them."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from fractions import Fraction

from .. import bounds
from ..guarantees import agree, describe_spread, is_valid
from ..parameters import Parameters
from ..shares_promise import are_within, judge_shares, summed_spread
from ..vectors import Vector
from .history import InstanceHistory, Violation, ranges
from .scenario import Scenario

# Each of two states may be rounded twice in a round, by half a unit each time.
_ROUNDING_UNITS = 2


def unfinished(scenario: Scenario, name: str, history: InstanceHistory) -> Iterator[Violation]:
    """The outcomes that are owed even while the liars are at work."""
    p = scenario.parameters
    # A node that has pruned the instance is as good as gone from it.
    enough = len(history.inputs.keys() - history.pruned) >= p.quorums.available
    # Reliable broadcast hands every node the inputs that one decided from.
    spreads = p.algorithm in bounds.SET_BASED or (p.algorithm == "witness" and p.rounds > 0)
    if not enough and not (spreads and history.decisions and not history.pruned):
        return
    allowed = ("decided", "failed") if p.synchronous and not scenario.timely else ("decided",)
    for node in scenario.honest:
        record = history.records.get(node)
        is_out = node in history.forgetful or history.is_overrun(scenario)
        if is_out and not _is_learnable(scenario, history, node):
            continue
        if node not in history.pruned and (record is None or record.status not in allowed):
            status = record.status if record else "unknown"
            yield Violation("termination", f"{name} is {status} at node {node}")


def _is_learnable(scenario: Scenario, history: InstanceHistory, learner: int) -> bool:
    return not history.pruned and set(scenario.honest) - {learner} <= history.decisions.keys()


def unreleased(scenario: Scenario, name: str, history: InstanceHistory) -> Iterator[Violation]:
    """Every instance must leave memory. A decided one of `fast` or `identical` must be closed for good."""
    must_close = (
        scenario.parameters.algorithm in bounds.SET_BASED and history.decisions and not history.pruned
    ) and not history.is_overrun(scenario)
    for node, record in history.records.items():
        may_stay = not scenario.expires and record.status != "decided"
        if (record.life == "open" and not may_stay) or (must_close and record.life != "closed"):
            yield Violation("memory", f"{name} is still {record.life} at node {node}")
        if record.status in ("failed", "expired") and not record.reason:
            yield Violation("termination", f"{name} is {record.status} at node {node}, with no reason")


def unsafe(scenario: Scenario, name: str, history: InstanceHistory) -> Iterator[Violation]:
    p, inputs, decisions = scenario.parameters, list(history.inputs.values()), history.decisions
    # Certificates are checked against the same decisions, so those agree too.
    everything = [*decisions.values(), *history.lost_decisions]
    if everything and not agree(p, everything, inputs or everything):
        yield Violation("agreement", f"{name}: {describe_spread(p, everything)}")
    if history.is_overrun(scenario):
        return
    if _validity_is_promised(scenario, history):
        # With no rounds a node decides its own input, and a forgetful node's is not among the honest ones.
        judged = [node for node in decisions if p.rounds or node not in history.forgetful]
        for decision, own in dict.fromkeys(
            (decisions[node], history.decided_with.get(node)) for node in judged
        ):
            if not is_valid(p, decision, [*inputs, own] if own else inputs):
                yield Violation("validity", f"{name}: {decision} {_invalidity(p, decision, inputs)}")
    if inputs and (slow := next(_slow_rounds(scenario, history), None)):
        yield Violation("contraction", f"{name}: {slow}")


def slowed(scenario: Scenario, histories: Collection[InstanceHistory]) -> Iterator[Violation]:
    """A liar whose input is prompt adds under a fifth of `grace` to the mean time, whatever it does next."""
    times = [h.decided_at - h.proposed_at for h in histories if h.decided_at and h.proposed_at]
    limit = (scenario.parameters.grace_seconds or 0.0) / 5
    if scenario.paced and times and (mean := sum(times) / len(times)) >= limit:
        yield Violation("pacing", f"an instance took {mean:.2f} s on average, over {limit:.2f} s")


def _invalidity(p: Parameters, decision: Vector, inputs: list[Vector]) -> str:
    if p.validity == "shares" and inputs and all(map(math.isfinite, decision)):
        return f"{judge_shares(p, decision, inputs).problem}, for {inputs}"
    return f"is outside the hull of {inputs}"


def _validity_is_promised(scenario: Scenario, history: InstanceHistory) -> bool:
    """Past δ, `exact` may leave out honest inputs. It then says how many liars it was still proof against."""
    tolerated = [record.tolerated for record in history.records.values() if record.tolerated is not None]
    if scenario.timely or not tolerated or len(scenario.liars) > scenario.parameters.faults:
        return True
    return len((scenario.liars.keys() | history.forgetful) & history.delivered.keys()) <= min(tolerated)


def _slow_rounds(scenario: Scenario, history: InstanceHistory) -> Iterator[str]:
    p = scenario.parameters
    # Nodes that miss a round of `simple-sync` are faulty in it, and nothing holds their states.
    punctual = scenario.timely and not scenario.crashes and len(history.inputs) == len(scenario.honest)
    if p.synchronous and not (punctual and not scenario.fragile):
        return
    inputs = [vector[: p.agreed_dim] for vector in history.inputs.values()]
    # A round may have been reached only by a node that has since lost its store.
    states = {0: inputs} | {number: [*held.values()] for number, held in history.states.items() if held}
    widths = {number: ranges(vectors) for number, vectors in states.items()}
    extremes = inputs
    if p.validity == "shares":
        # Its values may leave the honest ranges, and only their total bounds them.
        widths[0] = [bounds.LARGEST_TOTAL] * p.dim
        extremes = [vector for vectors in states.values() for vector in vectors]
        yield from _slow_in_sum(p, states)
    slack = [
        _ROUNDING_UNITS * Fraction(math.ulp(max(map(abs, axis)))) for axis in zip(*extremes, strict=True)
    ]
    for number in sorted(states.keys() - {0}):
        if p.algorithm in bounds.SET_BASED:
            promised = _fast_promise(p, number, widths, states.get(number - 1, []))
        else:
            promised = _rule_promise(p, number, widths.get(number - 1, widths[0]))
        for axis, (width, limit) in enumerate(zip(widths[number], promised, strict=True)):
            if width > limit + slack[axis]:
                yield f"round {number} left axis {axis} {float(width):.6g} wide, over {float(limit):.6g}"


def _slow_in_sum(p: Parameters, states: dict[int, list[Vector]]) -> Iterator[str]:
    """Means shrink the sum of the differences as they do each one."""
    for number in sorted(states.keys() - {0}):
        averaged = max(0, number - bounds.LAST_SNAPPING_ROUND) if p.algorithm == "fast" else 0
        limit = 2 * bounds.LARGEST_TOTAL * Fraction(p.faults, p.nodes - p.faults) ** averaged
        if not are_within(states[number], limit):
            apart = summed_spread(states[number])
            yield f"round {number} left values {float(apart):.6g} apart in sum, over {float(limit):.6g}"


def _rule_promise(p: Parameters, number: int, before: list[Fraction]) -> list[Fraction]:
    if p.rule in ("reports", "subsets"):
        kept = 1 - bounds.gamma(p.algorithm, p.rule, p.nodes, p.faults)
        return [kept * width for width in before]
    halved = {span.start + (number - 1) % (span.stop - span.start) for span in p.spans}
    return [width / 2 if axis in halved else width for axis, width in enumerate(before)]


def _fast_promise(
    p: Parameters, number: int, widths: dict[int, list[Fraction]], before: list[Vector]
) -> list[Fraction]:
    # The later rounds of `identical` only copy.
    kept = Fraction(p.faults, p.nodes - p.faults) if p.algorithm == "fast" else Fraction(1)
    averaged = max(0, number - bounds.LAST_SNAPPING_ROUND)
    # Only the values of round 1 are recorded exactly. Later ones may look equal when rounded.
    if number == 2 and max(Counter(before).values(), default=0) >= p.quorums.available:
        return [Fraction(0)] * p.agreed_dim
    # A liar's values count too but are not recorded, so a round can be judged alone only if none lies.
    if number > 1 and len(before) == p.nodes:
        return [width * (kept if averaged else 1) for width in widths[number - 1]]
    return [width * kept**averaged for width in widths[0]]
