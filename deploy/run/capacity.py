"""How hard a whole cluster can be driven when all its daemons share this machine's cores.

The costs are CPU times of all the daemons together, fitted to clusters of 5 to 25 on one core of a Xeon and
rounded up. They set only how many instances are open at once, how long one is waited for, and the δ and the
grace that are assumed unless the user states them.
"""

import os
from dataclasses import replace

from ...protocol import Parameters
from ...protocol.algorithms.digests import names_by_digest
from ...protocol.parameters import MAX_WAIT_SECONDS
from ..testing.checker import least_patience_seconds
from .planning import geometry_seconds_per_decision, messages_without_short_cuts, usual_rounds

# One vote of a broadcast, which shares its frame with many others.
_VOTE_SECONDS = 5e-6
# One link's share of the heaviest round: a frame of its own, a commit, and a signature to make and check.
_LINK_SECONDS = 300e-6
_COORDINATE_SECONDS = 0.2e-6
# An average round, among instances that share frames, against the heaviest round of a lone instance.
_SHARED_STEP = 1 / 4
# More at once gains nothing.
_MOST_OPEN = 48
# Each open instance holds a connection to every node, and a process is often allowed 1,024 files.
_MOST_CONNECTIONS = 512
_WORK_IN_FLIGHT_SECONDS = 1.0
# Instances share frames, commits and waits, which halves the cost of each however large the cluster.
_FEWEST_ASYNCHRONOUS = 4
# A step should take a small part of δ, since other programs want the cores too.
_STEPS_PER_DELTA = 4
_LEAST_EXPIRY_SECONDS = 3.0


def suited(parameters: Parameters, *, delta_seconds: float | None, grace_seconds: float | None) -> Parameters:
    """Choose δ and the grace for this machine, where the user gave None."""
    steps_seconds = round(_STEPS_PER_DELTA * _step_seconds(parameters), 2)
    if delta_seconds is None:
        delta_seconds = max(parameters.delta_seconds, steps_seconds if parameters.synchronous else 0)
    if grace_seconds is None:
        # A proposal can be held up as long as a message, and a late input costs rounds or counts against f.
        delay_seconds = delta_seconds if parameters.synchronous else steps_seconds
        grace_seconds = max(parameters.grace_seconds or 0.0, min(2 * delay_seconds, MAX_WAIT_SECONDS))
    return replace(parameters, delta_seconds=delta_seconds, grace_seconds=grace_seconds)


def most_open(parameters: Parameters) -> int:
    return min(_MOST_OPEN, _MOST_CONNECTIONS // parameters.nodes)


def instances_in_flight(parameters: Parameters) -> int:
    """How many may be at work at once. A synchronous round of them all together has to fit in δ."""
    if parameters.synchronous:
        bearable = parameters.delta_seconds / _step_seconds(parameters)
    else:
        bearable = max(_FEWEST_ASYNCHRONOUS, _WORK_IN_FLIGHT_SECONDS / _decision_seconds(parameters))
    return max(1, min(most_open(parameters), int(bearable)))


def work_seconds(parameters: Parameters) -> float:
    """How long the instances in flight keep the cores busy."""
    return _decision_seconds(parameters) * instances_in_flight(parameters)


def patience_seconds(parameters: Parameters) -> float:
    """When to give up on an instance: far beyond what any run that keeps the assumptions takes."""
    return least_patience_seconds(parameters) + 100 * work_seconds(parameters)


def expiry_seconds(parameters: Parameters) -> float:
    """All the proposals of an instance are made together, so a short silence shows that no more will come."""
    waits = (parameters.grace_seconds or 0.0) + 3 * parameters.delta_seconds * parameters.synchronous
    return _LEAST_EXPIRY_SECONDS + waits + 10 * _step_seconds(parameters)


def _step_seconds(parameters: Parameters) -> float:
    """For every node to compute one round and hear from every other."""
    geometry = parameters.nodes * parameters.round_geometry_seconds
    return (_exchange_seconds(parameters) + geometry) / _cores(parameters)


def _decision_seconds(parameters: Parameters) -> float:
    exchanges = (1 + _SHARED_STEP * usual_rounds(parameters)) * _exchange_seconds(parameters)
    votes = messages_without_short_cuts(parameters) * _VOTE_SECONDS
    geometry = parameters.nodes * geometry_seconds_per_decision(parameters)
    return (exchanges + votes + geometry) / _cores(parameters)


def _exchange_seconds(parameters: Parameters) -> float:
    n = parameters.nodes
    vectors = 1 if names_by_digest(parameters) and not parameters.synchronous else n
    return n * n * (_LINK_SECONDS + parameters.dim * _COORDINATE_SECONDS * vectors)


def _cores(parameters: Parameters) -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, parameters.nodes)
