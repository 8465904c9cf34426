"""`bvc plan`: the nodes, rounds and cost of each algorithm, before anything is set up."""

import json
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated

import typer

from ..protocol import Parameters, UsageError
from ..protocol.bounds import Validity
from ..protocol.parameters import validity_refusal
from . import options

if TYPE_CHECKING:
    from ..deploy.run.planning import Plan

_MEANINGS = {
    "simplex": "probability vectors",
    "shares": "probability vectors, weaker than hull",
    "box": "weaker than hull",
}


def plan(
    dim: options.DimOption,
    faults: Annotated[
        int | None, typer.Option("--faults", "-f", min=0, help="How many nodes may lie or fail.")
    ] = None,
    nodes: Annotated[
        int | None, typer.Option("--nodes", "-n", min=1, help="Show the faults that this many tolerate.")
    ] = None,
    epsilon: options.EpsilonOption = options.DEFAULT_EPSILON,
    lower: options.LowerOption = None,
    upper: options.UpperOption = None,
    validity: options.ValidityOption = "hull",
    blocks: options.BlocksOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Show the nodes, rounds and cost of each algorithm."""
    from ..deploy.run.planning import plan_all

    if faults is None and nodes is None:
        raise UsageError("give --faults to see the nodes needed, or --nodes to see the faults tolerated")
    lower, upper = 0.0 if lower is None else lower, 1.0 if upper is None else upper
    agreement = options.Agreement(epsilon=epsilon, lower=lower, upper=upper, validity=validity, blocks=blocks)
    shape = agreement.parameters(nodes=1, faults=0, dim=dim)
    plans = plan_all(shape, nodes=nodes, faults=faults)
    if as_json:
        for each in plans:
            print(json.dumps(asdict(each)))
    else:
        _print_plans(shape, plans, nodes, faults)


def _print_plans(shape: Parameters, plans: "list[Plan]", nodes: int | None, faults: int | None) -> None:
    from ..deploy.status import describe_validity
    from .terminal import print_table

    unfit = [refusal for each in plans if (refusal := validity_refusal(each.algorithm, shape.validity))]
    plans = [each for each in plans if each.refusal not in unfit]
    print(f"d = {shape.dim}, {describe_validity(shape)}, ε = {shape.epsilon:g}", end="")
    print(f", inputs from {shape.lower:g} to {shape.upper:g}\n")
    header = ["algorithm", "rule", "nodes", "faults", "rounds", "messages", "geometry"]
    rows = [
        [each.algorithm, each.rule or "", str(each.nodes), str(each.faults), *_costs(each)] for each in plans
    ]
    if nodes is not None and faults is not None:
        header.insert(4, "tolerates")
        for row, each in zip(rows, plans, strict=True):
            row.insert(4, str(each.faults_tolerated))
    print_table(header, rows, left=(0, 1))
    print("\nMessages: between all nodes, for one decision. Geometry: an estimate for one node.")
    delays = "exact and simple-sync need a bound on message delays; the others need none."
    print(f"The other algorithms are refused: {unfit[0]}." if unfit else delays)
    for each in plans:
        if each.refusal:
            print(f"Refused: {' '.join(filter(None, [each.algorithm, each.rule]))}: {each.refusal}")
    if shape.validity == "hull" and shape.hull_dim == shape.dim > 1:
        _print_other_validities(shape, nodes, faults, ("simplex", "shares", "box"))
    elif shape.validity == "simplex" and shape.hull_dim > 1:
        _print_other_validities(shape, nodes, faults, ("shares",))


def _costs(plan: "Plan") -> list[str]:
    if plan.geometry_seconds is None:
        return ["refused", "", ""]
    rounds = f"{plan.rounds:,}" + ("" if plan.most_rounds == plan.rounds else f" to {plan.most_rounds:,}")
    seconds = plan.geometry_seconds
    return [
        rounds,
        f"{plan.messages:,}",
        f"{seconds * 1e3:.1f} ms" if seconds < 0.01 else f"{seconds:,.2f} s",
    ]


def _print_other_validities(
    shape: Parameters, nodes: int | None, faults: int | None, validities: tuple[Validity, ...]
) -> None:
    """Only those that a cluster would accept."""
    from ..deploy.run.planning import plan_fast

    for validity in validities:
        other = plan_fast(
            replace(shape, validity=validity), nodes=nodes if faults is None else None, faults=faults
        )
        fact = f"tolerates f = {other.faults}" if faults is None else f"needs n = {other.nodes}"
        if not other.refusal:
            print(f"With --validity {validity} ({_MEANINGS[validity]}), fast {fact}.")
        elif validity == "box":
            print(f"No validity fits. Even with the weakest, {other.refusal}")
