"""How liars collude without a channel: each derives the same plan from the seed and the instance."""

from collections.abc import Callable
from functools import lru_cache, partial
from random import Random

from ...geometry import MAX_MAGNITUDE
from ..messages import encode_set
from ..parameters import Parameters
from ..vectors import Vector, pack
from .shares import all_on

# A plot is cheap to make again, so only the latest are kept: this many, divided by the dimension.
_CACHED_COORDINATES = 2048
# Where a cluster has no bounds, stories lie about this far from the origin.
_STORY_MAGNITUDE = 1e3
# Far; far enough to swallow honest digits in a sum; and the most that peers accept.
_OUTLIER_MAGNITUDES = (1e6, 1e18, MAX_MAGNITUDE)


class Plot:
    def __init__(self, parameters: Parameters, seed: int, instance: str) -> None:
        random, nodes = Random(f"{seed} {instance}"), parameters.nodes
        self._available = parameters.quorums.available
        self._order = random.sample(range(nodes), nodes)
        # Each side keeps an honest node, wherever there are enough.
        least = min(parameters.quorums.one_honest, nodes // 2)
        self.far_side = frozenset(self._order[: random.randint(least, nodes - least)])

        lies = (_lopsided_shares if parameters.validity == "shares" else _far_points)(parameters, random)
        self.outlier = lies[0]
        self.stories = lies[1:]
        """One for the near side, and one for the far side."""
        self.encoded_stories = [pack(story) for story in self.stories]

    def other_set(self, members: bytes, number: int) -> bytes:
        """A well-formed set of n−f nodes that is not `members`, unless f is 0."""
        turn = number % len(self._order)
        order = self._order[turn:] + self._order[:turn]
        inside = [node for node in order if node in members]
        outside = [node for node in order if node not in members]
        spare = len(inside) > self._available
        return encode_set((inside if spare else outside[:1] + inside)[: self._available])


def plotter(parameters: Parameters, seed: int) -> Callable[[str], Plot]:
    return lru_cache(max(4, _CACHED_COORDINATES // parameters.dim))(partial(Plot, parameters, seed))


def _far_points(parameters: Parameters, random: Random) -> list[Vector]:
    """One that is far off, and then opposite corners, just past the bounds."""
    signs = [random.choice((-1, 1)) for _ in range(parameters.agreed_dim)]
    magnitude = random.choice(_OUTLIER_MAGNITUDES)
    low = -_STORY_MAGNITUDE if parameters.lower is None else parameters.lower
    high = _STORY_MAGNITUDE if parameters.upper is None else parameters.upper
    centre, reach = (low + high) / 2, (high - low or 1.0) * random.uniform(0.5, 1.0)
    corners = [tuple([_clamped(centre + way * sign * reach) for sign in signs]) for way in (1, -1)]
    return [tuple([sign * magnitude for sign in signs]), *corners]


def _lopsided_shares(parameters: Parameters, random: Random) -> list[Vector]:
    first = random.randrange(parameters.dim)
    return [all_on(parameters, first + step) for step in range(3)]


def _clamped(x: float) -> float:
    return max(-MAX_MAGNITUDE, min(MAX_MAGNITUDE, x)) + 0.0
