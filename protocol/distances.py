"""How far each input of a tick was from its decision. This is one node's own view, and is not certified."""

import math
from collections.abc import Collection, Mapping

from .parameters import Parameters, is_computed_in_bulk
from .quorums import Quorums
from .vectors import Packed, as_array, completed, pack, unpack


def measure(parameters: Parameters, inputs: Mapping[int, Packed], decision: Packed) -> Packed:
    """Each input's greatest difference from the decision in any coordinate, in the order of the nodes."""
    vectors, center = (
        [completed(parameters, inputs[node]) for node in sorted(inputs)],
        completed(parameters, decision),
    )
    if is_computed_in_bulk(parameters):
        return pack([float(abs(as_array(each) - as_array(center)).max()) for each in vectors])
    point = unpack(center)
    return pack([max([abs(x - y) for x, y in zip(unpack(each), point, strict=True)]) for each in vectors])


def spread_of(distances: Collection[float], quorums: Quorums) -> float | None:
    """The (f+1)-th largest. One of those f+1 is honest, so liars cannot raise it past an honest distance."""
    return sorted(distances)[-quorums.one_honest] if len(distances) >= quorums.honest_majority else None


def coarse(spread: float | None) -> float | None:
    """Rounded up to a power of two. With the decision, an exact distance could give a reading away."""
    if not spread:
        return spread
    mantissa, exponent = math.frexp(spread)
    return spread if mantissa == 0.5 else math.ldexp(1.0, exponent)
