"""Results to draw and to write, made without running a cluster."""

from dataclasses import replace
from types import SimpleNamespace

from bvc.deploy.results import check_instance
from bvc.protocol import Parameters
from bvc.protocol.algorithms.rules import safe_point_job
from bvc.protocol.vectors import agreed_part, completed, pack, unpack


def outcome(honest, lies=(), *, name="t0", nodes=None, idle=0, faults=1, decision=None, **options):
    """The honest nodes come first, then the liars, then `idle` nodes with no input."""
    vectors = [tuple(map(float, vector)) for vector in (*honest, *lies)]
    nodes = nodes or [f"n{index}" for index in range(len(vectors) + idle)]
    parameters = Parameters(nodes=len(nodes), faults=faults, dim=len(vectors[0]), **options)
    if decision is None:
        agreed = [agreed_part(parameters, pack(vector)) for vector in vectors]
        decision = unpack(completed(parameters, safe_point_job(parameters, agreed).run()))
    reply = SimpleNamespace(
        status="decided",
        decision=decision,
        rounds=1,
        tolerated=None,
        reason=None,
        trace=[(1, decision)],
        received=(),
    )
    liars = nodes[len(honest) : len(vectors)]
    result = check_instance(
        name,
        parameters,
        nodes=nodes,
        inputs=dict(zip(nodes, vectors, strict=False)),
        byzantine=dict.fromkeys(liars, "outlier"),
        replies=dict.fromkeys(nodes, reply),
        seconds=0.01,
    )
    return replace(result, claims={node: (result.inputs[node],) for node in liars})


def undecided(result):
    return replace(
        result,
        decisions={},
        states={},
        statuses=dict.fromkeys(result.statuses, "failed"),
        reasons=dict.fromkeys(result.statuses, "too few inputs"),
        valid=False,
        agreed=False,
    )
