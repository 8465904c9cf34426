"""The results of a run, for programs and for people."""

import json
from collections.abc import Sequence

from ..deploy.results import InstanceResult
from ..deploy.status import describe_validity
from ..protocol import Parameters
from ..protocol.bounds import BIT_EQUAL
from .terminal import counted, print_table, printable

# A line of more would wrap. --json and --output have them all.
_MOST_COLUMNS = 8
_MOST_LISTED = 10


def json_line(result: InstanceResult) -> str:
    parameters = result.parameters
    line = {
        "instance": result.instance,
        "algorithm": parameters.algorithm,
        "decisions": result.decisions,
        "byzantine": result.byzantine,
        "rounds": result.rounds,
        "spread": result.spread,
        "valid": result.valid,
        "seconds": round(result.seconds, 6),
        "agreed": result.agreed,
        "validity": "blocks" if parameters.blocks else parameters.validity,
    }
    optional = {
        "rule": parameters.rule,
        "tolerated": result.tolerated,
        "missing": result.missing or None,
        "problems": result.problems or None,
    }
    return json.dumps(line | {name: value for name, value in optional.items() if value is not None})


def describe_cluster(parameters: Parameters) -> str:
    algorithm = parameters.algorithm + (f" with the {parameters.rule} rule" if parameters.rule else "")
    parts = [f"{counted(parameters.nodes, 'node')}, f = {parameters.faults}", algorithm]
    if parameters.algorithm not in BIT_EQUAL:
        parts.append(f"ε = {parameters.epsilon:g}")
    if parameters.synchronous:
        parts.append(f"δ = {parameters.delta_seconds:g} s")
    if parameters.rule:
        parts.append(f"inputs from {parameters.lower:g} to {parameters.upper:g}")
    return ", ".join([*parts, describe_validity(parameters)])


def describe_misbehaviour(result: InstanceResult) -> list[str]:
    return [
        f"Caught {node}: {', '.join(f'{kind} ×{count:,}' for kind, count in kinds.items())}."
        for node, kinds in result.misbehaviour.items()
    ]


def print_decisions(results: Sequence[InstanceResult], columns: Sequence[str]) -> None:
    """One instance is shown node by node, and several by a line each."""
    shown = [*columns[:_MOST_COLUMNS], *["…"] * (len(columns) > _MOST_COLUMNS)]
    if len(results) == 1:
        _print_nodes(results[0], shown)
    else:
        rows = [
            [
                each.instance,
                *_cells(each.decision, shown),
                str(each.rounds),
                f"{each.spread:.2g}",
                _verdict(each),
            ]
            for each in results
        ]
        print_table(["instance", *shown, "rounds", "spread", "check"], rows, left=(0, len(shown) + 3))
    if len(columns) > _MOST_COLUMNS:
        print(
            f"These are {_MOST_COLUMNS} of {len(columns):,} coordinates: --json and --output give them all."
        )
    print()


def print_trial(results: Sequence[InstanceResult]) -> None:
    """What `--check` shows of a cluster that has just been started."""
    print()
    print_decisions(results, [f"x{index + 1}" for index in range(results[0].parameters.dim)])
    print(*summary(results, results[0].seconds), sep="\n")


def _print_nodes(result: InstanceResult, shown: Sequence[str]) -> None:
    rows = [
        ["input", node, *_cells(result.inputs.get(node), shown), _role(result, node)] for node in result.nodes
    ]
    for node, status in result.statuses.items():
        decision = result.decisions.get(node)
        rows.append(["decision", node, *_cells(decision, shown), "" if decision else status])
    print_table(["", "node", *shown, ""], rows, left=(0, 1, len(shown) + 2))


def _role(result: InstanceResult, node: str) -> str:
    notes = [f"lies: {result.byzantine[node]}"] if node in result.byzantine else []
    return ", ".join(notes + ["no input"] * (node not in result.inputs))


def _cells(vector: Sequence[float] | None, shown: Sequence[str]) -> list[str]:
    if vector is None:
        return ["-"] * len(shown)
    return [*(f"{x:.8g}" for x in vector[:_MOST_COLUMNS]), *["…"] * (len(vector) > _MOST_COLUMNS)]


def _verdict(result: InstanceResult) -> str:
    if result.ok:
        words = ["valid"]
    elif not result.terminated:
        words = ["NO DECISION"]
    else:
        words = ["NO AGREEMENT" if result.valid else "NOT VALID"]
    if result.weakened:
        words.append(f"tolerated {result.tolerated} of {result.parameters.faults}")
    if result.missing:
        words.append(f"{counted(len(result.missing), 'node')} without input")
    return ", ".join(words)


def summary(results: Sequence[InstanceResult], seconds: float) -> list[str]:
    good, parameters = [each for each in results if each.ok], results[0].parameters
    lines = [
        f"{len(good):,} of {counted(len(results), 'instance')} decided and valid, in {seconds:.1f} s. "
        f"Checked: {describe_validity(parameters)}."
    ]
    if decided := [each for each in results if each.decisions]:
        spread, rounds = max(each.spread for each in decided), max(each.rounds for each in decided)
        closeness = f"differ by at most {spread:.2g}" if spread else "are identical"
        after = "at most " * any(each.rounds < rounds for each in decided) + counted(rounds, "round")
        lines.append(f"The honest nodes' decisions {closeness}, after {after}.")
    if incomplete := [each for each in results if each.missing]:
        absent = [node for node in results[0].nodes if any(node in each.missing for each in incomplete)]
        lines.append(f"In {counted(len(incomplete), 'instance')}, some had no input: {', '.join(absent)}.")
    if weakened := [each.tolerated or 0 for each in results if each.weakened]:
        lines.append(
            f"In {counted(len(weakened), 'instance')}, late or silent senders were left out, so fewer liars "
            f"were tolerated among the rest: as few as {min(weakened)} of {parameters.faults}."
        )
    lines += describe_misbehaviour(results[0])
    problems = [f"{each.instance}: {problem}" for each in results for problem in each.problems]
    lines += problems[:_MOST_LISTED]
    if len(problems) > _MOST_LISTED:
        lines.append(f"… and {counted(len(problems) - _MOST_LISTED, 'more problem')}: --json lists them all.")
    return [printable(line) for line in lines]
