"""Nodes lose their stores, or get old ones back, one after another. `operator` then makes each rejoin."""

from dataclasses import replace
from random import Random

from .scenario import START_SECONDS, TICK_SECONDS, Loss, Outage, Proposal, Retention, Scenario

_CHANCE = 0.5
# Within the first instance, at about its end, and once the peers have saved, closed or pruned it.
_AFTER_SECONDS = (3 * TICK_SECONDS, 6 * TICK_SECONDS, 16 * TICK_SECONDS, 0.75, 2.5)
_SERIES_SHARE = 0.4
_ROLLBACK_SHARE = _INTERRUPTED_SHARE = 0.1
# A rolled-back node is cut off for this long, and is given an input in each of the first ticks.
_CUT_OFF_TICKS = 24
_GROWTH_TICKS = 16


def with_loss(scenario: Scenario) -> Scenario:
    """The node takes the place of a liar. Its client may then give it another input for the same id."""
    random, proposals = Random(f"{scenario.seed} loss"), scenario.proposals
    if len(scenario.liars) >= scenario.parameters.faults or not proposals or random.random() >= _CHANCE:
        return scenario
    node, at = random.choice(scenario.honest), START_SECONDS + random.choice(_AFTER_SECONDS)
    backup_at = random.choice((None, None, START_SECONDS + 2 * TICK_SECONDS, random.uniform(0, at)))
    loss = Loss(node, at, backup_at, random.choice((0.0, 0.25)), careless=random.random() < 0.4)
    if (chance := random.random()) < _ROLLBACK_SHARE:
        return _rolled_back(scenario, loss)
    if chance < _ROLLBACK_SHARE + _INTERRUPTED_SHARE and not scenario.liars:
        return _interrupted(random, scenario, node)
    first, back_at = proposals[0].instance, at + loss.down_seconds
    if random.random() < 0.6:
        proposals += (Proposal(first, node, random.choice(proposals).vector, back_at + 3 * TICK_SECONDS),)
    if random.random() < 0.4:
        # Every input is needed, the rejoined node's too.
        p, later = scenario.parameters, back_at + random.choice((3 * TICK_SECONDS, 1.0))
        others = [each for each in scenario.honest if each != node]
        for each in (node, *random.sample(others, p.quorums.available - 1)):
            proposals += (Proposal("later", each, random.choice(proposals).vector, later),)
    scenario = replace(scenario, losses=(_troubled(random, scenario, loss),), proposals=proposals)
    return _in_turn(random, scenario) if chance > 1 - _SERIES_SHARE else scenario


def _troubled(random: Random, scenario: Scenario, loss: Loss) -> Loss:
    others = [node for node in scenario.honest if node != loss.node]
    return loss._replace(
        clock=random.choice(("right", "right", "ahead", "stuck", "unset")),
        killed_after=random.choice((None, None, random.randint(1, 12) * TICK_SECONDS, 0.625)),
        paused=random.choice((None, (random.choice(others), random.choice((0.125, 0.75, 1.5))))),
        stale_seat=random.choice(others) if random.random() < 0.15 and not loss.careless else None,
    )


def _in_turn(random: Random, scenario: Scenario) -> Scenario:
    """More losses follow, often of one node again. Mostly the first instances are pruned by then."""
    honest, [first] = scenario.honest, scenario.losses
    losses = [first]
    for _ in range(random.randint(1, 3)):
        node = random.choice((losses[-1].node, *honest))
        backup_at = random.choice((None, None, random.uniform(0, first.at)))
        losses.append(_troubled(random, scenario, Loss(node, random.choice((0.0, 0.625)), backup_at)))
    scenario = replace(scenario, losses=tuple(losses))
    if random.random() < 0.7:
        pruners = random.sample(honest, len(honest) - random.choice((0, 0, 1)))
        scenario = replace(scenario, retention=Retention(frozenset(pruners), random.choice((0.125, 0.25))))
    if random.random() < 0.5 and not scenario.liars:
        # One node misses the first instances, and their pruning too.
        away = random.choice([node for node in honest if node != first.node])
        links = tuple((away, peer) for peer in honest if peer != away)
        absence = Outage("cut", links, START_SECONDS / 2, first.at)
        proposals = tuple(each for each in scenario.proposals if each.node != away or each.at > first.at)
        scenario = replace(scenario, outages=(*scenario.outages, absence), proposals=proposals)
    return scenario


def _interrupted(random: Random, scenario: Scenario, node: int) -> Scenario:
    """With f peers away, a rejoining node reads one log, is killed, and then gets the others' first.

    Just f+1 peers have begun an instance, behind more ids than a buffer holds. Its client then tries again.
    """
    p, at, vector = scenario.parameters, START_SECONDS + 0.25, scenario.proposals[0].vector
    peers = random.sample([peer for peer in range(p.nodes) if peer != node], p.nodes - 1)
    speakers, away = peers[: p.faults + 1], peers[-p.faults :]
    proposals = [Proposal(f"lone{peer}-{k}", peer, vector) for peer in speakers for k in range(4)]
    proposals += [Proposal("i0", peer, vector, START_SECONDS + TICK_SECONDS) for peer in speakers]
    proposals.append(Proposal("i0", node, vector, at + random.choice((3 * TICK_SECONDS, 3.0))))
    killed_at = at + 0.75
    outages = [Outage("cut", ((node, peers[0]),), killed_at, killed_at + 0.75)]
    outages += [Outage("cut", ((node, peer),), at, killed_at) for peer in peers[1:]]
    outages += [
        Outage("cut", ((peer, other),), 0.0, at + 3.5) for peer in away for other in (node, *speakers)
    ]
    return Scenario(
        seed=scenario.seed,
        parameters=p,
        proposals=tuple(proposals),
        settings=replace(scenario.settings, max_open_instances=64, quota_instances=1, expiry_seconds=0.5),
        scheduler="lockstep",
        outages=tuple(outages),
        losses=(Loss(node, at, killed_after=0.75),),
    )


def _rolled_back(scenario: Scenario, loss: Loss) -> Scenario:
    """A running node goes back to just before its first input, and outgrows its loss before it links again.

    Nothing else goes wrong, so every peer remembers what it had said.
    """
    node, at, vector = loss.node, START_SECONDS + 0.75, scenario.proposals[0].vector
    proposals = [Proposal(f"seen{k}", node, vector, START_SECONDS) for k in range(2)]
    proposals += [
        Proposal(f"new{k}", node, vector, at + (2 + k) * TICK_SECONDS) for k in range(_GROWTH_TICKS)
    ]
    links = tuple((node, peer) for peer in range(scenario.parameters.nodes) if peer != node)
    return Scenario(
        seed=scenario.seed,
        parameters=scenario.parameters,
        proposals=tuple(proposals),
        settings=replace(scenario.settings, max_open_instances=64, expiry_seconds=1.0),
        liars=scenario.liars,
        scheduler="lockstep",
        outages=(Outage("cut", links, at - TICK_SECONDS, at + _CUT_OFF_TICKS * TICK_SECONDS),),
        losses=(Loss(node, at, START_SECONDS - TICK_SECONDS, careless=True, running=True),),
    )
