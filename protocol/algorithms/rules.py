"""Which geometry each rule asks for."""

from collections.abc import Sequence
from itertools import combinations

from ..bounds import shared_states
from ..jobs import Job
from ..parameters import Parameters
from ..vectors import Packed


def safe_point_job(parameters: Parameters, vectors: Sequence[Packed], faults: int | None = None) -> Job:
    return Job(parameters, (tuple(vectors),), parameters.faults if faults is None else faults)


def rule_job(
    parameters: Parameters, number: int, states: Sequence[Packed], reports: Sequence[Sequence[Packed]] = ()
) -> Job:
    """The next state after round `number`, from the multiset B and what each witness reported."""
    if parameters.rule == "midpoint":
        return Job(parameters, (tuple(states),), parameters.faults, turn=number - 1)
    if parameters.rule == "reports":
        return Job(parameters, tuple(map(tuple, reports)), parameters.faults)
    size = shared_states(parameters.algorithm, parameters.nodes, parameters.faults)
    return Job(parameters, tuple(combinations(states, size)), parameters.faults)
