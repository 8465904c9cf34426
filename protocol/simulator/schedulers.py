"""How long each frame takes."""

import math
from random import Random

from .scenario import TICK_SECONDS, Scenario

# Past δ, or with no δ at all, a frame may take this many times longer.
_LATENESS = 12

# Latitude and longitude. Node i is in the i-th place, and then round again.
_PLACES = {
    "Virginia": (39.0, -77.5),
    "Frankfurt": (50.1, 8.7),
    "Oregon": (45.8, -119.7),
    "Tokyo": (35.7, 139.7),
    "São Paulo": (-23.5, -46.6),
    "Singapore": (1.3, 103.8),
    "Dublin": (53.3, -6.3),
    "Mumbai": (19.1, 72.9),
    "Sydney": (-33.9, 151.2),
}
_EARTH_RADIUS_KM = 6371
_FIBRE_KM_PER_SECOND = 200_000
# Cables are longer than great circles.
_DETOUR = 1.5
_LOCAL_SECONDS = 0.001
_MEAN_JITTER = 0.05


class Lockstep:
    """Every frame takes one tick."""

    tick_seconds = TICK_SECONDS

    def __init__(self, scenario: Scenario, random: Random) -> None:
        self._scenario, self._random = scenario, random
        # A timer may fire up to a tick late, which counts against δ too.
        self._longest_seconds = scenario.parameters.delta_seconds - TICK_SECONDS

    def delay_seconds(self, sender: int, receiver: int, now: float) -> float:
        return TICK_SECONDS

    def _is_rough(self, now: float) -> bool:
        return not self._scenario.timely and now < self._scenario.calm_at


class Jittery(Lockstep):
    """Most frames take a tick or two, and a few take as long as they may."""

    def delay_seconds(self, sender: int, receiver: int, now: float) -> float:
        chance = self._random.random()
        if chance > 0.08:
            return TICK_SECONDS if chance > 0.3 else min(2 * TICK_SECONDS, self._longest_seconds)
        return self._random.random() * self._longest_seconds * (_LATENESS if self._is_rough(now) else 1)


class Starve(Lockstep):
    """One honest node cannot hear, cannot be heard, or both, until the calm."""

    def __init__(self, scenario: Scenario, random: Random) -> None:
        super().__init__(scenario, random)
        victim = random.choice(scenario.honest)
        self._unheard, self._deaf = random.choice(((victim, victim), (victim, None), (None, victim)))
        # It then gets one peer's backlog well before the next one's.
        self._lags_seconds = [random.random() * 0.25 for _ in range(scenario.parameters.nodes)]

    def delay_seconds(self, sender: int, receiver: int, now: float) -> float:
        if sender != self._unheard and receiver != self._deaf:
            return TICK_SECONDS
        if self._is_rough(now):
            return self._scenario.calm_at - now + self._lags_seconds[sender]
        return self._longest_seconds if self._scenario.timely else TICK_SECONDS


class Apart(Lockstep):
    """Under a synchronous algorithm, two camps are far from each other. For the rest, see `withholding`."""

    def __init__(self, scenario: Scenario, random: Random) -> None:
        super().__init__(scenario, random)
        nodes = scenario.parameters.nodes
        self._camp = set(random.sample(range(nodes), nodes // 2) if scenario.parameters.synchronous else ())
        self._lateness = random.uniform(1, _LATENESS)

    def delay_seconds(self, sender: int, receiver: int, now: float) -> float:
        if (sender in self._camp) == (receiver in self._camp):
            return TICK_SECONDS
        return self._longest_seconds * (self._lateness if self._is_rough(now) else 1)


class WideArea(Lockstep):
    """Light in fibre between cities on five continents, with some jitter."""

    tick_seconds = 1 / 8192

    def __init__(self, scenario: Scenario, random: Random) -> None:
        super().__init__(scenario, random)
        places = list(_PLACES.values())
        self._seconds = [[_flight_seconds(here, there) for there in places] for here in places]

    def delay_seconds(self, sender: int, receiver: int, now: float) -> float:
        least = self._seconds[sender % len(_PLACES)][receiver % len(_PLACES)]
        return least * (1 + self._random.expovariate(1 / _MEAN_JITTER))


def _flight_seconds(here: tuple[float, float], there: tuple[float, float]) -> float:
    (north, east), (other_north, other_east) = (map(math.radians, place) for place in (here, there))
    cosine = math.sin(north) * math.sin(other_north)
    cosine += math.cos(north) * math.cos(other_north) * math.cos(east - other_east)
    return _LOCAL_SECONDS + _DETOUR * _EARTH_RADIUS_KM * math.acos(min(1, cosine)) / _FIBRE_KM_PER_SECOND


BY_NAME = {"lockstep": Lockstep, "random": Jittery, "starve": Starve, "apart": Apart, "wide-area": WideArea}
SCHEDULERS = tuple(BY_NAME)
"""The names of the ways to delay frames."""
