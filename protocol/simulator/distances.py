"""The checks on a decided tick's distances and spread, from the readings that the honest nodes proposed."""

from collections.abc import Iterator

from ..bounds import SUM_TOLERANCE
from ..distances import coarse, spread_of
from ..replica.storage import Record
from ..vectors import Vector, unpack
from .history import History
from .scenario import Scenario


def distance_problems(scenario: Scenario, history: History, record: Record) -> Iterator[str]:
    p, heard, decision = scenario.parameters, record.heard or b"", unpack(record.decision or b"")
    if record.distances is None or len(unpack(record.distances)) != len(heard):
        yield "lacks a distance for a node that it heard"
        return
    distances = dict(zip(heard, unpack(record.distances), strict=True))
    honest = {node: far for node, far in distances.items() if node not in scenario.liars}
    readings = history.instances[record.instance].inputs
    # Under `simplex` the last coordinate does not travel, and is derived from the others.
    slack = 2 * SUM_TOLERANCE if p.validity == "simplex" else 0.0
    in_range = p.algorithm in ("fast", "identical") and p.validity != "shares" and not history.lost
    for node in (honest.keys() & readings.keys()) - history.lost:
        if abs(honest[node] - _apart(readings[node], decision)) > slack:
            yield f"has a wrong distance for node {node}"
        if (
            in_range
            and honest[node] > max(_apart(readings[node], each) for each in readings.values()) + slack
        ):
            yield f"finds node {node} further from the decision than from any honest reading"
    spread = spread_of(distances.values(), p.quorums)
    if (spread is None) != (len(distances) <= 2 * p.faults):
        yield f"has the spread {spread} of {len(distances)} distances"
    elif spread is not None:
        if spread > max(honest.values()):
            yield "has a spread past every honest distance"
        if sum(far > spread for far in distances.values()) > p.faults:
            yield "has a spread that more than f distances exceed"
        if not spread <= (coarse(spread) or 0.0) <= 2 * spread:
            yield "rounds its spread wrongly"


def _apart(one: Vector, other: Vector) -> float:
    return max(abs(x - y) for x, y in zip(one, other, strict=True))
