"""`bvc demo`: six nodes share out a budget while one of them lies."""

import math
import statistics
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from . import options

if TYPE_CHECKING:
    from ..deploy.results import InstanceResult

_COLUMNS = ("roads", "schools", "health")
_WEIGHTS = {
    "node0": (0.85, 0.10, 0.05),
    "node1": (0.55, 0.05, 0.40),
    "node2": (0.15, 0.80, 0.05),
    "node3": (0.05, 0.55, 0.40),
    "node4": (0.25, 0.25, 0.50),
    "node5": (0.25, 0.25, 0.50),
}
_LIAR = "node5"


def demo(
    behaviour: Annotated[str, typer.Option(metavar="NAME", help="How the liar lies.")] = "corner",
    algorithm: options.AlgorithmOption = "fast",
    report: options.ReportOption = None,
) -> None:
    """Watch six real daemons agree on weights that sum to 1, while one of them lies."""
    from ..deploy.run.runner import run_table
    from ..deploy.tables import Table

    options.check_writable("--report", report)
    table = Table(_COLUMNS, tuple(_WEIGHTS), {"budget": _WEIGHTS})
    # A long grace costs nothing once the liar has spoken, and keeps its lie in the story on a busy machine.
    agreement = options.Agreement(algorithm=algorithm, lower=0.0, upper=1.0, grace=2.0)
    parameters = agreement.parameters(nodes=len(_WEIGHTS), faults=1, dim=len(_COLUMNS))
    liars = options.parse_byzantine([f"{_LIAR}={behaviour}"], table.nodes)
    print(f"Starting {len(_WEIGHTS)} daemons, each a process of its own, linked by TLS …\n", file=sys.stderr)
    [result] = run_table(table, parameters, liars, keep_trace=True)
    _explain(result)
    if report:
        from ..deploy.report import write_report

        write_report(report, [result], _COLUMNS, title="Sharing out a budget")
        print(f"Wrote {report}", file=sys.stderr)
    if not result.ok:
        raise typer.Exit(1)


def _explain(result: "InstanceResult") -> None:
    from ..geometry import hull_distance
    from ..protocol.guarantees import is_valid
    from .terminal import counted, print_table

    honest, lies = result.honest_inputs, result.claims.get(_LIAR, ())
    heard = [*honest.values(), *lies[:1]]
    median = tuple(statistics.median(column) for column in zip(*heard, strict=True))
    print("Each node has weights for sharing out a budget, which must sum to 1.")
    print(f"{_LIAR} lies ({result.byzantine[_LIAR]}), and the others do not know which node does.\n")
    rows = [_row("input", node, vector) for node, vector in honest.items()]
    rows += [_row("input", _LIAR, lie, "what the liar said") for lie in lies]
    rows += [_row("decision", node, vector) for node, vector in result.decisions.items()]
    rows.append(_row("median", "", median, "of the inputs, coordinate by coordinate"))
    print_table(["", "node", *_COLUMNS, "sum", ""], rows, left=(0, 1, len(_COLUMNS) + 3))
    print()
    if _LIAR not in result.claims:
        print("What the liar said was not recorded, so the median is of the honest inputs alone.")
    elif not lies:
        print("The honest nodes accepted no input from the liar.")
    if result.ok:
        closeness = f"within {result.spread:.1g} of each other" if result.spread else "identical"
        print(f"Agreement: the {len(honest)} honest decisions are {closeness}", end="")
        print(f", after {counted(result.rounds, 'round')} and {result.seconds * 1e3:,.0f} ms.")
        print("Validity:  an exact test puts them in the honest inputs' hull, so they sum to 1.")
    for problem in result.problems:
        print(f"FAILED: {problem}")
    if is_valid(result.parameters, median, list(honest.values())):
        print("The median happens to be valid on these inputs.")
    else:
        distance = float(hull_distance(median, list(honest.values())))
        print(
            f"The median fails: it sums to {math.fsum(median):.4g}, "
            f"and lies {distance:.2g} outside that hull."
        )


def _row(kind: str, node: str, vector: Sequence[float], note: str = "") -> list[str]:
    return [
        kind,
        node,
        *(f"{x:.4f}" if abs(x) < 1e3 else f"{x:.1e}" for x in (*vector, math.fsum(vector))),
        note,
    ]
