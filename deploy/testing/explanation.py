"""The words of a failed expectation."""

from collections.abc import Collection, Mapping, Sequence

from ...geometry import hull_distance
from ...protocol import Parameters
from ...protocol.guarantees import is_valid
from ...protocol.shares_promise import judge_shares
from ...protocol.vectors import Vector
from ..results import InstanceResult

_MOST_COORDINATES = 8


def explain(
    result: InstanceResult,
    broken: Sequence[tuple[str, str]],
    absent: Mapping[str, str],
    forgetful: Collection[str],
    unaskable: Collection[str],
) -> str:
    """`absent` says of each node that is not running whether it is down or paused.

    The `forgetful` have lost their stores since the instance began, and the `unaskable` may have had inputs
    that they cannot report.
    """
    promises = list(dict.fromkeys(promise for promise, _ in broken))
    lines = [f"instance {result.instance!r} broke {' and '.join(promises)}"]
    for promise, words in broken:
        lines.append(f"{promise}: {words}")
        if promise == "validity":
            lines += _invalid(result, unaskable)
        elif promise == "agreement":
            lines += _apart(result)
        elif promise == "termination":
            lines += _too_few_inputs(result)
    lines += _too_many_faults(result, absent, forgetful)
    width = max(map(len, result.nodes))
    states = [f"  {node:{width}}  {_state(result, node, absent, forgetful)}" for node in result.nodes]
    return "\n".join([*lines, "", "Nodes:", *states])


def _invalid(result: InstanceResult, unaskable: Collection[str]) -> list[str]:
    honest, lines = list(result.honest_inputs.values()), []
    for decision, nodes in _deciders(result).items():
        if honest and not is_valid(result.parameters, decision, honest):
            problem = _problem(result.parameters, decision, honest)
            lines.append(f"  {', '.join(nodes)} decided {_vector(decision)}, which {problem}")
    if not honest:
        lines.append("  No honest node is known to have had an input.")
    if unasked := [node for node in result.missing if node in unaskable and node not in result.byzantine]:
        lines.append(
            f"  {', '.join(unasked)} could not be asked for an input. "
            "If your own code gave one, pass it to expect_agreement as `inputs`."
        )
    return lines


def _problem(parameters: Parameters, decision: Vector, honest: Sequence[Vector]) -> str | None:
    if parameters.validity == "shares":
        return judge_shares(parameters, decision, honest).problem
    distance = max(float(hull_distance(decision[s], [x[s] for x in honest])) for s in parameters.spans)
    return f"is {distance:.3g} outside their hull" if distance else "is not a vector of probabilities"


def _apart(result: InstanceResult) -> list[str]:
    return [f"  {', '.join(nodes)} decided {_vector(value)}" for value, nodes in _deciders(result).items()]


def _too_few_inputs(result: InstanceResult) -> list[str]:
    needed, given = result.parameters.quorums.available, len(result.inputs)
    return [f"  A decision takes {needed} inputs, and the nodes had {given}."] * (given < needed)


def _too_many_faults(
    result: InstanceResult, absent: Collection[str], forgetful: Collection[str]
) -> list[str]:
    faulty = [node for node in result.nodes if node in {*result.byzantine, *absent, *forgetful}]
    if len(faulty) <= result.parameters.faults:
        return []
    return [f"More nodes are faulty ({', '.join(faulty)}) than the {result.parameters.faults} tolerated."]


def _state(result: InstanceResult, node: str, absent: Mapping[str, str], forgetful: Collection[str]) -> str:
    notes = [f"input {_vector(result.inputs[node])}" if node in result.inputs else "no input"]
    if node in result.decisions:
        notes.append(f"decided {_vector(result.decisions[node])}")
    elif node in result.statuses:
        notes.append(result.statuses[node])
    notes += [f"lies: {result.byzantine[node]}"] if node in result.byzantine else []
    notes += [absent[node]] if node in absent else []
    return ", ".join(notes + ["has lost its store since this began"] * (node in forgetful))


def _deciders(result: InstanceResult) -> dict[Vector, list[str]]:
    deciders: dict[Vector, list[str]] = {}
    for node, decision in result.decisions.items():
        deciders.setdefault(decision, []).append(node)
    return deciders


def _vector(vector: Vector) -> str:
    shown = [repr(x).removesuffix(".0") for x in vector[:_MOST_COORDINATES]]
    return f"({', '.join(shown + ['…'] * (len(vector) > _MOST_COORDINATES))})"
