"""The mishaps that aim at admission, catching up, expiry and retention, and not at any one algorithm."""

from dataclasses import replace
from random import Random

from .scenario import START_SECONDS, TICK_SECONDS, Outage, Proposal, Restart, Retention, Scenario

# A node looks for idle instances, and saves its place in each peer's log, every half second.
_SWEPT_SECONDS = 0.625
# The longest outlasts a short expiry.
_GAPS_SECONDS = (0.0, 4 * TICK_SECONDS, _SWEPT_SECONDS, _SWEPT_SECONDS, 1.75)
# A retention that leaves the evicted instances alone until something loads them.
_AMBUSH_SECONDS = 2.0


def crowded(random: Random, scenario: Scenario) -> Scenario:
    """Ids that just f+1 honest nodes propose, among ids that only one does. Both kinds are cheap to run."""
    honest, quota = scenario.honest, random.choice((1, 1, 2))
    absent, added = random.choice(honest), list[Proposal]()
    others = [node for node in honest if node != absent]

    def propose(name: str, node: int, ticks: int) -> None:
        vector = random.choice(scenario.proposals).vector
        added.append(Proposal(name, node, vector, START_SECONDS + ticks * TICK_SECONDS))

    if not scenario.proposals or not others:
        return scenario
    # A whole instance costs more than all of these together, and its end would excuse what was lost of it.
    kept = scenario.proposals if random.random() < 0.4 else ()
    first = len({proposal.instance for proposal in kept})
    few = random.sample(others, min(len(others), scenario.parameters.faults + 1))
    for k in range(random.randint(1, 2)):
        for node in few:
            propose(f"i{first + k}", node, random.choice((0, 0, 12)))
    lone = random.choice((0, quota, quota, quota, quota + 1)) + bool(scenario.latency_seconds)
    for node in few:
        for k in range(lone):
            propose(f"lone{node}-{k}", node, random.choice((1, 16, 16, 16)))
    settings = replace(scenario.settings, quota_instances=quota)
    scenario = replace(scenario, settings=settings, proposals=kept + tuple(added))
    return _with_absence(random, scenario, absent) if random.random() < 0.75 else scenario


def _with_absence(random: Random, scenario: Scenario, absent: int) -> Scenario:
    """One node misses it all, and its links return one by one. It may restart between two of them."""
    peers = [node for node in range(scenario.parameters.nodes) if node != absent]
    random.shuffle(peers)
    at, outages, restarts = START_SECONDS + 0.25, list[Outage](), list[Restart]()
    for order, peer in enumerate(peers):
        outages.append(Outage("cut", ((absent, peer),), START_SECONDS / 2, at))
        at += random.choice(_GAPS_SECONDS) if order < 2 else 0.0
        if order < 2 and random.random() < 0.4:
            restarts.append(Restart(absent, at - TICK_SECONDS))
    proposals = scenario.proposals
    if random.random() < 0.7:
        proposals = tuple(proposal for proposal in proposals if proposal.node != absent)
    return replace(
        scenario, proposals=proposals, outages=scenario.outages + tuple(outages), restarts=tuple(restarts)
    )


def with_late_inputs(random: Random, scenario: Scenario) -> Scenario:
    """Too few inputs come at first, and the rest only once the instance has expired."""
    p = scenario.parameters
    late = random.sample(range(p.nodes), min(p.nodes, p.faults + random.randint(1, 2)))
    delay_seconds = scenario.settings.expiry_seconds + _SWEPT_SECONDS
    delays = {node: delay_seconds + random.choice((0, 0, 1, 3)) * TICK_SECONDS for node in late}
    return replace(
        scenario, proposals=tuple(q._replace(at=q.at + delays.get(q.node, 0)) for q in scenario.proposals)
    )


def with_retention(random: Random, scenario: Scenario) -> Scenario:
    honest = scenario.honest
    nodes = random.sample(honest, random.choice((1, random.randint(1, len(honest)), len(honest))))
    seconds = random.choice((TICK_SECONDS, 0.25, _AMBUSH_SECONDS, _AMBUSH_SECONDS))
    retention = Retention(frozenset(nodes), seconds, on_loading=seconds == _AMBUSH_SECONDS)
    return replace(scenario, retention=retention)


def with_second_input(random: Random, scenario: Scenario) -> Scenario:
    """A client gives a node another vector for the same id. Only one of the two can be taken."""
    if not scenario.proposals:
        return scenario
    first, other = random.choices(scenario.proposals, k=2)
    second = first._replace(vector=other.vector, at=first.at + random.choice((0, TICK_SECONDS, 0.25)))
    return replace(scenario, proposals=(*scenario.proposals, second))
