"""How hard a whole cluster can be driven when all its daemons share this machine's cores.

The costs are rough and on the high side. They set only how many instances are open at once, how long one is
waited for, and the δ that is assumed unless the user states one.
"""

import os
from dataclasses import replace

from ..protocol import Parameters
from ..protocol.parameters import MAX_WAIT_SECONDS
from .planning import geometry_seconds_per_decision, messages_per_decision

# One vote of a broadcast, which shares its frame with many others.
_VOTE_SECONDS = 10e-6
# One link's share of a synchronous round: a frame of its own, a commit, and a signature to make and check.
_LINK_SECONDS = 300e-6
_COORDINATE_SECONDS = 0.2e-6
# More at once gains nothing.
_MOST_IN_FLIGHT = 32
# Each open instance holds a connection to every node, and a process is often allowed 1,024 files.
_MOST_CONNECTIONS = 512
_WORK_IN_FLIGHT_SECONDS = 1.0
# A step should take a small part of δ, since other programs want the cores too.
_STEPS_PER_DELTA = 4
_LEAST_PATIENCE_SECONDS = 30.0
_LEAST_EXPIRY_SECONDS = 3.0


def suited(parameters: Parameters, *, delta_seconds: float | None, grace_seconds: float | None) -> Parameters:
    """Choose δ and the grace for this machine, where the user gave None."""
    if not parameters.synchronous:
        return parameters
    if delta_seconds is None:
        delta_seconds = max(parameters.delta_seconds, round(_STEPS_PER_DELTA * _step_seconds(parameters), 2))
    if grace_seconds is None:
        # A proposal can be held up as long as a message, and a late input would count against f.
        grace_seconds = max(parameters.grace_seconds or 0.0, min(2 * delta_seconds, MAX_WAIT_SECONDS))
    return replace(parameters, delta_seconds=delta_seconds, grace_seconds=grace_seconds)


def instances_in_flight(parameters: Parameters) -> int:
    """A synchronous round of all the open instances together has to fit in δ."""
    if parameters.synchronous:
        bearable = parameters.delta_seconds / _step_seconds(parameters)
    else:
        bearable = _WORK_IN_FLIGHT_SECONDS / _decision_seconds(parameters)
    return max(1, min(_MOST_IN_FLIGHT, _MOST_CONNECTIONS // parameters.nodes, int(bearable)))


def patience_seconds(parameters: Parameters) -> float:
    """When to give up on an instance: far beyond what any run that keeps the assumptions takes."""
    work = _decision_seconds(parameters) * instances_in_flight(parameters)
    waits = 4 * (parameters.grace_seconds or 0.0)
    if parameters.synchronous:
        waits += 3 * parameters.delta_seconds * (parameters.rounds + 2)
    return _LEAST_PATIENCE_SECONDS + 100 * work + waits


def expiry_seconds(parameters: Parameters) -> float:
    """All the proposals of an instance are made together, so a short silence shows that no more will come."""
    waits = (parameters.grace_seconds or 0.0) + 3 * parameters.delta_seconds * parameters.synchronous
    return _LEAST_EXPIRY_SECONDS + waits + 10 * _step_seconds(parameters)


def _step_seconds(parameters: Parameters) -> float:
    """For every node to compute one round and hear from every other."""
    n = parameters.nodes
    link = _LINK_SECONDS + parameters.dim * _COORDINATE_SECONDS * n
    return n * (n * link + parameters.round_geometry_seconds) / _cores(parameters)


def _decision_seconds(parameters: Parameters) -> float:
    votes = messages_per_decision(parameters) * _VOTE_SECONDS
    geometry = parameters.nodes * geometry_seconds_per_decision(parameters)
    return _step_seconds(parameters) + (votes + geometry) / _cores(parameters)


def _cores(parameters: Parameters) -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, parameters.nodes)
