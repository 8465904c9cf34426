"""From a plain scenario to one whose instances are the ticks of a feed."""

from dataclasses import replace
from random import Random

from ..errors import ConfigurationError
from ..feeds.declaration import Feed, check_feeds
from .scenario import (
    MOMENTS,
    START_SECONDS,
    TICK_SECONDS,
    Crash,
    FeedPlan,
    Loss,
    Outage,
    Restart,
    Retention,
    Scenario,
)

_FEED = Feed.declare("room", 0.25, 1.0)
_STEADY = ((START_SECONDS, 3.0),)
_PAUSED = ((START_SECONDS, 1.0), (4.0, 6.0))
# A good clock is this far off at most. That is longer than a decision takes, so a slow one must join early.
_SKEW_SECONDS = 0.125
_ERRORS_SECONDS = (3600.0, -3600.0, 2.0, -2.0, 1e8)
# The others cost too much over so many instances.
_LIARS = ("outlier", "outlier", "equivocate", "input-only", "silent", "twin")


def with_feed(random: Random, scenario: Scenario) -> Scenario:
    """Unchanged if the algorithm is too slow for one."""
    p = scenario.parameters
    try:
        check_feeds(p, [_FEED])
    except ConfigurationError:
        return scenario
    calm, spells = random.random() < 0.5, random.choice((_STEADY, _STEADY, _PAUSED))
    end = spells[-1][1]
    # More timed-out rounds than these leave no margin for the clocks' skew.
    calm &= not p.synchronous or p.rounds <= 2
    liars = {node: random.choice(_LIARS) for node in scenario.liars if random.random() < 0.6}
    honest = [node for node in range(p.nodes) if node not in liars]
    wrong = random.sample(honest, p.faults - len(liars) if calm else random.randint(0, len(honest)))
    clocks = tuple(_clock(random, end, wrong=node in wrong) for node in range(p.nodes))
    vectors = tuple(proposal.vector for proposal in scenario.proposals)
    scenario = Scenario(
        seed=scenario.seed,
        parameters=p,
        proposals=(),
        settings=replace(scenario.settings, expiry_seconds=1.0),
        liars=liars,
        scheduler="lockstep" if calm else "random",
        liars_until=end + _FEED.max_age_ms / 1000 + 2 * _SKEW_SECONDS,
        feed=FeedPlan(_FEED, spells, vectors, clocks, calm),
    )
    if random.random() < 0.7:
        nodes = frozenset(random.sample(honest, random.choice((1, len(honest)))))
        seconds = 0.5 if calm else random.choice((TICK_SECONDS, 0.5))
        scenario = replace(scenario, retention=Retention(nodes, seconds))
    return scenario if calm else _roughened(random, scenario, end)


def _clock(random: Random, end: float, *, wrong: bool) -> tuple[tuple[float, float], ...]:
    skew = random.uniform(-_SKEW_SECONDS, _SKEW_SECONDS)
    if not wrong:
        return ((0.0, skew),)
    jump_at, error = random.choice((0.0, random.uniform(0, end))), random.choice(_ERRORS_SECONDS)
    mended = [(random.uniform(jump_at, end), skew)] if random.random() < 0.5 else []
    return ((0.0, skew), (jump_at, error), *mended)


def _roughened(random: Random, scenario: Scenario, end: float) -> Scenario:
    honest, start = scenario.honest, random.uniform(0, end)
    if len(scenario.liars) < scenario.parameters.faults and random.random() < 0.5:
        backup_at = random.choice((None, random.uniform(0, start)))
        return replace(scenario, losses=(Loss(random.choice(honest), start, backup_at, 0.25),))
    crashes = [
        Crash(node, random.randint(1, 150), random.choice(MOMENTS), random.choice((0.0, 1.0)))
        for node in random.choices(honest, k=random.randint(0, 4))
    ]
    away = random.choice(honest)
    links = tuple((away, peer) for peer in range(scenario.parameters.nodes) if peer != away)
    outage = Outage(random.choice(("cut", "stall")), links, start, start + random.choice((0.25, 2.0)))
    restart = Restart(random.choice(honest), random.uniform(end / 2, end))
    return replace(
        scenario,
        crashes=tuple(crashes),
        restarts=(restart,),
        outages=(outage,),
        calm_at=random.uniform(0, end),
    )
