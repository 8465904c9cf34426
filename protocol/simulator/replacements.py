"""One seat gets a new key, and each node installs the new cluster file in its own time."""

from dataclasses import replace
from random import Random

from .scenario import START_SECONDS, TICK_SECONDS, Outage, Replacement, Scenario
from .verifiers import wants_certificates

_CHANCE = 0.5
# Within the first instance, or once certificates have been gathered.
_AFTER_SECONDS = (0.0, 0.0, 0.75)
_SPREADS_SECONDS = (4 * TICK_SECONDS, 16 * TICK_SECONDS, 0.5)


def with_replacement(scenario: Scenario) -> Scenario:
    """Only where something is signed. The seat takes the place of a liar."""
    random, p = Random(f"{scenario.seed} replacement"), scenario.parameters
    signs = p.algorithm == "exact" or wants_certificates(scenario)
    if not signs or scenario.losses or len(scenario.liars) >= p.faults or random.random() >= _CHANCE:
        return scenario
    seat, start = random.choice(scenario.honest), START_SECONDS + random.choice(_AFTER_SECONDS)
    spread = random.choice(_SPREADS_SECONDS)
    installs = tuple(start + random.uniform(0, spread) for _ in range(p.nodes))
    # The seat has no link with a node that knows it by another key.
    cuts = [
        Outage("cut", ((seat, peer),), *sorted((installs[seat], at)))
        for peer, at in enumerate(installs)
        if peer != seat
    ]
    return replace(
        scenario,
        replacement=Replacement(seat, installs, stolen=random.random() < 0.5),
        outages=(*scenario.outages, *cuts),
        liars_until=max(scenario.liars_until, *installs),
    )
