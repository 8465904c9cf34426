"""The mishaps that a seed adds to a scenario. Each is rare enough that most runs have only one or two."""

from dataclasses import replace
from itertools import combinations
from random import Random

from .crowds import crowded, with_late_inputs, with_retention, with_second_input
from .losses import with_loss
from .replacements import with_replacement
from .scenario import (
    MOMENTS,
    NO_EXPIRY_SECONDS,
    START_SECONDS,
    TICK_SECONDS,
    Crash,
    Outage,
    Proposal,
    Scenario,
)

# Most instances are over within this time and this many steps, and most mishaps begin inside them.
_BUSY_SECONDS = 16 * TICK_SECONDS
_BUSY_STEPS = 16
_STRETCHES = (1, 1, 3)
# The longest outlasts a short expiry.
_DURATIONS_SECONDS = (TICK_SECONDS, 8 * TICK_SECONDS, 0.5, 3.0)
# Quotas, expiry and recovery meet only where instances compete, so such a run gets most mishaps at once.
_SIEGE_INSTANCES = 4
_SIEGE_CHANCE = 0.75
# Most runs are over before a liar has spent its burst of work, or has an evicted instance to load.
_LEECH_SECONDS = 0.875
_EVICTED_SECONDS = 1.5
# A reply takes twice the latency, and the channels allow it an eighth of the expiry.
_FAR_SHARE = 0.12
_FAR_SECONDS = 0.1875
_FAR_EXPIRY_SECONDS = 8.0
_EAGER_SHARE = 0.04


def injured(random: Random, scenario: Scenario) -> Scenario:
    if random.random() < 0.15:
        scenario = replace(scenario, duplication=random.choice((0.2, 1.0)))
    scenario = (
        _within_delta(random, scenario) if scenario.timely else with_loss(_without_limit(random, scenario))
    )
    if "leech" in scenario.liars.values():
        scenario = replace(scenario, liars_until=_LEECH_SECONDS)
    elif "pester" in scenario.liars.values() and scenario.settings.expiry_seconds <= 1:
        scenario = replace(scenario, liars_until=scenario.settings.expiry_seconds + _EVICTED_SECONDS)
    return scenario if scenario.timely else with_replacement(scenario)


def _within_delta(random: Random, scenario: Scenario) -> Scenario:
    """Inputs come within the grace. The faults that liars leave unused go to crashes and missing inputs."""
    p = scenario.parameters
    slack_seconds = (p.grace_seconds or 0.0) - p.delta_seconds
    if random.random() < 0.7:
        proposals = _staggered(random, scenario.proposals, slack_seconds)
    else:
        # The first input waits alone in the lobbies.
        first = random.choice(scenario.honest)
        proposals = tuple(q._replace(at=q.at + slack_seconds * (q.node != first)) for q in scenario.proposals)
    crashes: list[Crash] = []
    for node in random.sample(scenario.honest, max(0, p.faults - len(scenario.liars))):
        if (chance := random.random()) < 0.3:
            crashes.append(_crash(random, node))
        elif chance < 0.6:
            proposals = tuple(proposal for proposal in proposals if proposal.node != node)
    return replace(scenario, proposals=proposals, crashes=tuple(crashes))


def _without_limit(random: Random, scenario: Scenario) -> Scenario:
    honest, proposals = scenario.honest, scenario.proposals
    besieged = len({proposal.instance for proposal in proposals}) >= _SIEGE_INSTANCES

    def happens(chance: float) -> bool:
        return random.random() < (_SIEGE_CHANCE if besieged else chance)

    scenario = replace(scenario, calm_at=START_SECONDS + random.choice(_DURATIONS_SECONDS[1:]))
    if happens(0.2):
        proposals = _staggered(random, proposals, random.choice(_DURATIONS_SECONDS))
    if random.random() < 0.15:
        proposals = tuple(proposal for proposal in proposals if random.random() < 0.8)
    if happens(0.3) and len(honest) > 1:
        outages = tuple(_outage(random, scenario) for _ in range(random.randint(1, 3)))
        scenario = replace(scenario, outages=outages)
    if happens(0.25):
        scenario = _with_crashes(random, scenario)
    return _at_the_limits(random, replace(scenario, proposals=proposals), cramped=happens(0.1))


def _at_the_limits(random: Random, scenario: Scenario, *, cramped: bool) -> Scenario:
    crowd, late = random.random() < 0.25, random.random() < 0.12
    if cramped or crowd or late:
        scenario = _cramped(random, scenario)
    if late:
        scenario = with_late_inputs(random, scenario)
    elif random.random() < 0.6:
        # Undecided instances then keep their room for good, so there must be enough.
        settings = replace(scenario.settings, expiry_seconds=NO_EXPIRY_SECONDS, max_open_instances=64)
        scenario = replace(scenario, settings=settings)
    scenario = _with_extremes(scenario, crowd=crowd)
    if crowd:
        scenario = crowded(random, scenario)
    if random.random() < (0.5 if late else 0.25 if crowd else 0.05):
        scenario = with_retention(random, scenario)
    return with_second_input(random, scenario) if random.random() < 0.05 else scenario


def _with_extremes(scenario: Scenario, *, crowd: bool) -> Scenario:
    """Replies almost as slow as the channels allow, or an eviction whenever an instance is idle."""
    chance, settings = Random(f"{scenario.seed} extremes").random(), scenario.settings
    if crowd and chance < _FAR_SHARE:
        settings = replace(settings, expiry_seconds=_FAR_EXPIRY_SECONDS)
        return replace(scenario, settings=settings, latency_seconds=_FAR_SECONDS, window_frames=16)
    if chance > 1 - _EAGER_SHARE:
        settings = replace(settings, expiry_seconds=2 * TICK_SECONDS, linger_seconds=TICK_SECONDS)
        return replace(scenario, settings=settings, evicts_eagerly=True)
    return scenario


def _with_crashes(random: Random, scenario: Scenario) -> Scenario:
    honest, chance = scenario.honest, random.random()
    if chance < 0.12:
        return replace(scenario, fragile=frozenset(random.sample(honest, random.choice((1, 1, len(honest))))))
    if chance < 0.24:
        power_cut = _crash(random, 0)
        return replace(scenario, crashes=tuple(power_cut._replace(node=node) for node in honest))
    victims = random.choices(honest, k=random.randint(1, 3))
    return replace(scenario, crashes=tuple(_crash(random, node) for node in victims))


def _staggered(random: Random, proposals: tuple[Proposal, ...], most_seconds: float) -> tuple[Proposal, ...]:
    return tuple(p._replace(at=p.at + random.choice((0, random.random())) * most_seconds) for p in proposals)


def _crash(random: Random, node: int) -> Crash:
    step = random.randint(1, _BUSY_STEPS * random.choice(_STRETCHES))
    return Crash(node, step, random.choice(MOMENTS), random.choice(_DURATIONS_SECONDS))


def _outage(random: Random, scenario: Scenario) -> Outage:
    """One link, or a partition."""
    nodes = range(scenario.parameters.nodes)
    side = random.sample(nodes, random.randint(1, len(nodes) // 2))
    links = [(a, b) for a, b in combinations(nodes, 2) if (a in side) != (b in side)]
    start = START_SECONDS + random.uniform(-0.1, 1) * _BUSY_SECONDS * random.choice(_STRETCHES)
    return Outage(
        random.choice(("cut", "cut", "stall")),
        tuple(links if random.random() < 0.6 else [random.choice(links)]),
        start,
        start + random.choice(_DURATIONS_SECONDS),
    )


def _cramped(random: Random, scenario: Scenario) -> Scenario:
    """Limits so small that a handful of instances reaches them."""
    settings = replace(
        scenario.settings,
        max_open_instances=random.choice((1, 2, 64)),
        quota_instances=random.choice((1, 2, 4)),
        quota_bytes=random.choice((64, 512)),
        expiry_seconds=random.choice((0.5, 1.0)),
        linger_seconds=random.choice((0.0625, 0.5)),
    )
    return replace(scenario, settings=settings, window_frames=random.choice((1, 2, 16)))
