"""Runs with a long history of ids that were never decided, followed by instances whose inputs are punctual.

Nothing else goes wrong, so whatever keeps an honest input from counting is the replica's own doing.
"""

from dataclasses import replace
from random import Random

from ..replica.settings import Settings
from .framers import ATTACK_SECONDS, EARLY_ID, OLD_IDS, old_vector, victims
from .scenario import START_SECONDS, TICK_SECONDS, Outage, Proposal, Scenario

# So wide that a frame holds only a few inputs, and that reading one takes a real part of a peer's share.
WIDE_DIM = 2000
_GRACE_SECONDS = 32 * TICK_SECONDS
_LIVE_INTERVAL_SECONDS = 0.375
# Long enough for a liar to have used up any burst that it is allowed.
_SIEGE_SECONDS = 4.0


def framed(random: Random, scenario: Scenario) -> Scenario:
    """It keeps only the vectors of the scenario's proposals."""
    p, honest = scenario.parameters, scenario.honest
    vectors = {proposal.node: proposal.vector for proposal in scenario.proposals}
    ids = random.choice((OLD_IDS, OLD_IDS, OLD_IDS[:4] + OLD_IDS[-12:]))
    holders = [node for node in victims(scenario.seed, p.nodes) if node in honest]
    holders = holders[: random.choice((1, 1, p.faults + 1, p.nodes - p.faults - 1))]
    grace_seconds = random.choice((0.0, _GRACE_SECONDS)) if p.synchronous else _GRACE_SECONDS
    old = old_vector(p.lower, p.dim)
    proposals = [Proposal(name, node, old) for name in ids for node in holders]
    for node in random.sample(honest, random.choice((0, 1, 2, 2))):
        proposals += [Proposal(f"lone{node}-{k}", node, old) for k in range(6)]
    proposals.append(Proposal(EARLY_ID, holders[0], vectors[holders[0]]))

    names = [f"i{k}" for k in range(1 if p.dim >= WIDE_DIM else 3)]
    names.insert(random.choice((0, 0, len(names))), EARLY_ID)
    at = ATTACK_SECONDS + random.choice((2, 4, 72)) * TICK_SECONDS
    for name in names:
        last, lag = random.choice(honest), random.choice((0, 1 / 16, 3 / 8)) * grace_seconds
        given = [node for node in vectors if (name, node) != (EARLY_ID, holders[0])]
        proposals += [Proposal(name, node, vectors[node], at + lag * (node == last)) for node in given]
        at += _LIVE_INTERVAL_SECONDS

    quota, most = random.choice((2, 4, 64)), random.choice((96, 512))
    settings = Settings(
        max_open_instances=most, quota_instances=quota, expiry_seconds=1.0, linger_seconds=0.5
    )
    besieged = not {"rouse", "bait"}.isdisjoint(scenario.liars.values())
    scenario = Scenario(
        seed=scenario.seed,
        parameters=replace(p, grace_seconds=grace_seconds),
        proposals=tuple(proposals),
        settings=settings,
        liars=scenario.liars,
        scheduler="lockstep",
        timely=p.synchronous,
        punctual=True,
        liars_until=ATTACK_SECONDS + besieged * _SIEGE_SECONDS,
    )
    stalls = "rouse" in scenario.liars.values() and not p.synchronous and random.random() < 0.5
    return _stalled(scenario, random.choice(honest)) if stalls else scenario


def _stalled(scenario: Scenario, absent: int) -> Scenario:
    """While one honest node is away and the liars offer no sets, an instance stops with its geometry done."""
    links = tuple((absent, peer) for peer in range(scenario.parameters.nodes) if peer != absent)
    kept = [q for q in scenario.proposals if q.instance == "i0"]
    return replace(
        scenario,
        proposals=tuple(q._replace(at=START_SECONDS) for q in kept),
        outages=(Outage("cut", links, START_SECONDS / 2, scenario.liars_until),),
        punctual=False,
    )
