"""What each algorithm would need and cost, from the same counts that the nodes use."""

from dataclasses import dataclass, replace
from fractions import Fraction

from ...protocol import ConfigurationError, Parameters, bounds
from ...protocol.bounds import Algorithm, Rule
from ...protocol.parameters import MAX_NODES, validity_refusal, would_run


@dataclass(frozen=True, kw_only=True)
class Plan:
    algorithm: Algorithm
    rule: Rule | None
    nodes_needed: int
    nodes: int
    faults: int
    faults_tolerated: int
    """The most that `nodes` allow."""
    rounds: int | None = None
    """In a run without faults."""
    most_rounds: int | None = None
    """Under the worst schedule, once the honest inputs are in."""
    messages: int | None = None
    """Between all the nodes, for one decision without faults, before they are packed into frames."""
    geometry_seconds: float | None = None
    """An estimate, for one node and one decision."""
    refusal: str | None = None
    """Why a cluster would refuse this configuration."""


def plan_all(shape: Parameters, *, nodes: int | None, faults: int | None) -> list[Plan]:
    """`shape` gives the vectors, bounds and ε. By default, take the fewest nodes or the most faults."""
    return [
        _plan(shape, algorithm, rule, nodes, faults)
        for algorithm in bounds.ALGORITHMS
        for rule in bounds.RULES[algorithm] or (None,)
    ]


def plan_fast(shape: Parameters, *, nodes: int | None, faults: int | None) -> Plan:
    """The default algorithm's plan."""
    return _plan(shape, "fast", None, nodes, faults)


def _plan(
    shape: Parameters, algorithm: Algorithm, rule: Rule | None, nodes: int | None, faults: int | None
) -> Plan:
    if faults is None:
        faults = _most_faults(shape, algorithm, rule, nodes or 1)
    needed = bounds.nodes_needed(algorithm, shape.hull_dim, faults)
    nodes = nodes or needed
    plan = Plan(
        algorithm=algorithm,
        rule=rule,
        nodes_needed=needed,
        nodes=nodes,
        faults=faults,
        faults_tolerated=bounds.faults_tolerated(algorithm, shape.hull_dim, nodes),
    )
    if refusal := validity_refusal(algorithm, shape.validity):
        return replace(plan, refusal=refusal)
    if nodes < needed:
        formula = "3f+1" if shape.validity == "shares" else bounds.NODE_FORMULAS[algorithm]
        return replace(plan, refusal=f"needs {needed} nodes (n ≥ {formula})")
    if nodes > MAX_NODES:
        return replace(plan, refusal=f"{nodes:,} nodes are more than the limit of {MAX_NODES}")
    try:
        parameters = replace(shape, algorithm=algorithm, rule=rule, nodes=nodes, faults=faults)
    except ConfigurationError as error:
        return replace(plan, refusal=str(error))
    return replace(
        plan,
        rounds=usual_rounds(parameters),
        most_rounds=_most_rounds(parameters),
        messages=messages_per_decision(parameters),
        geometry_seconds=geometry_seconds_per_decision(parameters),
    )


def _most_faults(shape: Parameters, algorithm: Algorithm, rule: Rule | None, nodes: int) -> int:
    """The most that the nodes allow and that is not refused for its cost. If all are, the most allowed."""
    allowed = bounds.faults_tolerated(algorithm, shape.hull_dim, nodes)
    fewer = range(allowed, 0, -1) if nodes <= MAX_NODES else ()
    return next(
        (f for f in fewer if would_run(shape, algorithm=algorithm, rule=rule, nodes=nodes, faults=f)), allowed
    )


def usual_rounds(parameters: Parameters) -> int:
    return 1 if parameters.algorithm in bounds.SET_BASED else parameters.rounds


def _most_rounds(parameters: Parameters) -> int:
    narrows = parameters.algorithm == "fast" and parameters.validity != "shares"
    if not narrows or parameters.lower is None or parameters.upper is None:
        return parameters.rounds
    width = Fraction(parameters.upper) - Fraction(parameters.lower)
    return bounds.first_final_round(parameters.nodes, parameters.faults, width, parameters.agreed_epsilon)


def messages_per_decision(parameters: Parameters) -> int:
    """Without faults, and with every input on time."""
    n = parameters.nodes
    if parameters.algorithm in bounds.SET_BASED:
        # On each link: an input, n ECHOs and a set; then VOUCH and DONE. No other vote is needed.
        return (1 + n + 1 + 2) * n * (n - 1)
    return messages_without_short_cuts(parameters)


def messages_without_short_cuts(parameters: Parameters) -> int:
    """For one decision in the usual rounds, when every vote is cast, as beside a late or faulty node."""
    n, rounds = parameters.nodes, usual_rounds(parameters)
    # Counted in messages on each link. Every node broadcasts, and echoes and readies each broadcast.
    broadcasts = 1 + 2 * n
    per_link = {
        # The inputs and one round of sets; then VOUCH and DONE.
        **dict.fromkeys(bounds.SET_BASED, 2 * broadcasts + 2),
        "witness": rounds * (broadcasts + 1) + 1,  # A report each round; then the decision.
        # START; one a round; a DIGEST between the last two; then the result and the decision.
        "exact": 1 + rounds + (rounds > 1) + 2,
        "simple-sync": 2 + rounds + 1,
        "simple-async": rounds + 1,
    }
    return per_link[parameters.algorithm] * n * (n - 1)


def geometry_seconds_per_decision(parameters: Parameters) -> float:
    """An algorithm with a rule works in every round, and the others find one safe point."""
    return parameters.round_geometry_seconds * (parameters.rounds if parameters.rule else 1)
